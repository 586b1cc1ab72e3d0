"""One pass over a stack or a large plane, to find the parts from which to make its choices."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane, mosaic
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import CROP, Index, Stack
from napari_dtgv.core.typical import typical_part

MEASURING = Progress("Measuring the image")

_CAMERA_CROP = 256  # The side of a crop for the camera: a thousand blocks of 8 × 8 pixels.
_CAMERA_PLANES = 8  # This many planes, evenly spaced, each give the camera a crop.
_BIN = 8  # Detail and dark areas are measured on the means of bins of this side, without the noise.
_PLANES_PER_READ = 32  # A volume is read in blocks of this depth, which take 32 MB per channel.
_TINY = 1e-300


class _Place(NamedTuple):
    """A pixel of the stack that holds an extreme of a channel."""

    rank: tuple[float, ...]
    """The more extreme the place is, the higher is its rank."""
    plane: Index
    at: tuple[int, ...]


class Survey(NamedTuple):
    stack: Stack
    """The image, with its `detail` filled in."""
    detail: Array
    """How much each plane and channel changes from place to place, as (planes, channels)."""
    extremes: list[list[_Place]]
    """The places of each channel's lowest pixel, darkest area and highest pixel."""

    def typical(self, channels: slice, gap: int) -> tuple[Index, Array]:
        """Return the plane to search on, and its overview.

        A channel that is empty in that plane borrows the crop around its highest pixel.
        """
        index = self._typical_plane(channels)
        planes = np.array(self.stack.overview(index, gap)[channels])
        for channel, plane in enumerate(planes, channels.start):
            if not np.isfinite(plane).any():
                crop = self._crop(self.extremes[channel][-1])[channel]
                plane[..., : len(crop), : crop.shape[1]] = crop
        return index, planes

    def for_camera(self, channel: int, typical: Array) -> Array:
        """Return the typical plane, and under it crops that hold the whole range of the channel."""
        stack = self.stack
        is_whole, typical = typical.shape == stack.sides, as_plane(typical)
        if stack.count == 1 and is_whole:
            return typical
        numbers = np.unique(np.linspace(0, stack.count - 1, _CAMERA_PLANES, dtype=int))
        middle = tuple(side // 2 for side in stack.sides)
        places = [*self.extremes[channel], *(_Place((), self._index(n), middle) for n in numbers)]
        crops = [self._crop(place)[channel] for place in places]
        pitch = crops[0].shape[1] + 1
        below = mosaic(crops, abreast=max(typical.shape[1] // pitch, 1), gap=1)
        shape = len(typical) + 1 + len(below), max(typical.shape[1], pitch)
        joined = np.full(shape, np.nan, typical.dtype)
        joined[: len(typical), : typical.shape[1]] = typical
        joined[-len(below) :, : below.shape[1]] = below
        return joined

    def _typical_plane(self, channels: slice) -> Index:
        """Pick a plane by its detail, so that the empty ends of a z stack count little."""
        detail = self.detail[:, channels]
        weights = np.sum((detail / (detail.max(axis=0) + _TINY)) ** 2, axis=1)
        if not weights.any():
            return self.extremes[channels][0][0].plane
        return self._index(typical_part(weights))

    def _crop(self, place: _Place) -> Array:
        """Read (channels, rows, columns) around a place. Of a volume it reads a single plane."""
        sides = np.array([1, _CAMERA_CROP, _CAMERA_CROP][-len(place.at) :])
        starts = np.maximum(np.minimum(place.at - sides // 2, self.stack.sides - sides), 0)
        crop = self.stack.read(place.plane, *map(slice, starts.tolist(), (starts + sides).tolist()))
        return crop.reshape(len(crop), *crop.shape[-2:])

    def _index(self, number: int) -> Index:
        leading = self.stack.leading
        return tuple(map(int, np.unravel_index(number, leading))) if leading else ()


def survey(stack: Stack) -> Work[Survey]:
    """Read every pixel once, and note where each channel has its detail and its extremes."""
    totals, detail = np.zeros((stack.count, stack.channels)), {}
    extremes: list[list[_Place]] = [[] for _ in range(stack.channels)]
    grid = np.ceil(np.divide(stack.sides, stack.crop)).astype(int)
    done, expected = 0, stack.count * int(grid.prod())
    for number, index in enumerate(stack.indices()):
        of_crops = np.zeros((stack.channels, *grid))
        for corner, planes in _crops(stack, index):
            for channel, plane in enumerate(planes):
                if (known := np.isfinite(plane)).any():
                    change, places = _look_at(np.where(known, plane, np.nan), index, corner)
                    extremes[channel] = list(map(max, places, extremes[channel] or places))
                    of_crops[channel, *np.floor_divide(corner, stack.crop)] = change
            done += 1
            yield Progress(MEASURING.words, done, expected)
        totals[number] = of_crops.sum(axis=tuple(range(1, of_crops.ndim)))
        detail[index] = np.sum((of_crops.T / (totals[number] + _TINY)).T, axis=0)
    stack.check_usable(np.array([bool(each) for each in extremes]))
    return Survey(stack.with_detail(detail), totals, extremes)


def _crops(stack: Stack, index: Index) -> Iterator[tuple[list[int], Array]]:
    """Yield each crop of a plane with its corner.

    Many are read at a time, since a file's own chunks may be larger than one crop.
    """
    sides = (4 * CROP, 4 * CROP) if len(stack.sides) == 2 else (_PLANES_PER_READ, CROP, CROP)
    for corner in _corners(stack.sides, sides):
        block = stack.read(index, *map(slice, corner, np.add(corner, sides).tolist()))
        for at in _corners(block.shape[1:], stack.crop):
            crop = block[:, *map(slice, at, np.add(at, stack.crop))]
            yield np.add(corner, at).tolist(), crop.reshape(len(crop), *crop.shape[-2:])


def _corners(shape: tuple[int, ...], sides: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    return product(*(range(0, length, side) for length, side in zip(shape, sides, strict=True)))


def _look_at(crop: Array, index: Index, corner: list[int]) -> tuple[float, list[_Place]]:
    """Return a crop's detail, and its lowest pixel, its darkest area and its highest pixel."""
    height, width = (min(_BIN, side) for side in crop.shape)
    rows, columns = len(crop) // height, crop.shape[1] // width
    bins = crop[: rows * height, : columns * width].reshape(rows, height, -1)
    means = bins.mean(axis=1, dtype=float).reshape(rows, columns, width).mean(axis=2)
    detail = sum(np.nansum(np.abs(np.diff(means, axis=axis))) for axis in (0, 1))
    means = np.nan_to_num(means, nan=np.inf)

    def place(rank: tuple[float, ...], row: int, column: int) -> _Place:
        *z, top, left = corner
        return _Place(rank, index, (*z, top + row, left + column))

    low, high = (divmod(int(find(crop)), crop.shape[1]) for find in (np.nanargmin, np.nanargmax))
    row, column = divmod(int(means.argmin()), columns)
    piled = int(np.count_nonzero(crop == crop[high]))  # The widest saturation is the plainest.
    return float(detail), [
        place((-float(crop[low]),), *low),
        place((-float(means.min()),), row * height, column * width),
        place((float(crop[high]), piled), *high),
    ]
