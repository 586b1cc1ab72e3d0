"""Cut a plane or a volume into overlapping tiles.

The plane is a grid of cells. A cell's tile reaches a few pixels into the cells below it and to
its right, and fades out there while their tiles fade in. So in reading order each cell is complete
as soon as its own tile is, and is written once.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import SHARED_PADDING, padding, short_padding
from napari_dtgv.core.stack import LARGEST_WHOLE, Index, Stack
from napari_dtgv.plan.footprint import Footprint, psf_sides, widest_reach

# The side of a large plane's tiles. Their margins then add about a fifth to the work.
_PLANE_TILE = 1536
# Under RL-DTV, a volume or each of its tiles takes at most this many bytes per channel. With
# Python's own and the file's buffers, a job then stays under 2.5 GB.
_MULTIPLICATIVE_BYTES = 1.75e9
# Under the other models, a volume is whole up to the first size. A larger one is cut into tiles of
# the second size, so that one of them and the file's buffers stay near 3 GB.
_WHOLE_VOLUME_BYTES, _TILE_BYTES = 6e9, 2.8e9
# Where those bytes are tight, the tile first shrinks to the small side, then the margin to the
# small margin, and then the tile to the least side. After that, the tile takes more bytes.
_SMALL_TILE, _SMALL_MARGIN, _LEAST_TILE = 160, 48, 128
SMALLEST_TILE = 32
"""The least side of a tile, to which only a lack of free memory shrinks it."""
_TILE_STEP = 16  # Sides are tried in steps of this many pixels.
_DEEPEST_UNCUT, _TILE_PLANES = 128, 96  # A deeper volume is cut along z too, into so many planes.
# RL-DTV's tiles are smaller per voxel and have narrow margins, so they can be deeper.
_DEEPEST_MULTIPLICATIVE = 256
# A tile at an open border takes a strip from the opposite border (see `Span.far`), unless the
# padding is wider or the volume is longer than this. The two borders then hardly feel each other.
_WIDEST_PADDING, _LONGEST_WRAP = 200, 1024


class _Overlap(NamedTuple):
    """How far a tile reaches past its cell along one axis, in pixels."""

    margin: int
    """The pixels that are restored and dropped, on top of those that the PSF needs."""
    fade: int
    """The pixels over which one tile fades into the next."""
    strip: int = 0
    """The width of `Span.far`."""


# In a plane, the margin and half of the fade make up the widest window of the finish. The `large`
# and `volumes` benchmarks measure the seams that these overlaps leave.
_IN_PLANES = _Overlap(margin=56, fade=32, strip=48)
_ALONG_Z = _Overlap(margin=8, fade=8)
_ACROSS_Z = _Overlap(margin=16, fade=16)
# RL-DTV deblurs by the core of the PSF alone, so a narrow margin serves. A wide fade then hides
# what the neighbours make of the far haze.
_MULTIPLICATIVE = _Overlap(margin=24, fade=32)


class Span(NamedTuple):
    """The extent of a tile along one axis."""

    cell: range
    kept: range
    """The cell, and the fade past it."""
    window: range
    """All that is restored. Its margin takes the errors of the cut, and is dropped."""
    far: range = range(0)
    """The strip from the opposite border that replaces the window's end at an open border.

    The solver's grid wraps round, and until it has fully converged the outermost pixels feel what
    is on the other side. With this strip they feel the same in a tile as in the whole plane.
    """

    @classmethod
    def uncut(cls, part: range) -> "Span":
        """Make a span with no fade and no margin."""
        return cls(part, part, part)

    def within(self, part: range) -> slice:
        """Return where a part of the plane lies in the window."""
        return slice(part.start - self.window.start, part.stop - self.window.start)

    def pieces(self, length: int) -> list[slice]:
        """List the pieces of the axis that fill the window. A window past its end wraps round."""
        near, strip = self.window, []
        if self.far:
            strip = [slice(self.far.start, self.far.stop)]
            near = near[len(self.far) :] if self.far.start == 0 else near[: -len(self.far)]
        wraps = range((near.start // length + 1) * length, near.stop, length)
        cuts = pairwise([near.start, *wraps, near.stop])
        own = [slice(start % length, start % length + stop - start) for start, stop in cuts]
        return strip + own if self.far.start == 0 else own + strip


class Tile(NamedTuple):
    rows: Span
    columns: Span
    planes: Span | None = None

    @classmethod
    def of(cls, spans: Sequence[Span]) -> "Tile":
        """Make a tile from its spans in the order of the axes."""
        return cls(*spans[-2:], *spans[:-2])

    @property
    def spans(self) -> list[Span]:
        """The spans in the order of the axes."""
        return [*filter(None, [self.planes]), self.rows, self.columns]

    @property
    def slices(self) -> tuple[slice, ...]:
        """The place of the tile's cell in the plane."""
        return tuple(slice(span.cell.start, span.cell.stop) for span in self.spans)

    def seen_in(self, whole: "Tile") -> "Tile":
        """Return the same cell, in the window of another tile that covers it."""
        pairs = zip(self.spans, whole.spans, strict=True)
        return Tile.of([Span(own.cell, own.kept, other.window) for own, other in pairs])

    def read(self, stack: Stack, index: Index) -> Array:
        """Read the tile's window from one plane of a stack."""
        pieces = list(map(Span.pieces, self.spans, stack.sides))

        def nested(*part: slice) -> Any:
            if len(part) == len(pieces):
                return stack.read(index, *part)
            return [nested(*part, each) for each in pieces[len(part)]]

        return np.block(nested())

    def kept(self, window: Array) -> Array:
        return window[:, *(span.within(span.kept) for span in self.spans)]

    def cell(self, window: Array) -> Array:
        return window[:, *(span.within(span.cell) for span in self.spans)]


