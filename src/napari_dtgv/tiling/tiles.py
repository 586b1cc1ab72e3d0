"""Cut a plane or a volume into overlapping tiles, and blend their results back together.

The plane is a grid of cells. A cell's tile reaches a few pixels into the cells below it and to
its right, and fades out there while theirs fade in. So in reading order each cell is complete as
soon as its own tile is, and is written once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import SHARED_PADDING, padding
from napari_dtgv.core.limits import free_memory
from napari_dtgv.core.stack import LARGEST_WHOLE, Index, Stack
from napari_dtgv.engine.channel import bytes_a_pixel, psf_sides, widest_reach
from napari_dtgv.settings import Settings

_WIDEST_PADDING = 200  # A wider one parts the two borders well enough, and would cost time.
_DEFAULT_TILE = 1536
# The bytes of one channel of a volume: up to which it is restored whole, and else for one tile.
_WHOLE, _BUDGET = 6e9, 2.8e9
# Where the budget is tight, the tile shrinks to the first, then the margin to the second, and then
# the tile to the third. After that the budget gives way.
_SMALL_TILE, _SMALL_MARGIN, _LEAST_TILE = 160, 48, 128
_LONGEST_WRAP = 1024  # In a wider volume, a tile at one border takes no strip from the other.
_DEEPEST, _PLANES = 128, 96  # A deeper volume is cut along z too, into so many planes.


class _Overlap(NamedTuple):
    """Along one axis, in pixels."""

    margin: int
    """Beside what the PSF needs. With half of the fade, it is the widest window of the finish."""
    fade: int
    strip: int = 0


_IN_PLANES, _ALONG_Z, _ACROSS_Z = _Overlap(56, 32, 48), _Overlap(8, 8), _Overlap(16, 16)


class Span(NamedTuple):
    """A tile along one axis."""

    cell: range
    kept: range
    """The cell, and the fade past it."""
    window: range
    """What is restored. Its margin takes the errors of the cut, and is dropped."""
    far: range = range(0)
    """At an open border, a strip from the opposite one. It stands in for the end of the window.

    The solver's grid wraps round, and until it has fully converged the outermost pixels feel what
    is on the other side. With this strip they feel the same in a tile as in the whole plane.
    """

    @classmethod
    def uncut(cls, part: range) -> "Span":
        """With no fade and no margin."""
        return cls(part, part, part)

    def within(self, part: range) -> slice:
        return slice(part.start - self.window.start, part.stop - self.window.start)

    def pieces(self, length: int) -> list[slice]:
        """A window that reaches past the plane wraps round it."""
        near, strip = self.window, [slice(self.far.start, self.far.stop)] * bool(self.far)
        if self.far:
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
        return cls(*spans[-2:], *spans[:-2])

    @property
    def spans(self) -> list[Span]:
        """In the order of the axes."""
        return [*filter(None, [self.planes]), self.rows, self.columns]

    def seen_in(self, whole: "Tile") -> "Tile":
        """The same cell, in the window of a tile that covers it."""
        pairs = zip(self.spans, whole.spans, strict=True)
        return Tile.of([Span(own.cell, own.kept, other.window) for own, other in pairs])

    def read(self, stack: Stack, index: Index) -> Array:
        pieces = list(map(Span.pieces, self.spans, stack.sides))

        def nested(*part: slice) -> Any:
            if len(part) == len(pieces):
                return stack.read(index, *part)
            return [nested(*part, each) for each in pieces[len(part)]]

        return np.block(nested())

    @property
    def slices(self) -> tuple[slice, ...]:
        """Of its cell, in the plane."""
        return tuple(slice(span.cell.start, span.cell.stop) for span in self.spans)

    def kept(self, window: Array) -> Array:
        return window[:, *(span.within(span.kept) for span in self.spans)]

    def cell(self, window: Array) -> Array:
        return window[:, *(span.within(span.cell) for span in self.spans)]


def default_tile(image: Stack, channels: Sequence[Settings]) -> int | None:
    """A volume's is the largest that keeps within the budget and the free memory."""
    if len(image.sides) == 2:
        return None if image.rows * image.columns <= LARGEST_WHOLE else _DEFAULT_TILE
    free = 0.6 * free_memory()
    if tile_bytes(image, channels, None) <= min(_WHOLE * len(channels), free):
        return None
    room = _room(image, channels)
    small = max(min(_SMALL_TILE, room - 2 * _SMALL_MARGIN), _LEAST_TILE)
    largest = max(room - 2 * _haze_margin(channels), small)
    sides = range(min(largest, max(image.sides) - 1), 32, -16)
    return next((side for side in sides if tile_bytes(image, channels, side) <= free), 32)


def _haze_margin(channels: Sequence[Settings]) -> int:
    """Undoing a blur reaches further than the blur itself."""
    return _ACROSS_Z.margin + 7 * max(psf_sides(channels)[1:]) // 8


