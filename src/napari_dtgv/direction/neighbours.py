"""The pixels over which a structure tensor is summed: those next door, or those that look alike."""

from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import robust_span, smoothed_for_patches
from napari_dtgv.solvers.compiled import allocating_kernel
from napari_dtgv.solvers.threads import for_bands

_BETA = 0.25  # The β of equation (8), for an image in [0, 1].


class Neighbours(NamedTuple):
    """The neighbours of each pixel, in arrays of (rows, columns, neighbours).

    The first is the pixel itself.
    """

    places: Array
    """The index of each neighbour in the flattened plane."""
    weight: Array
    reach: int
    """The most rows by which a neighbour lies from its pixel."""


def adjacent(shape: tuple[int, ...], periodic: bool) -> Neighbours:
    """Return the neighbours of STV: the 3 × 3 pixels around each, under a Gaussian of σ = 0.5."""
    down, right = np.meshgrid([0, -1, 1], [0, -1, 1], indexing="ij")
    gaussian = np.exp(-2.0 * (down**2 + right**2)).ravel()
    rows = np.arange(shape[0], dtype=np.int32)[:, None, None] + down.ravel().astype(np.int32)
    columns = np.arange(shape[1], dtype=np.int32)[:, None] + right.ravel().astype(np.int32)
    inside = (rows % shape[0] == rows) & (columns % shape[1] == columns)
    weight = (inside | periodic) * (gaussian / gaussian.sum()).astype(np.float32)
    return Neighbours(rows % shape[0] * shape[1] + columns % shape[1], weight, 1)


def similar(
    planes: Array, patch_size: int, search_size: int, count: int, span: float | None = None
) -> Neighbours:
    """Find the `count` most similar patches, by (8) and (9) of Demircan-Tureyen and Kamasak (2021).

    The paper's images span [0, 1], so these are scaled by `span`, by default their own.
    """
    smooth = smoothed_for_patches(planes)
    half, reach = patch_size // 2, search_size // 2
    smooth *= np.float32(1 / (_BETA * max(span or robust_span(planes), 1e-6)))
    padded = np.pad(smooth, [(0, 0), *[(half + reach,) * 2] * 2], mode="symmetric")
    index = np.empty((*planes.shape[1:], count), np.int32)
    distance = np.full(index.shape, np.inf, np.float32)
    for_bands(_search, planes.shape, padded, half, reach, index, distance)
    return Neighbours(index, np.exp(-distance), reach)


@allocating_kernel
def _search(
    first: int, stop: int, padded: Array, half: int, reach: int, index: Array, distance: Array
) -> None:
    """Keep each pixel's list sorted by distance. A place left empty is itself, with no weight."""
    rows, columns, count = index.shape
    side = 2 * half + 1
    strips, sums = np.empty(columns + 2 * half, np.float32), np.empty(columns, np.float32)
    for i in range(first, stop):
        for j in range(columns):
            index[i, j] = i * columns + j
            distance[i, j, 0] = 0
        for down in range(max(-reach, -i), min(reach, rows - 1 - i) + 1):
            for right in range(-reach, reach + 1):
                if down == 0 and right == 0:
                    continue
                strips[:], sums[:] = 0, 0
                for c in range(padded.shape[0]):
                    for row in range(i + reach, i + reach + side):
                        here, there = padded[c, row, reach:], padded[c, row + down, reach + right :]
                        for j in range(len(strips)):
                            strips[j] += (here[j] - there[j]) ** 2
                for offset in range(side):
                    shifted = strips[offset:]
                    for j in range(columns):
                        sums[j] += shifted[j]
                for j in range(max(0, -right), min(columns, columns - right)):
                    place = count
                    while sums[j] < distance[i, j, place - 1]:
                        place -= 1
                        if place + 1 < count:
                            distance[i, j, place + 1] = distance[i, j, place]
                            index[i, j, place + 1] = index[i, j, place]
                    if place < count:
                        distance[i, j, place] = sums[j]
                        index[i, j, place] = (i + down) * columns + j + right
