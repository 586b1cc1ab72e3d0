"""How well fibres are aligned: the mean structure tensor of each region, less that of its noise.

With the slope written as g = gₓ + i·g_y, fibres at the angles θ give

    order · exp(2iθ̄) = −Σ g² / Σ |g|² = the mean of exp(2iθ), each fibre counted by its contrast².

White noise adds nothing to Σ g², but it adds to Σ |g|², which would make a dim image seem less
aligned. So each |g|² is the product of two slopes, one from the black pixels of a chessboard and
one from the white. Their noise is independent, so it drops out, whatever its strength.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.notices import warn
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.core.statistics import fill_missing, finite_values, spread, wrap_angle
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.fill import without_fill
from napari_dtgv.noise.measure import measure_camera

# The σ of the slopes, in pixels. A wider one would count more of the fibres' ends, and less noise.
_SIGMA = 1.3
_RIM = 4  # A slope within this many pixels of a border feels what lies beyond it.
_BLOCK = 1024  # A large plane is read in blocks of this side.
_CHANCE = 11  # Over n pixels of noise, the mean of |Σ g²|² is this times (Σ |g|²)² / n.
_EVEN_SPREAD = 180 / math.sqrt(12)  # The standard deviation of angles that are evenly spread.
_SUMS = 2, 5  # For a region and for its core: the count of pixels, and the four `_products`.
# A region is measured on its core if that has this share of its pixels, or this many pixels.
_CORE_SHARE, _CORE_PIXELS = 1 / 8, 64
_LEAST_ENERGY = 5  # Fibres with less than this many times the energy of chance get a lower order.
_IMPULSE_SIDE = 64  # The correlation of any camera's noise has died away within this many pixels.


@dataclass(frozen=True)
class Alignment:
    """The alignment of the fibres in one region, in one plane and one channel."""

    label: int
    """The region's label. It is 0 for the whole plane, where no labels were given."""
    plane: int
    """The plane's number, counted from 0 in C order."""
    channel: int
    area: int
    """The region's area in pixels."""
    angle: float
    """The fibres' mean direction, in degrees counter-clockwise from horizontal."""
    order: float
    """The order parameter, from 0 for no direction to 1 for parallel fibres."""
    spread: float
    """The standard deviation of their angles, in degrees. An even spread has 52."""


def measure_alignment(
    image: ArrayLike, labels: ArrayLike | None = None, *, channel_axis: int | None = None
) -> list[Alignment]:
    """Measure a row for each label, plane and channel, in that order.

    Noise does not lower the order.

    `labels` are whole numbers, of the shape of one plane or of all planes, and 0 is no region.
    Measure on the raw image: a restoration that followed a direction adds to it.
    """
    return in_order(row for rows in alignments(image, labels, channel_axis) for row in rows)


def in_order(rows: Iterable[Alignment]) -> list[Alignment]:
    return sorted(rows, key=lambda row: (row.label, row.plane, row.channel))