def _room(image: Stack, channels: Sequence[Settings]) -> int:
    """The width that the budget leaves for a cell of a volume and its two margins."""
    length, *widths = psf_sides(channels)
    planes = max(len(span.window) for span in _spans_in_z(image, channels))
    area = _BUDGET / bytes_a_pixel(channels[0]) / (planes + sum(padding(planes, length, 3)))
    grid = max(n for n in range(math.isqrt(int(area)) + 1) if n == scipy.fft.next_fast_len(n, True))
    return grid - max(max(widths) // 2, SHARED_PADDING) - _ACROSS_Z.fade


def tile_bytes(image: Stack, channels: Sequence[Settings], side: int | None) -> int:
    """The memory that it takes to restore the largest tile."""
    spans = _spans_of(image, channels, side)

    def on_grid(own: list[Span], length: int, psf_side: int) -> int:
        if len(spans) == 2:
            return max(len(span.window) for span in own)
        pads = (padding(length if span.far else len(span.window), psf_side, 3) for span in own)
        return max(len(span.window) + sum(pad) for span, pad in zip(own, pads, strict=True))

    lengths = map(on_grid, spans, image.sides, psf_sides(channels))
    return math.prod(lengths) * sum(map(bytes_a_pixel, channels))


def tiles(image: Stack, channels: Sequence[Settings]) -> list[Tile]:
    """In reading order."""
    return list(map(Tile.of, product(*_spans_of(image, channels, channels[0].tile))))


def _spans_of(image: Stack, channels: Sequence[Settings], side: int | None) -> list[list[Span]]:
    """Along each axis."""
    if side is None or side >= max(image.sides):
        return [[Span.uncut(range(length))] for length in image.sides]
    axes = zip(image.sides[-2:], _paddings(image, channels)[-2:], strict=True)
    if len(image.sides) == 2:
        overlap = _IN_PLANES._replace(margin=_IN_PLANES.margin + 2 * widest_reach(channels))
        return [list(_spans(length, side, overlap, padded)) for length, padded in axes]
    margin = min(_haze_margin(channels), max((_room(image, channels) - side) // 2, _SMALL_MARGIN))
    across = (_even_spans(n, side, _ACROSS_Z._replace(margin=margin), padded) for n, padded in axes)
    return [_spans_in_z(image, channels), *across]


def _paddings(image: Stack, channels: Sequence[Settings]) -> list[int | None]:
    """Of the whole, along each axis. None stands for periodic borders."""
    axes, periodic = (
        zip(image.sides, psf_sides(channels), strict=True),
        channels[0].boundary != "open",
    )
    return [None if periodic else sum(padding(*each, len(image.sides))) for each in axes]


def _spans_in_z(image: Stack, channels: Sequence[Settings]) -> list[Span]:
    if (depth := image.sides[0]) <= _DEEPEST:
        return [Span.uncut(range(depth))]
    overlap = _ALONG_Z._replace(margin=_ALONG_Z.margin + psf_sides(channels)[0] // 2)
    return _even_spans(depth, _PLANES, overlap, _paddings(image, channels)[0])


def _even_spans(length: int, most: int, overlap: _Overlap, padded: int | None) -> list[Span]:
    """In a volume. Through the padding that they share, its borders feel each other."""
    strip = overlap.margin if length <= _LONGEST_WRAP else 0
    side = math.ceil(length / math.ceil(length / most))
    return list(_spans(length, side, overlap._replace(strip=strip), padded))


@dataclass
class Blender:
    """Takes the tiles of one plane in reading order. It holds only the strips that they share."""

    strips: dict[str, Array] = field(default_factory=dict)
    """The last tile's on its right, that below the last tile of each column, and so on along z."""

    def completed(self, tile: Tile, kept: Array) -> Array:
        """The cell of this tile."""
        kept, starts = kept.copy(), list[int]()
        for axis, span in enumerate(reversed(tile.spans), 1):
            along, name = kept.swapaxes(-axis, -1), f"after {starts}"
            if span.cell.start:
                _fade(self.strips[name], along)
            self.strips[name] = along[..., len(span.cell) :].copy()
            kept = along[..., : len(span.cell)].swapaxes(-axis, -1)
            starts.append(span.cell.start)
        return kept


@np.errstate(invalid="ignore")
def _fade(old: Array, new: Array) -> None:
    """From `old` to `new` along the last axis, in `new`. Where they agree, nothing changes."""
    width = old.shape[-1]
    share = np.cos(np.pi / 2 * (np.arange(width, dtype=np.float32) + 0.5) / width) ** 2
    new[..., :width] += share * (old - new[..., :width])


def _spans(length: int, side: int, overlap: _Overlap, padded: int | None) -> Iterator[Span]:
    """`padded` is the padding of the whole length, and None for periodic borders."""
    margin, fade, strip = overlap
    for start, stop in pairwise([*range(0, length, side), length]):
        cell, kept = range(start, stop), range(start, min(stop + fade, length))
        first, last = start - margin, kept.stop + margin
        if padded is None or (first > 0 and last < length):
            yield Span(cell, kept, range(first, last))
            continue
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
