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
from napari_dtgv.core.geometry import padding
from napari_dtgv.core.limits import free_memory
from napari_dtgv.core.stack import LARGEST_WHOLE, Index, Stack
from napari_dtgv.engine.channel import bytes_a_pixel, psf_sides, widest_reach
from napari_dtgv.settings import Settings

_WIDEST_PADDING = 200  # A wider one parts the two borders well enough, and would cost time.
_DEFAULT_TILE = 1536
_BUDGET = 2.6e9  # Bytes for one tile of a volume.
_DEEPEST, _PLANES = 128, 96  # A deeper volume is cut along z too, into so many planes.


class _Overlap(NamedTuple):
    """Along one axis, in pixels."""

    margin: int
    """Beside what the PSF needs. With half of the fade, it is the widest window of the finish."""
    fade: int
    strip: int


_IN_PLANES = [_Overlap(56, 32, 48)] * 2
_IN_VOLUMES = [_Overlap(8, 8, 4), *[_Overlap(32, 16, 8)] * 2]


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
    budget, longest = min(_BUDGET, 0.6 * free_memory()), min(max(image.sides) - 1, _DEFAULT_TILE)
    for side in (None, *range(longest // 32 * 32, 32, -32)):
        if tile_bytes(image, channels, side) <= budget:
            return side
    return 32


def tile_bytes(image: Stack, channels: Sequence[Settings], side: int | None) -> int:
    """The memory that it takes to restore the largest tile."""
    lengths = [max(len(span.window) for span in each) for each in _spans_of(image, channels, side)]
    if len(lengths) == 3:
        pairs = zip(lengths, psf_sides(channels), strict=True)
        lengths = [length + sum(padding(length, psf_side, 3)) for length, psf_side in pairs]
    return math.prod(lengths) * sum(map(bytes_a_pixel, channels))


def tiles(image: Stack, channels: Sequence[Settings]) -> list[Tile]:
    """In reading order."""
    return list(map(Tile.of, product(*_spans_of(image, channels, channels[0].tile))))


def _spans_of(image: Stack, channels: Sequence[Settings], side: int | None) -> list[list[Span]]:
    """Along each axis."""
    whole = [[Span(*[range(length)] * 3)] for length in image.sides]
    if side is None or side >= max(image.sides):
        return whole
    dimensions, spans = len(image.sides), list[list[Span]]()
    overlaps = _IN_PLANES if dimensions == 2 else _IN_VOLUMES
    for length, psf_side, overlap in zip(image.sides, psf_sides(channels), overlaps, strict=True):
        spill = 2 * widest_reach(channels) if dimensions == 2 else psf_side // 2
        periodic = channels[0].boundary == "periodic"
        padded = None if periodic else sum(padding(length, psf_side, dimensions))
        cell = _PLANES if dimensions == 3 and not spans else side
        wider = overlap._replace(margin=overlap.margin + spill)
        if dimensions == 3:  # Through the padding that they share, the borders feel each other.
            wider = wider._replace(strip=wider.margin + overlap.strip)
        spans.append(list(_spans(length, cell, wider, padded)))
    if dimensions == 3 and image.sides[0] <= _DEEPEST:
        spans[0] = whole[0]
    return spans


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
        if padded > _WIDEST_PADDING:
            yield Span(cell, kept, range(max(first, 0), min(last, length)))
        elif size >= length:
            yield Span(cell, kept, range(length))
        elif first <= 0:
            yield Span(cell, kept, range(size), range(length - strip, length))
        else:
            yield Span(cell, kept, range(length - size, length), range(strip))
