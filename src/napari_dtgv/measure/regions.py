"""The regions of an image that are measured: labels, and bands of distance from an outline."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_dtgv.core.checks import Array, as_numbers, in_memory, size
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.stack import Index, Stack

Window = tuple[slice, ...]
Band = tuple[float, float]

# The σ, in pixels, over which an outline's direction is found. It evens out the pixels' staircase.
_OUTLINE_SIGMA = 3
_OUTLINE_BYTES = 40  # The memory that the distances and the directions take for each pixel.


class Mask:
    """Labels or an outline, read window by window. 64-bit labels keep their values."""

    def __init__(self, values: ArrayLike, image: Stack, name: str) -> None:
        self._values = values if hasattr(values, "shape") else np.asarray(values)
        self._name, shape = name, tuple(np.shape(self._values))
        whole = *image.leading, *image.sides
        if shape not in (image.sides[-2:], image.sides, whole):
            raise Refusal(
                "bad_mask",
                f"The {name} ({size(shape)}) must have the shape of the image without its channels "
                f"({size(whole)}){', or of one plane' * (len(whole) > 2)}.",
                "",
            )
        self.varies = len(shape) > len(image.sides)
        """Whether each plane or volume of the image has a mask of its own."""

    def read(self, index: Index, window: Window) -> Array:
        key = (*index, *window)[-np.ndim(self._values) :]
        values = np.asarray(np.ma.filled(in_memory(self._values[key]), 0))  # type: ignore[index]
        if values.dtype.kind not in "iu":
            values = as_numbers(values, self._name)
            if not (np.isfinite(values).all() and (values == np.rint(values)).all()):
                finding = f"The {self._name} must be whole numbers."
                raise Refusal("bad_mask", finding, "Was the image given in their place?")
            values = values.astype(np.int64)
        return np.broadcast_to(values, [each.stop - each.start for each in window])


class Edge(NamedTuple):
    """The nearest edge of an outline, as seen from each pixel."""

    distance: Array
    """The distance in pixels, which is negative inside the outline."""
    turn: Array
    """The factor exp(−2iφ), by which a doubled angle becomes relative to an edge at the angle φ."""


def nearest_edge(outline: Mask, index: Index, sides: tuple[int, ...]) -> Edge | None:
    """Measure the edge of an outline in one plane. The image's border is no edge."""
    check_memory(_OUTLINE_BYTES * math.prod(sides), "Take a part of the image.")
    inside = outline.read(index, tuple(slice(0, side) for side in sides)) != 0
    if inside.all() or not inside.any():
        return None
    # The edge lies half a pixel from the pixels on either side of it.
    distance = (ndimage.distance_transform_edt(~inside) - 1 / 2).astype(np.float32)
    distance[inside] = 1 / 2 - ndimage.distance_transform_edt(inside)[inside]
    down, right = (
        ndimage.gaussian_filter(distance, _OUTLINE_SIGMA, order, mode="nearest")
        for order in ((1, 0), (0, 1))
    )
    along = down - 1j * right
    return Edge(distance, along**2 / np.maximum(down**2 + right**2, 1e-12))


def checked_bands(bands: Sequence[float] | None) -> list[Band]:
    """Turn the limits of the bands into pairs. By default one band holds all that is outside."""
    limits = np.array([0, np.inf]) if bands is None else as_numbers(bands, "bands")
    if limits.ndim != 1 or len(limits) < 2 or not (limits[1:] > limits[:-1]).all():
        raise Refusal(
            "bad_argument", f"bands must be rising distances, such as (0, 20, 60), not {bands}."
        )
    return list(pairwise(int(x) if float(x).is_integer() else x for x in limits.tolist()))


def numbered(labels: Array) -> tuple[list[int], Array]:
    """Return the labels that occur, and for each pixel the place of its own among them."""
    if labels.min() == labels.max():
        return [int(labels.flat[0])], np.zeros(labels.shape, np.int32)
    names = np.unique(labels)
    return names.tolist(), np.searchsorted(names, labels).astype(np.int32)


def cores(places: Array, rims: Sequence[int]) -> Array:
    """Mark the pixels that have only their own region within these distances along the axes."""
    if not places.any():
        return np.ones(places.shape, bool)
    box = 2 * np.array(rims) + 1
    return ndimage.minimum_filter(places, box) == ndimage.maximum_filter(places, box)


def blocks(
    sides: Sequence[int], largest: Sequence[int], margins: Sequence[int], cell: Sequence[int]
) -> Iterator[tuple[Window, Window]]:
    """Yield each window in which an image is read, and the part of that window that counts.

    All windows begin on one grid of cells.
    """
    spans = []
    for side, most, least_margin, step in zip(sides, largest, margins, cell, strict=True):
        length = math.ceil(side / math.ceil(side / most) / step) * step
        ends, margin = [*range(0, side, length), side], math.ceil(least_margin / step) * step
        reads = [(max(a - margin, 0), min(b + margin, side), a, b) for a, b in pairwise(ends)]
        spans.append([(slice(low, high), slice(a - low, b - low)) for low, high, a, b in reads])
    for pairs in product(*spans):
        window, inner = zip(*pairs, strict=True)
        yield window, inner
