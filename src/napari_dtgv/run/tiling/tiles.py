"""Cut a plane or a volume into overlapping tiles.

The plane is a grid of cells. A cell's tile reaches a few pixels into the cells below it and to
its right, and fades out there while their tiles fade in. So in reading order each cell is complete
as soon as its own tile is, and is written once.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.spans import Span
from napari_dtgv.core.stack import LARGEST_WHOLE, Index, Stack
from napari_dtgv.models.method import PLANE_TILE, Extent, Method, TileCost
from napari_dtgv.plan.footprint import Footprint, psf_sides, widest_reach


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


def tile_cost(image: Stack, channels: Sequence[Footprint], side: int | None) -> TileCost:
    """Return what one plane takes in tiles of this side. Only a volume's padding is counted."""
    method, psf = _leading_method(channels), psf_sides(channels)

    def on_grid(axis: int, span: Span) -> int:
        if len(image.sides) == 2:
            return len(span.window)
        padded_as = image.sides[axis] if span.far else len(span.window)
        lengths = image.sides[0] if axis else padded_as, padded_as, padded_as
        return len(span.window) + sum(method.padding(lengths, psf)[axis])

    axes = enumerate(_spans_of(image, channels, side))
    lengths = [[on_grid(axis, span) for span in spans] for axis, spans in axes]
    per_pixel = sum(each.bytes_per_pixel for each in channels)
    return TileCost(per_pixel * math.prod(map(max, lengths)), math.prod(map(sum, lengths)))


def default_tile(image: Stack, channels: Sequence[Footprint], memory: float) -> int | None:
    """Choose the side of the tiles, or None for no tiles. A volume's keep within `memory` bytes."""
    if len(image.sides) == 2:
        return None if image.rows * image.columns <= LARGEST_WHOLE else PLANE_TILE
    costs = partial(tile_cost, image, channels)
    return _leading_method(channels).tile_of_volume(_extent(image, channels), costs, memory)


def _spans_of(image: Stack, channels: Sequence[Footprint], side: int | None) -> list[list[Span]]:
    """List the spans of the tiles along each axis."""
    if side is None or side >= max(image.sides):
        return [[Span.uncut(range(length))] for length in image.sides]
    cuts = _leading_method(channels).cuts(_extent(image, channels), side)
    return [list(cut.spans(length)) for cut, length in zip(cuts, image.sides, strict=True)]


def _leading_method(channels: Sequence[Footprint]) -> Method:
    """Return the method that cuts the tiles which all channels share: that of the most memory."""
    return max(channels, key=lambda each: each.bytes_per_pixel).method


def _extent(image: Stack, channels: Sequence[Footprint]) -> Extent:
    per_pixel = [each.bytes_per_pixel for each in channels]
    blur = psf_sides(channels), widest_reach(channels)
    return Extent(image.sides, *blur, channels[0].boundary, per_pixel)