def tiles(image: Stack, channels: Sequence[Footprint], side: int | None) -> list[Tile]:
    """List the tiles of one plane in reading order. Without a `side`, the plane is one tile."""
    return list(map(Tile.of, product(*_spans_of(image, channels, side))))


def grid_pixels(image: Stack, channels: Sequence[Footprint], side: int | None) -> list[int]:
    """List the pixels that the solver works on for each tile of one plane."""
    return list(map(math.prod, product(*_grid_sides(image, channels, side))))


def tile_bytes(image: Stack, channels: Sequence[Footprint], side: int | None) -> int:
    """Return the memory that it takes to restore the largest tile."""
    largest = math.prod(map(max, _grid_sides(image, channels, side)))
    return largest * sum(each.bytes_per_pixel for each in channels)


def _grid_sides(image: Stack, channels: Sequence[Footprint], side: int | None) -> list[list[int]]:
    """List the lengths of the tiles along each axis. Only a volume's padding counts."""
    spans, psf = _spans_of(image, channels, side), psf_sides(channels)

    def padded(axis: int, span: Span) -> int:
        length = len(span.window)
        if _all_multiply(channels):
            return length + sum(short_padding([length] * 3, psf)[axis])
        whole = image.sides[axis] if span.far else length
        return length + sum(padding(whole, psf[axis], 3)) * (len(spans) == 3)

    return [[padded(axis, span) for span in own] for axis, own in enumerate(spans)]


def _all_multiply(channels: Sequence[Footprint]) -> bool:
    return all(each.multiplies for each in channels)


def default_tile(image: Stack, channels: Sequence[Footprint], memory: float) -> int | None:
    """Choose the side of the tiles, or None for no tiles. A volume's keep within `memory` bytes."""
    if len(image.sides) == 2:
        return None if image.rows * image.columns <= LARGEST_WHOLE else _PLANE_TILE
    if _all_multiply(channels):
        return _cheapest_tile(image, channels, min(_MULTIPLICATIVE_BYTES * len(channels), memory))
    if tile_bytes(image, channels, None) <= min(_WHOLE_VOLUME_BYTES * len(channels), memory):
        return None
    room = _room(image, channels)
    small = max(min(_SMALL_TILE, room - 2 * _SMALL_MARGIN), _LEAST_TILE)
    largest = max(room - 2 * _haze_margin(channels), small)
    sides = range(min(largest, max(image.sides) - 1), SMALLEST_TILE, -_TILE_STEP)
    fitting = (side for side in sides if tile_bytes(image, channels, side) <= memory)
    return next(fitting, SMALLEST_TILE)


def _cheapest_tile(image: Stack, channels: Sequence[Footprint], memory: float) -> int | None:
    """Return the side that takes the least work in all, of those that fit into the memory."""
    if tile_bytes(image, channels, None) <= memory:
        return None
    work: dict[int, int] = {}
    for side in range(_PLANE_TILE, SMALLEST_TILE, -_TILE_STEP):
        if work and 2 * side < max(work):  # So much smaller a tile cannot win.
            break
        if tile_bytes(image, channels, side) <= memory:
            work[side] = math.prod(map(sum, _grid_sides(image, channels, side)))
    return min(work, key=work.__getitem__, default=SMALLEST_TILE)


