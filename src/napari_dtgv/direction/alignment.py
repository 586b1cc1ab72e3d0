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

from napari_dtgv.core.checks import Array, size, warn
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.core.statistics import fill_missing, finite_values, spread, wrap_angle
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.fill import without_fill
from napari_dtgv.noise.measure import measure_camera

_SIGMA = 1.3  # Of the slopes. A wider one would count more of the fibres' ends, and less of noise.
_RIM = 4  # A slope so near a border feels what lies beyond it.
_BLOCK = 1024
_CHANCE = 11  # Over n pixels of noise, the mean of |Σ g²|² is this times (Σ |g|²)² / n.
_EVEN_SPREAD = 180 / math.sqrt(12)


@dataclass(frozen=True)
class Alignment:
    """Of one region, in one plane and one channel."""

    label: int
    """0 is the whole plane, where no labels were given."""
    plane: int
    """Counted from 0, in C order."""
    channel: int
    area: int
    """In pixels."""
    angle: float
    """The fibres' mean direction, in degrees counter-clockwise from horizontal."""
    order: float
    """From 0, no direction, to 1: parallel fibres."""
    spread: float
    """The standard deviation of their angles, in degrees. An even spread has 52."""


def measure_alignment(
    image: ArrayLike, labels: ArrayLike | None = None, *, channel_axis: int | None = None
) -> list[Alignment]:
    """A row for each label, plane and channel, in that order. Noise does not lower the order.

    `labels` are whole numbers, of the shape of one plane or of all planes, and 0 is no region.
    Measure on the raw image: a restoration that followed a direction adds to it.
    """
    return in_order(row for rows in alignments(image, labels, channel_axis) for row in rows)


def in_order(rows: Iterable[Alignment]) -> list[Alignment]:
    return sorted(rows, key=lambda row: (row.label, row.plane, row.channel))


def alignments(
    image: ArrayLike, labels: ArrayLike | None, channel_axis: int | None
) -> Iterator[list[Alignment]]:
    """The rows of each plane. It yields empty lists between, where it can be cancelled."""
    stack = Stack(image, channel_axis)
    regions = None if labels is None else _regions(labels, stack)
    cameras: list[Camera | None] = []  # Only those whose noise is correlated.
    middle = stack.overview(tuple(side // 2 for side in stack.leading))
    for plane in map(without_fill, middle):
        camera = measure_camera(plane) if np.isfinite(plane).any() else None
        cameras.append(None if camera and camera.is_white else camera)
    for index in stack.indices():
        sums = defaultdict[tuple[int, int], Array](lambda: np.zeros((2, 5)))
        for window, inner in _blocks(stack.sides):
            own = _labels_in(regions, index, window)
            for channel, plane in enumerate(stack.read(index, *window)):
                for label, each in _sums(plane, own, inner, cameras[channel]):
                    sums[label, channel] += each
                yield []
        if any(cameras[c] and x[0, 4] > x[0, 3] for (_, c), x in sums.items()):
            warn(
                "Neighbouring pixels share their noise, and it is stronger than the fibres, so the "
                "order is uncertain. Measure the camera's raw frames if you have them."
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
    """Each window, and the part of it that counts."""
    for corner in product(*(range(0, side, _BLOCK) for side in sides)):
        starts = np.maximum(np.subtract(corner, 2 * _RIM), 0)
        stops = np.minimum(np.add(corner, _BLOCK + 2 * _RIM), sides)
        inner = map(slice, corner - starts, corner - starts + _BLOCK)
        yield tuple(map(slice, starts.tolist(), stops.tolist())), tuple(inner)


def _sums(
    plane: Array, labels: Array, inner: tuple[slice, ...], camera: Camera | None
) -> Iterator[tuple[int, Array]]:
    """For each label, the pixels and the sums of the `_products`: of all of it, and of its core."""
    known = np.isfinite(plane := without_fill(plane))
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
    """The two parts of −g², and |g|², all without the noise. And the |g|² of the noise."""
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


def _of_unit_noise(camera: Camera, side: int = 64) -> Array:
    impulse = np.fft.fftshift(np.fft.irfft2(np.sqrt(camera.colour((side, side))), (side, side)))
    return _tensor(impulse).sum(axis=(1, 2))


def _figures(sums: Array) -> tuple[int, float, float, float]:
    """The area, the angle, the order and the spread. A thin region has too little core."""
    area = round(sums[0, 0])
    count, cos, sin, energy, noise = sums[int(sums[1, 0] >= min(area / 8, 64))].tolist()
    chance = noise * math.sqrt(_CHANCE / max(count, 1))
    # What chance alone would give is no direction, and fibres fainter than that have no order.
    length = math.sqrt(max(math.hypot(cos, sin) ** 2 - 3 * chance**2, 0))
    order = min(length / max(energy, 5 * chance), 1) if length else 0.0
    width = math.degrees(math.sqrt(-math.log(order) / 2)) if order else math.inf
    angle = wrap_angle(round(math.degrees(math.atan2(sin, cos)) / 2, 2))
    return area, round(angle, 2) + 0, round(order, 3), round(min(width, _EVEN_SPREAD), 1) + 0
