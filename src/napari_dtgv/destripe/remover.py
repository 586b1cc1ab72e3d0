"""Take the stripes out of an image as it is read, tile by tile."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.destripe.find import WantedStripes, find_stripes
from napari_dtgv.destripe.kinds import Stripes
from napari_dtgv.destripe.shear import Shear

# A side longer than the first number is cut into tiles, which fade into each other over the second.
_TILE, _OVERLAP = 2304, 128
# The stripes of so many pixels are remembered on their coarse grids, in 0.3 to 0.6 GB.
_REMEMBERED_PIXELS = 2**28


def spans(side: int) -> list[range]:
    """Cut one side of a plane into the overlapping ranges of its tiles."""
    count = max(math.ceil((side - _OVERLAP) / (_TILE - _OVERLAP)), 1)
    starts = np.linspace(0, side - _OVERLAP, count + 1).astype(int).tolist()
    return [range(max(a, 0), b + _OVERLAP) for a, b in pairwise(starts)]


class Remover:
    """The stripes of all channels, as `Stack.with_correction` takes them.

    The image's own correction, if it has one, comes first.
    """

    def __init__(self, image: Stack, channels: Sequence[Stripes | None]) -> None:
        self.channels, self._image, self._first = channels, image, image.correction
        self.fills_blank = self._first.fills_blank if self._first else [False] * len(channels)
        pixels = min(image.rows, _TILE) * min(image.columns, _TILE) * len(channels)
        self._measured = lru_cache(max(_REMEMBERED_PIXELS // pixels, 4))(self._measure)

    def corrected(self, piece: Array, planes: range, rows: slice, columns: slice) -> Array:
        """Return a copy of (channels, planes, rows, columns) without its stripes."""
        piece = self._first.corrected(piece, planes, rows, columns) if self._first else piece.copy()
        for place, number in enumerate(planes):
            for channel, stripes in enumerate(self.channels):
                if stripes:
                    field = self._field(number, channel, stripes.angle, rows, columns)
                    piece[channel, place] = stripes.removed(piece[channel, place], field)
        return piece

    def blank(self, planes: range) -> Array:
        """Tell which of these planes hold no image, as (channels, planes)."""
        none = np.zeros((len(self.channels), len(planes)), bool)
        return self._first.blank(planes) if self._first else none

    def _measure(self, number: int, down: range, across: range) -> dict[int, Array]:
        """Measure the stripes of one tile, in each channel that has any."""
        tile = self._image.read_plane(number, *(slice(x.start, x.stop) for x in (down, across)))
        return {n: own.measured(tile[n]) for n, own in enumerate(self.channels) if own}

    def _field(self, number: int, channel: int, angle: float, *window: slice) -> Array:
        """Blend the stripes of the tiles that a window of one plane and channel touches."""
        field = np.zeros([each.stop - each.start for each in window], np.float32)
        touched = map(_touched, window, (self._image.rows, self._image.columns))
        for tile in product(*touched):
            (down, across), in_tile, in_window, shares = zip(*tile, strict=True)
            coarse = self._measured(number, down, across)[channel]
            own = Shear((len(down), len(across)), angle).back(coarse)[in_tile]
            field[in_window] += own * shares[0][:, None] * shares[1]
        return field


class _Touch(NamedTuple):
    """Where a window meets a tile, along one axis."""

    span: range
    in_tile: slice
    in_window: slice
    shares: Array
    """The tile's weight along that part. Those of two tiles that overlap add up to 1."""


def _touched(window: slice, side: int) -> list[_Touch]:
    """List the tiles along one axis that a window meets."""
    found = []
    for span in spans(side):
        shared = np.arange(max(window.start, span.start), min(window.stop, span.stop))
        if len(shared):
            from_start = shared + 1 / 2 - span.start if span.start else np.inf
            to_end = span.stop - 1 / 2 - shared if span.stop < side else np.inf
            depth = np.minimum(np.minimum(from_start, to_end) / _OVERLAP, np.ones(len(shared)))
            own, other = (
                slice(shared[0] - x.start, shared[-1] + 1 - x.start) for x in (span, window)
            )
            found.append(_Touch(span, own, other, np.sin(np.pi / 2 * depth, dtype="f4") ** 2))
    return found


def without_stripes(
    image: Stack, wanted: Sequence[WantedStripes], strength: float = 1
) -> Work[Stack]:
    """Return the same stack, from which the wanted stripes are taken as it is read."""
    if all(each is None for each in wanted):
        return image
    found = yield from find_stripes(image, wanted, strength)
    return image.with_correction(Remover(image, found)) if any(found) else image


def stripes_of(image: Stack) -> Sequence[Stripes | None]:
    """Return the stripes that are taken from each channel of a stack."""
    remover = image.correction
    return remover.channels if isinstance(remover, Remover) else [None] * image.channels
