"""One pass over a stack or a large plane, to find the parts from which to make its choices."""

from collections.abc import Generator, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane, mosaic
from napari_dtgv.core.stack import CROP, Index, Stack
from napari_dtgv.core.statistics import median_by_weight

_SIDE, _BIN = 256, 8
_SPREAD_OVER = 8  # So many planes give the camera a crop each.


class _Place(NamedTuple):
    rank: tuple[float, ...]
    plane: Index
    at: tuple[int, ...]


class Survey(NamedTuple):
    stack: Stack
    detail: Array
    """(planes, channels): how much each changes from place to place."""
    extremes: list[list[_Place]]
    """Of each channel: its lowest pixel, its darkest area, and its highest pixel."""

    def typical(self, channels: slice, gap: int) -> tuple[Index, Array]:
        """The plane to search on, and its overview. A channel empty there borrows a crop."""
        index = self._median_plane(channels)
        planes = np.array(self.stack.overview(index, gap)[channels])
        for channel, plane in enumerate(planes, channels.start or 0):
            if not np.isfinite(plane).any():
                crop = self._crop(self.extremes[channel][-1])[channel]
                plane[..., : len(crop), : crop.shape[1]] = crop
        return index, planes

    def _median_plane(self, channels: slice) -> Index:
        """Each counts by its detail, so the ends of a z stack count little."""
        shares = self.detail[:, channels] / (self.detail[:, channels].max(axis=0) + 1e-300)
        weights = np.sum(shares**2, axis=1)
        if not weights.any():
            return self.extremes[channels][0][0].plane
        return self._index(median_by_weight(weights))

    def for_camera(self, channel: int, typical: Array) -> Array:
        """The typical plane, and under it crops that hold the whole range of the channel."""
        stack = self.stack
        is_whole, typical = typical.shape == stack.sides, as_plane(typical)
        if stack.count == 1 and is_whole:
            return typical
        spread = np.unique(np.linspace(0, stack.count - 1, _SPREAD_OVER, dtype=int))
        middles = [_Place((), self._index(n), tuple(s // 2 for s in stack.sides)) for n in spread]
        crops = [self._crop(place)[channel] for place in (*self.extremes[channel], *middles)]
        below = mosaic(crops, max(typical.shape[1] // (crops[0].shape[1] + 1), 1), gap=1)
        shape = len(typical) + len(below) + 1, max(typical.shape[1], crops[0].shape[1] + 1)
        joined = np.full(shape, np.nan, typical.dtype)
        joined[: len(typical), : typical.shape[1]] = typical
        joined[-len(below) :, : below.shape[1]] = below
        return joined

    def _crop(self, place: _Place) -> Array:
        """(channels, rows, columns), of a volume too."""
        sides = np.array([1, _SIDE, _SIDE][-len(place.at) :])
        starts = np.maximum(np.minimum(place.at - sides // 2, self.stack.sides - sides), 0)
        crop = self.stack.read(place.plane, *map(slice, starts.tolist(), (starts + sides).tolist()))
        return crop.reshape(len(crop), *crop.shape[-2:])

    def _index(self, number: int) -> Index:
        leading = self.stack.leading
        return tuple(map(int, np.unravel_index(number, leading))) if leading else ()


def survey(stack: Stack) -> Generator[tuple[()], None, Survey]:
    """It pauses as a search does that has no candidate yet. It also fills in `stack.detail`."""
    detail = np.zeros((stack.count, stack.channels))
    extremes: list[list[_Place]] = [[] for _ in range(stack.channels)]
    for number, index in enumerate(stack.indices()):
        local = np.zeros((stack.channels, *-np.floor_divide(stack.sides, np.negative(stack.crop))))
        for (*z, top, left), planes in _crops(stack, index):
            for channel, plane in enumerate(planes):
                if (known := np.isfinite(plane)).any():
                    change, found = _look_at(np.where(known, plane, np.nan))
                    places = [_Place(rank, index, (*z, top + i, left + j)) for rank, i, j in found]
                    extremes[channel] = list(map(max, places, extremes[channel] or places))
                    local[channel, *np.floor_divide((*z, top, left), stack.crop)] = change
            yield ()
        detail[number] = local.sum(axis=tuple(range(1, local.ndim)))
        stack.detail[index] = np.sum((local.T / (detail[number] + 1e-300)).T, axis=0)
    stack.check_usable(np.array([bool(each) for each in extremes]))
    return Survey(stack, detail, extremes)


def _crops(stack: Stack, index: Index) -> Iterator[tuple[list[int], Array]]:
    """Each with its corner. Read many at a time, since a file's own chunks may be larger."""
    sides = (4 * CROP, 4 * CROP) if len(stack.sides) == 2 else (32, CROP, CROP)
    for corner in product(*(range(0, n, side) for n, side in zip(stack.sides, sides, strict=True))):
        block = stack.read(index, *map(slice, corner, np.add(corner, sides).tolist()))
        pairs = zip(block.shape[1:], stack.crop, strict=True)
        for at in product(*(range(0, length, side) for length, side in pairs)):
            crop = block[:, *map(slice, at, np.add(at, stack.crop))]
            yield np.add(corner, at).tolist(), crop.reshape(len(crop), *crop.shape[-2:])


def _look_at(plane: Array) -> tuple[float, list[tuple[Any, ...]]]:
    """Its detail, and the rank, the row and the column of each of its extremes."""
    height, width = (min(_BIN, side) for side in plane.shape)
    rows, columns = len(plane) // height, plane.shape[1] // width
    bins = plane[: rows * height, : columns * width].reshape(rows, height, -1)
    means = bins.mean(axis=1, dtype=float).reshape(rows, columns, width).mean(axis=2)
    detail = sum(np.nansum(np.abs(np.diff(means, axis=axis))) for axis in (0, 1))
    means = np.nan_to_num(means, nan=np.inf)
    low, high = (divmod(int(find(plane)), plane.shape[1]) for find in (np.nanargmin, np.nanargmax))
    row, column = divmod(int(means.argmin()), columns)
    piled = np.count_nonzero(plane == plane[high])  # Where saturation is widest, it is plainest.
    return float(detail), [
        ((-float(plane[low]),), *low),
        ((-float(means.min()),), row * height, column * width),
        ((float(plane[high]), piled), *high),
    ]