def _haze_margin(channels: Sequence[Footprint]) -> int:
    """Return the margin that a volume's tile would ideally have.

    Undoing a blur reaches further than the blur itself: nearly the PSF's whole side.
    """
    return _ACROSS_Z.margin + 7 * max(psf_sides(channels)[1:]) // 8


def _room(image: Stack, channels: Sequence[Footprint]) -> int:
    """Return the width that `_TILE_BYTES` leave for a cell of a volume and its two margins."""
    length, *widths = psf_sides(channels)
    planes = max(len(span.window) for span in _spans_in_z(image, channels))
    area = _TILE_BYTES / channels[0].bytes_per_pixel / (planes + sum(padding(planes, length, 3)))
    grid = scipy.fft.prev_fast_len(math.isqrt(int(area)), real=True)
    return grid - max(max(widths) // 2, SHARED_PADDING) - _ACROSS_Z.fade


def _spans_of(image: Stack, channels: Sequence[Footprint], side: int | None) -> list[list[Span]]:
    """List the spans of the tiles along each axis."""
    if side is None or side >= max(image.sides):
        return [[Span.uncut(range(length))] for length in image.sides]
    if _all_multiply(channels):
        most = _DEEPEST_MULTIPLICATIVE, side, side
        return list(map(_multiplicative_spans, image.sides, most))
    axes = zip(image.sides[-2:], _paddings(image, channels)[-2:], strict=True)
    if len(image.sides) == 2:
        overlap = _IN_PLANES._replace(margin=_IN_PLANES.margin + 2 * widest_reach(channels))
        return [list(_spans(length, side, overlap, padded)) for length, padded in axes]
    margin = min(_haze_margin(channels), max((_room(image, channels) - side) // 2, _SMALL_MARGIN))
    across = (_even_spans(n, side, _ACROSS_Z._replace(margin=margin), padded) for n, padded in axes)
    return [_spans_in_z(image, channels), *across]


def _multiplicative_spans(length: int, most: int) -> list[Span]:
    """Cut an axis into cells of at most `most` pixels, whose tiles need no far strip."""
    side = math.ceil(length / math.ceil(length / most))
    return list(_spans(length, side, _MULTIPLICATIVE, padded=0))


def _paddings(image: Stack, channels: Sequence[Footprint]) -> list[int | None]:
    """Return the padding that the untiled image would get along each axis, or None if periodic."""
    if channels[0].boundary == "periodic":
        return [None] * len(image.sides)
    axes = zip(image.sides, psf_sides(channels), strict=True)
    return [sum(padding(length, psf_side, len(image.sides))) for length, psf_side in axes]


def _spans_in_z(image: Stack, channels: Sequence[Footprint]) -> list[Span]:
    depth = image.sides[0]
    if depth <= _DEEPEST_UNCUT:
        return [Span.uncut(range(depth))]
    overlap = _ALONG_Z._replace(margin=_ALONG_Z.margin + psf_sides(channels)[0] // 2)
    return _even_spans(depth, _TILE_PLANES, overlap, _paddings(image, channels)[0])


def _even_spans(length: int, most: int, overlap: _Overlap, padded: int | None) -> list[Span]:
    """Cut an axis of a volume into equal cells of at most `most` pixels.

    The two borders of a volume share their padding, and so feel each other as far as a margin.
    """
    strip = overlap.margin if length <= _LONGEST_WRAP else 0
    side = math.ceil(length / math.ceil(length / most))
    return list(_spans(length, side, overlap._replace(strip=strip), padded))


def _spans(length: int, side: int, overlap: _Overlap, padded: int | None) -> Iterator[Span]:
    """Cut one axis. `padded` is the padding of the whole axis, and None for periodic borders."""
    margin, fade, strip = overlap
    for start, stop in pairwise([*range(0, length, side), length]):
        cell, kept = range(start, stop), range(start, min(stop + fade, length))
        first, last = start - margin, kept.stop + margin
        if padded is None or (first > 0 and last < length):
            yield Span(cell, kept, range(first, last))
            continue
        # The tile touches an open border.
        own = min(last, length) - max(first, 0)
        size = scipy.fft.next_fast_len(own + strip + padded, real=True) - padded
        if padded > _WIDEST_PADDING or not strip:
            yield Span(cell, kept, range(max(first, 0), min(last, length)))
        elif size >= length:
            yield Span(cell, kept, range(length))
        elif first <= 0:
            yield Span(cell, kept, range(size), range(length - strip, length))
        else:
            yield Span(cell, kept, range(length - size, length), range(strip))
