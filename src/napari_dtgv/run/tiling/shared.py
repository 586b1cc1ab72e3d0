"""What the tiles of a plane share, so that they leave no seams.

A run stops a little short of its minimum. Tiles that each chose their own penalties and their own
end would stop short by different amounts, and differ by a few percent in single pixels. So one
window of the plane has a trial run, and every tile follows the schedule of that run. A plane that
is no larger than that window needs no tiles.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_dtgv.core.angle_map import AngleMap
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.spans import Span
from napari_dtgv.core.stack import BLOCK, Index, Stack
from napari_dtgv.plan.channel import ChannelPlan, with_open_borders
from napari_dtgv.plan.footprint import coupled, crop_gap
from napari_dtgv.plan.regulariser import ModelDirection
from napari_dtgv.run.engine.driver import drive
from napari_dtgv.run.engine.posing import pose
from napari_dtgv.run.engine.screening import screen
from napari_dtgv.run.engine.whole_plane import Part, WholePlane, measure_whole
from napari_dtgv.run.tiling.tiles import Tile

# The trial window is half as wide as a default tile, so it costs a quarter of one.
_TRIAL_SIDE = 768
_PREPARING = Progress("Preparing the tiles")


def measure_parts(
    image: Stack, index: Index, channels: Sequence[ChannelPlan]
) -> list[WholePlane | None]:
    """Measure a plane for each group of coupled channels. A group without data gets None."""
    planes = screen(image.overview(index, crop_gap(channels)), channels).usable()
    directions = (direction_on_overview(c.regulariser.direction, image, index) for c in channels)
    cut = [c.with_regulariser(direction=d) for c, d in zip(channels, directions, strict=True)]
    return [
        measure_whole(planes[group], cut[group]) if _has_data(planes[group]) else None
        for group in coupled(cut)
    ]


def window_parts(
    channels: Sequence[ChannelPlan], wholes: Sequence[WholePlane | None]
) -> list[Part]:
    """Group the channels of a window that is cut from a plane with these measures."""
    opened = with_open_borders(channels)
    return [Part(opened[c], whole) for c, whole in zip(coupled(opened), wholes, strict=True)]


def whole_window(image: Stack) -> Tile | None:
    """Return the plane as one tile, if its trial run would take in all of it anyway."""
    if math.prod(image.sides) > math.prod(_trial_sides(image)):
        return None
    return Tile.of([Span.uncut(range(side)) for side in image.sides])


def scheduled(image: Stack, index: Index, channels: Sequence[ChannelPlan]) -> Work[list[Part]]:
    """Make the trial run of a plane, and return the parts that all of its tiles share."""
    parts = window_parts(channels, measure_parts(image, index, channels))
    yield _PREPARING
    window = _trial_window(image, index)
    data = screen(window.read(image, index), channels).usable()
    for number, (group, part) in enumerate(zip(coupled(channels), parts, strict=True)):
        if part.whole is None or not part.channels[0].method.adapts or not _has_data(data[group]):
            continue
        problem = yield from pose(data[group], for_tile(part, image, index, window))
        schedule = []
        for step in drive(problem, part.channels[0].stopping):
            schedule.append(step.iterate.penalties)
            yield step.progress(_PREPARING.words)
        del problem, step  # The next group needs the memory.
        parts[number] = part._replace(whole=replace(part.whole, schedule=tuple(schedule)))
    return parts


def _has_data(channels: Array) -> bool:
    return all(np.isfinite(each).any() for each in channels)


def _trial_window(image: Stack, index: Index) -> Tile:
    """Pick a typical window of the plane. It is in one piece, since every border slows a run."""
    window = image.typical_window(index, _trial_sides(image))
    return Tile.of([Span.uncut(range(each.start, each.stop)) for each in window])


def _trial_sides(image: Stack) -> tuple[int, ...]:
    return (_TRIAL_SIDE, _TRIAL_SIDE) if len(image.sides) == 2 else BLOCK


def direction_on_overview(direction: ModelDirection, image: Stack, index: Index) -> ModelDirection:
    """Cut an array of angles as the image's overview is cut. Any other direction stays as it is."""
    if not isinstance(direction, AngleMap):
        return direction
    angles = _as_stack(direction)
    own = index[: len(angles.leading)]
    detail = {own: image.detail[index]} if index in image.detail else {}
    return AngleMap.of(angles.with_detail(detail).overview(own)[0])


def for_tile(part: Part, image: Stack, index: Index, tile: Tile) -> Part:
    """Return the part as one tile takes it: with the tile's place, and its piece of any angles."""
    channels, direction = part.channels, part.channels[0].regulariser.direction
    if isinstance(direction, AngleMap):
        angles = _as_stack(direction)
        (own,) = tile.read(angles, index[: len(angles.leading)])
        channels = [each.with_regulariser(direction=AngleMap.of(own)) for each in channels]
    corner = tuple(span.window.start for span in tile.spans)
    axes = zip(image.sides, tile.spans, strict=True)
    lengths = tuple(length if span.far else None for length, span in axes)
    return Part(channels, part.whole and replace(part.whole, lengths=lengths, corner=corner))


def _as_stack(angles: AngleMap) -> Stack:
    return Stack(angles.view()[..., None, :, :], -3, "angle array")