def alignments(
    image: ArrayLike, labels: ArrayLike | None, channel_axis: int | None
) -> Iterator[list[Alignment]]:
    """Yield the rows of each plane. In between it yields empty lists, where it can be cancelled."""
    stack = Stack(image, channel_axis)
    regions = None if labels is None else _regions(labels, stack)
    cameras: list[Camera | None] = []  # Only those whose noise is correlated.
    middle = stack.overview(tuple(side // 2 for side in stack.leading))
    for plane in map(without_fill, middle):
        camera = measure_camera(plane) if np.isfinite(plane).any() else None
        cameras.append(None if camera and camera.is_white else camera)
    for index in stack.indices():
        sums = defaultdict[tuple[int, int], Array](lambda: np.zeros(_SUMS))
        for window, inner in _blocks(stack.sides):
            own = _labels_in(regions, index, window)
            for channel, plane in enumerate(stack.read(index, *window)):
                for label, each in _sums(plane, own, inner, cameras[channel]):
                    sums[label, channel] += each
                yield []
        if any(cameras[c] and x[0, 4] > x[0, 3] for (_, c), x in sums.items()):
            warn(
                "correlated_noise",
                "Neighbouring pixels share their noise, and it is stronger than the fibres, so the "
                "order is uncertain.",
                "Measure the camera's raw frames if you have them.",
            )
        rows = ((label, stack.number(index), c, *_figures(x)) for (label, c), x in sums.items())
        yield [Alignment(*row) for row in rows if row[0] or regions is None]


def _regions(labels: ArrayLike, image: Stack) -> Stack:
    given = labels if hasattr(labels, "shape") else np.asarray(labels)
    shape, whole = tuple(np.shape(given)), (*image.leading, *image.sides)
    if shape not in (image.sides, whole):
        raise ValueError(
            f"The labels ({size(shape)}) must have the shape of the image without its channels "
            f"({size(whole)}){', or of one plane' * bool(image.leading)}."
        )
    if len(shape) > 2 and shape[-1] in (3, 4):  # Or they would be taken for colours.
        return Stack(np.asarray(given)[None], 0, "labels")
    return Stack(given, None, "labels")


def _labels_in(regions: Stack | None, index: Index, window: tuple[slice, ...]) -> Array:
    if regions is None:
        return np.zeros([each.stop - each.start for each in window], int)
    (values,) = regions.read(index[: len(regions.leading)], *window)
    if not (np.isfinite(values).all() and (values == np.rint(values)).all()):
        raise ValueError("The labels must be whole numbers. Were they swapped with the image?")
    return values.astype(np.int64)


def _blocks(sides: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Yield each window in which a plane is read, and the part of that window that counts."""
    for corner in product(*(range(0, side, _BLOCK) for side in sides)):
        starts = np.maximum(np.subtract(corner, 2 * _RIM), 0)
        stops = np.minimum(np.add(corner, _BLOCK + 2 * _RIM), sides)
        inner = map(slice, corner - starts, corner - starts + _BLOCK)
        yield tuple(map(slice, starts.tolist(), stops.tolist())), tuple(inner)


def _sums(
    plane: Array, labels: Array, inner: tuple[slice, ...], camera: Camera | None
) -> Iterator[tuple[int, Array]]:
    """Sum the pixels and the `_products` of each label, over its whole region and over its core."""
    plane = without_fill(plane)
    known = np.isfinite(plane)
    terms = _products(plane, camera) * known if known.any() else np.zeros((4, *plane.shape))
    # A lone missing pixel is filled in well enough.
    present = ~ndimage.maximum_filter(ndimage.minimum_filter(~known, 2), 2)
    side = 2 * _RIM + 1
    core = ndimage.minimum_filter(labels, side) == ndimage.maximum_filter(labels, side)
    core &= ndimage.minimum_filter(present, side, mode="constant")
    names, places = np.unique(labels[inner], return_inverse=True)
    sums = [
        [np.bincount(places.ravel(), (term * part)[inner].ravel()) for term in (np.ones(1), *terms)]
        for part in (np.ones(plane.shape), core)
    ]
    return zip(names.tolist(), np.moveaxis(np.array(sums), -1, 0), strict=True)


def _products(plane: Array, camera: Camera | None) -> Array:
    """Return the two parts of −g² and then |g|², all without the noise, and last the |g|² of the
    noise.
    """
    values = finite_values(plane)
    level, unit = values.mean(dtype=float), spread(values) or 1
    light = fill_missing((plane - level) / unit).astype(np.float32)
    whole = _tensor(light)
    if camera is None:
        # The two slopes are the whole one, plus and minus that of the image on this chessboard.
        noise = _tensor(light * (1 - 2 * (np.indices(light.shape).sum(axis=0) % 2)))
        noise[:2] = 0
    else:  # Neighbours share their noise, so it is taken from the camera's spectrum.
        noise = np.multiply.outer(
            _of_unit_noise(camera), camera.variance(light * unit + level, unit)
        )
    return np.concatenate([whole - noise, noise[2:]]) * np.float64(unit) ** 2


def _tensor(plane: Array) -> Array:
    down, right = (
        ndimage.gaussian_filter(plane, _SIGMA, order, output=np.float32, mode="mirror")
        for order in ((1, 0), (0, 1))
    )
    return np.stack([down**2 - right**2, 2 * down * right, down**2 + right**2])


def _of_unit_noise(camera: Camera, side: int = _IMPULSE_SIDE) -> Array:
    """Return the mean tensor of this camera's noise at a variance of 1."""
    impulse = np.fft.fftshift(np.fft.irfft2(np.sqrt(camera.colour((side, side))), (side, side)))
    return _tensor(impulse).sum(axis=(1, 2))


def _figures(sums: Array) -> tuple[int, float, float, float]:
    """Turn a region's sums into its area, angle, order and spread. A thin region is taken whole."""
    area = round(sums[0, 0])
    has_core = sums[1, 0] >= min(_CORE_SHARE * area, _CORE_PIXELS)
    count, cos, sin, energy, noise = sums[1 if has_core else 0].tolist()
    chance = noise * math.sqrt(_CHANCE / max(count, 1))
    # What chance alone would give is no direction, and fibres fainter than that have no order.
    length = math.sqrt(max(math.hypot(cos, sin) ** 2 - 3 * chance**2, 0))
    order = min(length / max(energy, _LEAST_ENERGY * chance), 1) if length else 0.0
    width = math.degrees(math.sqrt(-math.log(order) / 2)) if order else math.inf
    angle = wrap_angle(round(math.degrees(math.atan2(sin, cos)) / 2, 2))
    return area, round(angle, 2) + 0, round(order, 3), round(min(width, _EVEN_SPREAD), 1) + 0
