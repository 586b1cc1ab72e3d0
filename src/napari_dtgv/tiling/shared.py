"""What the tiles of a plane share, so that they leave no seams.

A run stops a little short of its minimum. Tiles that each chose their own penalties and their own
end would stop short by different amounts, and differ by a few percent in single pixels. So one
window of the plane has a trial run, and every tile follows the schedule of that. A plane that is no
larger than that window needs no tiles.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.stack import BLOCK, Index, Stack
from napari_dtgv.engine.channel import coupled
from napari_dtgv.engine.resolve import resolve
from napari_dtgv.engine.run import stopping_rule
from napari_dtgv.engine.screening import screen
from napari_dtgv.engine.whole_plane import Part, WholePlane, measure_whole
from napari_dtgv.models import iterates
from napari_dtgv.settings import AngleMap, Settings
from napari_dtgv.tiling.tiles import Span, Tile
from napari_dtgv.tuning.sample import crop_gap

_SIDE = 768


def measure_parts(
    image: Stack, index: Index, channels: Sequence[Settings]
) -> list[WholePlane | None]:
    """For each set of coupled channels. One without data has None."""
    planes = screen(image.overview(index, crop_gap(channels)), channels).usable()
    own = [on_overview(each, image, index) for each in channels]
    return [
        measure_whole(planes[c], own[c]) if _has_data(planes[c]) else None for c in coupled(own)
    ]


def cut_open(channels: Sequence[Settings], wholes: Sequence[WholePlane | None]) -> list[Part]:
    """For a window, whose borders are open whatever those of its plane are."""
    opened = [each.replace(boundary="open") for each in channels]
    return [Part(opened[c], whole) for c, whole in zip(coupled(opened), wholes, strict=True)]


def whole_window(image: Stack) -> Tile | None:
    """The plane as one tile, if its trial run would take in all of it."""
    if math.prod(image.sides) > math.prod(_trial_sides(image)):
        return None
    return Tile.of([Span.uncut(range(side)) for side in image.sides])


def scheduled(image: Stack, index: Index, channels: Sequence[Settings]) -> list[Part]:
    """What each tile of this plane is restored with."""
    wholes, window = measure_parts(image, index, channels), _trial_window(image, index)
    data = screen(window.read(image, index), channels).usable()
    tried = [each.replace(boundary="open") for each in channels]
    for number, (c, whole) in enumerate(zip(coupled(channels), wholes, strict=True)):
        if whole and _has_data(data[c]):
            part = for_tile(Part(tried[c], whole), image, index, window)
            run = stopping_rule(part).follow(iterates(resolve(data[c], part)))
            wholes[number] = replace(whole, schedule=tuple(each.penalties for each, *_ in run))
    return cut_open(channels, wholes)


def _has_data(channels: Array) -> bool:
    return all(np.isfinite(each).any() for each in channels)


def _trial_window(image: Stack, index: Index) -> Tile:
    """A window on the median crop, each counted by its detail. It is in one piece, since every
    border slows a run down."""
    window = image.typical_window(index, _trial_sides(image))
    return Tile.of([Span.uncut(range(each.start, each.stop)) for each in window])


def _trial_sides(image: Stack) -> tuple[int, ...]:
    return (_SIDE, _SIDE) if len(image.sides) == 2 else BLOCK


def on_overview(settings: Settings, image: Stack, index: Index) -> Settings:
    """An array of angles is cut as the image is."""
    if not isinstance(settings.angle, AngleMap):
        return settings
    angles = _as_stack(settings.angle)
    own = index[: len(angles.leading)]
    angles.detail[own] = image.detail[index]
    return settings.replace(angle=angles.overview(own)[0])


def for_tile(part: Part, image: Stack, index: Index, tile: Tile) -> Part:
    channels, whole = part.channels, part.whole
    if isinstance(channels[0].angle, AngleMap):
        angles = _as_stack(channels[0].angle)
        (own,) = tile.read(angles, index[: len(angles.leading)])
        channels = [each.replace(angle=own) for each in channels]
    corner = tuple(span.window.start for span in tile.spans)
    lengths = tuple(
        n if span.far else None for n, span in zip(image.sides, tile.spans, strict=True)
    )
    return Part(channels, whole and replace(whole, lengths=lengths, corner=corner))


def _as_stack(angles: AngleMap) -> Stack:
    return Stack(angles.view()[..., None, :, :], -3, "angle array")
