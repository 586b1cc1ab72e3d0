"""One pass over a stack or a large plane, to find the parts from which to make its choices."""

from collections.abc import Generator, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import mosaic
from napari_dtgv.core.stack import CROP, Index, Stack

_READ, _SIDE, _BIN = 4, 256, 8
_SPREAD_OVER = 8  # So many planes give the camera a crop each.


class _Place(NamedTuple):
    rank: tuple[float, ...]
    plane: Index
    row: int
    column: int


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
                plane[: len(crop), : crop.shape[1]] = crop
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
        if stack.count == 1 and typical.shape == (stack.rows, stack.columns):
            return typical
        spread = np.unique(np.linspace(0, stack.count - 1, _SPREAD_OVER, dtype=int))
        middles = [_Place((), self._index(n), stack.rows // 2, stack.columns // 2) for n in spread]
        crops = [self._crop(place)[channel] for place in (*self.extremes[channel], *middles)]
        below = mosaic(crops, max(typical.shape[1] // (crops[0].shape[1] + 1), 1), gap=1)
        shape = len(typical) + len(below) + 1, max(typical.shape[1], crops[0].shape[1] + 1)
        joined = np.full(shape, np.nan, typical.dtype)
        joined[: len(typical), : typical.shape[1]] = typical
        joined[-len(below) :, : below.shape[1]] = below
        return joined

    def _crop(self, place: _Place) -> Array:
        sides = self.stack.rows, self.stack.columns
        starts = (
            max(min(at - _SIDE // 2, n - _SIDE), 0) for at, n in zip(place[2:], sides, strict=True)
        )
        return self.stack.read(place.plane, *(slice(start, start + _SIDE) for start in starts))

    def _index(self, number: int) -> Index:
        leading = self.stack.leading
        return tuple(map(int, np.unravel_index(number, leading))) if leading else ()


def median_by_weight(weights: Array) -> int:
    """The place of the one at which, from the lightest up, half of their sum is reached."""
    order = np.argsort(weights, kind="stable")
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def survey(stack: Stack) -> Generator[tuple[()], None, Survey]:
    """It pauses as a search does that has no candidate yet. It also fills in `stack.detail`."""
    detail = np.zeros((stack.count, stack.channels))
    extremes: list[list[_Place]] = [[] for _ in range(stack.channels)]
    for number, index in enumerate(stack.indices()):
        local = np.zeros((stack.channels, -(-stack.rows // CROP), -(-stack.columns // CROP)))
        for top, left, planes in _crops(stack, index):
            for channel, plane in enumerate(planes):
                if (known := np.isfinite(plane)).any():
                    change, found = _look_at(np.where(known, plane, np.nan))
                    places = [_Place(rank, index, top + i, left + j) for rank, i, j in found]
                    extremes[channel] = list(map(max, places, extremes[channel] or places))
                    local[channel, top // CROP, left // CROP] = change
            yield ()
        detail[number] = local.sum(axis=(1, 2))
        stack.detail[index] = np.sum(local / (detail[number, :, None, None] + 1e-300), axis=0)
    stack.check_usable(np.array([bool(each) for each in extremes]))
    return Survey(stack, detail, extremes)


def _crops(stack: Stack, index: Index) -> Iterator[tuple[int, int, Array]]:
    """Read many at a time, since a file's own chunks may be larger."""
    side = _READ * CROP
    for top, left in product(range(0, stack.rows, side), range(0, stack.columns, side)):
        planes = stack.read(index, slice(top, top + side), slice(left, left + side))
        for i, j in product(*(range(0, length, CROP) for length in planes.shape[1:])):
            yield top + i, left + j, planes[:, i : i + CROP, j : j + CROP]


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
