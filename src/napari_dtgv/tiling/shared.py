"""Make the tiles of a plane keep step.

A run stops a little short of its minimum. Tiles that each chose their own penalties and their own
end would stop short by different amounts, and differ by a few percent in single pixels. So the
plane is rehearsed on a window, and every tile repeats that run.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.stack import CROP, Index, Stack
from napari_dtgv.engine.run import groups
from napari_dtgv.engine.whole_plane import scenes_of
from napari_dtgv.models import MODELS
from napari_dtgv.noise.flaws import usable
from napari_dtgv.settings import AngleMap, Scene, Settings
from napari_dtgv.tiling.tiles import Span, Tile
from napari_dtgv.tuning.sample import crop_gap
from napari_dtgv.tuning.survey import median_by_weight

_SIDE = 768


def rehearsed(image: Stack, index: Index, channels: Sequence[Settings]) -> list[Settings]:
    """The settings of this plane's tiles, each with its `scene`."""
    scenes, stage, result = plane_scenes(image, index, channels), _stage(image, index), []
    sample = np.stack(list(map(usable, stage.read(image, index), channels)))
    is_whole = sample.shape[1:] == (image.rows, image.columns)
    for group in groups(channels):
        own = list(map(as_part_of, channels[group], scenes[group]))
        if all(scenes[group]) and _has_data(sample[group]):
            boundary = channels[0].boundary if is_whole else "open"
            tried = [for_tile(s.replace(boundary=boundary), image, index, stage) for s in own]
            penalties = _penalties(sample[group], tried)
            own = [s.replace(scene=replace(s.scene, penalties=penalties)) for s in own if s.scene]
        result += own
    return result


def plane_scenes(image: Stack, index: Index, channels: Sequence[Settings]) -> list[Scene | None]:
    """Of each channel. One without data has none."""
    overview = image.overview(index, crop_gap(channels))
    planes, scenes = np.stack(list(map(usable, overview, channels))), list[Scene | None]()
    for group in groups(channels):
        own = [on_overview(each, image, index) for each in channels[group]]
        scenes += scenes_of(planes[group], own) if _has_data(planes[group]) else [None] * len(own)
    return scenes


def as_part_of(settings: Settings, scene: Scene | None) -> Settings:
    """For a window, whose borders are cuts whatever those of its plane are."""
    return settings.replace(boundary="open", scene=scene)


def _has_data(planes: Array) -> bool:
    return bool(np.isfinite(planes).any(axis=(1, 2)).all())


def _stage(image: Stack, index: Index) -> Tile:
    """A small plane, or a window on the median crop, each counted by its detail. It is in one
    piece, since every border slows a run down."""
    lengths, detail = (image.rows, image.columns), image.detail[index]
    middle = np.unravel_index(median_by_weight(detail.ravel() ** 2), detail.shape)
    side = max(lengths) if image.rows * image.columns <= _SIDE**2 else _SIDE
    spans = []
    for cell, length in zip(middle, lengths, strict=True):
        start = max(min(int(cell) * CROP, length - side), 0)
        spans.append(Span(*[range(start, min(start + side, length))] * 3))
    return Tile(*spans)


def on_overview(settings: Settings, image: Stack, index: Index) -> Settings:
    """An array of angles is cut as the image is."""
    if not isinstance(settings.angle, AngleMap):
        return settings
    angles = _as_stack(settings.angle)
    own = index[: len(angles.leading)]
    angles.detail[own] = image.detail[index]
    return settings.replace(angle=angles.overview(own)[0])


def for_tile(settings: Settings, image: Stack, index: Index, tile: Tile) -> Settings:
    if isinstance(settings.angle, AngleMap):
        angles = _as_stack(settings.angle)
        settings = settings.replace(angle=tile.read(angles, index[: len(angles.leading)])[0])
    if settings.scene is None:
        return settings
    corner = tile.rows.window.start, tile.columns.window.start
    wholes = (image.rows if tile.rows.far else None, image.columns if tile.columns.far else None)
    scene = replace(settings.scene, wholes=wholes, corner=corner)
    return settings.replace(scene=scene)


def _penalties(planes: Array, channels: list[Settings]) -> tuple[tuple[float, ...], ...]:
    settings, rows = channels[0], []
    iterates = MODELS[settings.model].iterates(planes, channels)
    for iterate in islice(iterates, settings.max_iterations):
        rows.append(iterate.penalties)
        if iterate.record.unrest <= (settings.tolerance or 0):
            break
    return tuple(rows)


def _as_stack(angles: AngleMap) -> Stack:
    return Stack(angles.view()[..., None, :, :], -3, "angle array")
