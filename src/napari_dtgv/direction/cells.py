"""A coarse grid of cells over a plane or a volume, and the limit on what one fibre counts for."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

# No place counts for more than this many times the median fibre, in squared slope. At 2, one bright
# fibre turned the mean of a hundred by 6°. At 1, the spread of a tangle came out 4° too wide.
_MOST_VOTES = 1.5


def cell_means(values: Array, cell: Sequence[int]) -> Array:
    """Return the mean of each cell. The last cell of an axis may be cut short."""
    for axis, side in enumerate(cell):
        if side > 1:
            lines = np.moveaxis(values, axis, 0)
            sums = lines[::side].astype(np.result_type(values, np.float32))
            for offset in range(1, side):
                part = lines[offset::side]
                sums[: len(part)] += part
            sums[:-1] /= side
            sums[-1] /= (len(lines) - 1) % side + 1
            values = np.moveaxis(sums, 0, axis)
    return values


def per_pixel(cells: Array, cell: Sequence[int], shape: Sequence[int]) -> Array:
    """Give each pixel the value of its cell."""
    for axis, side in enumerate(cell):
        cells = np.repeat(cells, side, axis)
    return cells[tuple(map(slice, shape))]


def mean_nearby(values: Array, counted: Array, cell: Sequence[int], sigma: float) -> Array:
    """Return the mean around each cell, weighted by `counted` and by a Gaussian of σ cells."""
    sums, shares = (
        ndimage.gaussian_filter(cell_means(each, cell), sigma, mode="constant")
        for each in (values * counted, counted)
    )
    return sums / np.maximum(shares, 1e-20)


def neighbourhood_sums(values: Array, cell: Sequence[int], sigma: float) -> Array:
    """Sum the values around each pixel, under a Gaussian of height 1 whose σ is in cells."""
    area = math.prod(cell) * (math.sqrt(2 * math.pi) * sigma) ** len(cell)
    means = ndimage.gaussian_filter(cell_means(values, cell), sigma, mode="constant")
    return per_pixel(area * means, cell, values.shape)


def fair_limit(peaks: Array, likeness: Array) -> float:
    """Return the most that a cell may count for, in squared slope.

    `likeness` says how much each cell is like a fibre.
    """
    if not likeness.sum() > 0:
        return np.inf
    median = np.quantile(peaks, 1 / 2, weights=likeness.astype(float), method="inverted_cdf")
    return _MOST_VOTES * float(median)
