"""Cut a plane into overlapping tiles, and blend their results back together.

The plane is a grid of cells. A cell's tile reaches `_BLEND` pixels into the cells below it and to
its right, and fades out there while theirs fade in. So in reading order each cell is complete as
soon as its own tile is, and is written once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import padding
from napari_dtgv.core.stack import LARGEST_WHOLE, Index, Stack
from napari_dtgv.engine.channel import fit_of, widest_reach
from napari_dtgv.settings import Settings

_BLEND, _STRIP = 32, 48
_WIDEST_PADDING = 200  # A wider one parts the two borders well enough, and would cost time.
_MARGIN = 56  # With half of the fade, this is the widest window of the finish.
_DEFAULT_TILE = 1536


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

    def read(self, stack: Stack, index: Index) -> Array:
        down, across = self.rows.pieces(stack.rows), self.columns.pieces(stack.columns)
        return np.block([[stack.read(index, rows, columns) for columns in across] for rows in down])

    @property
    def slices(self) -> tuple[slice, slice]:
        """Of its cell, in the plane."""
        rows, columns = (slice(span.cell.start, span.cell.stop) for span in self)
        return rows, columns

    def kept(self, window: Array) -> Array:
        return window[:, self.rows.within(self.rows.kept), self.columns.within(self.columns.kept)]

    def cell(self, window: Array) -> Array:
        return window[:, self.rows.within(self.rows.cell), self.columns.within(self.columns.cell)]


def default_tile(rows: int, columns: int) -> int | None:
    return None if rows * columns <= LARGEST_WHOLE else _DEFAULT_TILE


def tiles(image: Stack, channels: Sequence[Settings]) -> list[Tile]:
    """In reading order."""
    side, lengths = channels[0].tile, (image.rows, image.columns)
    if side is None or side >= max(lengths):
        return [Tile(*(Span(*[range(length)] * 3) for length in lengths))]
    margin = _MARGIN + 2 * widest_reach(channels)
    psf_sides = np.max([fit_of(each).kernel.shape for each in channels], axis=0).tolist()
    periodic = channels[0].boundary == "periodic"
    down, across = (
        list(_spans(length, side, margin, None if periodic else psf_side))
        for length, psf_side in zip(lengths, psf_sides, strict=True)
    )
    return [Tile(each, other) for each in down for other in across]


@dataclass
class Blender:
    """Takes the tiles of one plane in reading order. It holds only the strips that they share."""

    strips: dict[str, Array] = field(default_factory=dict)
    """The last tile's on its right, and that below the last tile of each column."""

    def completed(self, tile: Tile, kept: Array) -> Array:
        """The cell of this tile."""
        kept = kept.copy()
        height, width = len(tile.rows.cell), len(tile.columns.cell)
        below = f"below {tile.columns.cell.start}"
        if tile.columns.cell.start:
            _fade(self.strips["right"], kept)
        self.strips["right"], kept = kept[..., width:].copy(), kept[..., :width]
        if tile.rows.cell.start:
            _fade(self.strips[below].swapaxes(-1, -2), kept.swapaxes(-1, -2))
        self.strips[below] = kept[..., height:, :].copy()
        return kept[..., :height, :]


@np.errstate(invalid="ignore")
def _fade(old: Array, new: Array) -> None:
    """From `old` to `new` along the last axis, in `new`. Where they agree, nothing changes."""
    width = old.shape[-1]
    share = np.cos(np.pi / 2 * (np.arange(width, dtype=np.float32) + 0.5) / width) ** 2
    new[..., :width] += share * (old - new[..., :width])


def _spans(length: int, side: int, margin: int, psf_side: int | None) -> Iterator[Span]:
    """`psf_side` is None for periodic borders."""
    for start, stop in pairwise([*range(0, length, side), length]):
        cell, kept = range(start, stop), range(start, min(stop + _BLEND, length))
        first, last = start - margin, kept.stop + margin
        if psf_side is None or (first > 0 and last < length):
            yield Span(cell, kept, range(first, last))
            continue
        own, padded = min(last, length) - max(first, 0), sum(padding(length, psf_side))
        size = scipy.fft.next_fast_len(own + _STRIP + padded, real=True) - padded
        if padded > _WIDEST_PADDING:
            yield Span(cell, kept, range(max(first, 0), min(last, length)))
        elif size >= length:
            yield Span(cell, kept, range(length))
        elif first <= 0:
            yield Span(cell, kept, range(size), range(length - _STRIP, length))
        else:
            yield Span(cell, kept, range(length - size, length), range(_STRIP))
