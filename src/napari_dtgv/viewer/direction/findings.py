"""What the Direction widget's workers compute."""

import math
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.color import hsv2rgb

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.core.notices import Notice, Refusal, listened_to
from napari_dtgv.core.stack import LARGEST_WHOLE, Stack
from napari_dtgv.core.statistics import standardised
from napari_dtgv.corrections.fill import faded
from napari_dtgv.corrections.specimen import FLAWS, specimen_of_channels, warn_of
from napari_dtgv.direction.estimate import Direction, Estimator, estimate_direction
from napari_dtgv.direction.field import DirectionField, FieldMethod, estimate_direction_field
from napari_dtgv.direction.hough import hough_votes, masked_edges
from napari_dtgv.direction.spectrum import ANGLES
from napari_dtgv.files.table import write_table
from napari_dtgv.pipeline.layout import z_before_rows
from napari_dtgv.viewer.direction.area import Area

_ARROWS = 32  # The number of vectors along the longer side of a plane.
_BAND = 256  # The rows that are coloured at a time, since that takes 200 bytes per pixel.
_LARGEST_MAP, _LARGEST_VOLUME = 4096**2, 2**25
_PALENESS = 0.15  # This much white is mixed in, since pure blue hardly shows on black.
_FAINTEST = 0.3  # The least coherence that gets a vector in a volume.


class Hough(NamedTuple):
    """What figure 1 of the KL-DTGV² paper shows: the edges, and their votes for each line."""

    edges: Array
    votes: Array
    """The accumulator, as (distances, angles)."""
    distances: Array


class DirectionMap(NamedTuple):
    colours: Array
    vectors: Array
    """The start and the step of each vector in rows and columns, as (count, 2, 2)."""
    shares: Array
    """The histogram over `ANGLES`."""


class Checked(NamedTuple):
    """What some work found, and what it left out."""

    result: Any
    warnings: list[Notice]
    left_out: Array | None
    """A mask of the pixels of the area's plane that were left out, if there were any."""


def checked(
    work: Callable[[], Generator[None, None, Any]], area: Area | None
) -> Generator[None, None, Checked]:
    """Do some work and keep its warnings. If they name flaws, find those in the area."""
    heard: list[Notice] = []
    result, left_out = (yield from listened_to(work(), heard.append)), None
    if area and area.picture.z_axis is None and any(x.kind in FLAWS for x in heard):
        stack = Stack((plane := area.subject()).light, plane.channel_axis)
        if stack.rows * stack.columns <= _LARGEST_MAP:
            left_out = specimen_of_channels(stack.whole()[0]).left_out
    is_any = left_out is not None and left_out.any()
    return Checked(result, list(dict.fromkeys(heard)), left_out if is_any else None)


def directions(
    area: Area, methods: Sequence[Estimator]
) -> Generator[None, None, dict[Estimator, Direction]]:
    found: dict[Estimator, Direction] = {}
    plane = area.subject()
    for method in methods:
        yield
        found[method] = estimate_direction(
            plane.light, method, channel_axis=plane.channel_axis, corrections=area.corrections
        )
        if found[method].planes:  # The picture has axes of length 1, and is one plane.
            (found[method],) = found[method].planes
    return found


def direction_in_3d(area: Area) -> Generator[None, None, Direction]:
    yield
    volume = area.subject()
    light, axis = z_before_rows(volume, volume.z_axis)
    return estimate_direction(
        light, channel_axis=axis, dimensions=3, spacing=volume.voxel, corrections=area.corrections
    )


def vectors_in_3d(area: Area) -> Generator[None, None, tuple[Array, Array]]:
    """Return a vector through each cell of a volume, as (count, 2, 3) on the grid, and its colour.

    Its length shows the coherence.
    """
    yield
    volume = area.subject()
    light, axis = z_before_rows(volume, volume.z_axis)
    voxel, stack = np.array(volume.voxel), Stack(light, axis).in_dimensions(3)
    if math.prod(stack.sides) > _LARGEST_VOLUME:
        raise Refusal(
            "bad_selection", f"{size(stack.sides)} voxels are too many for this: draw a rectangle."
        )
    grey = stack.whole()[0].mean(axis=0)
    field = estimate_direction_field(
        grey, dimensions=3, spacing=voxel.tolist(), corrections=area.corrections
    )
    yield
    sides = np.rint(max(grey.shape * voxel) / _ARROWS * 2 / voxel)
    cell = np.clip(sides, 1, grey.shape).astype(int)
    counts = grey.shape // cell

    def by_cell(values: Array) -> Array:
        cut = values[*map(slice, counts * cell)].reshape(np.ravel([counts, cell], order="F"))
        return cut.transpose(0, 2, 4, 1, 3, 5).reshape(counts.prod(), -1)

    # Each stands on the brightest fibre of its cell, since most of a volume is empty.
    bright = ndimage.gaussian_filter(standardised(grey), 1)
    best = by_cell((bright - bright.min()) * field.coherence).argmax(axis=1)
    places = np.indices(counts).reshape(3, -1).T * cell + np.transpose(np.unravel_index(best, cell))
    at = tuple(places.T)
    tangents = np.transpose(unit_vector(field.angle[at], np.asarray(field.elevation)[at]))
    steps = tangents * field.coherence[at][:, None] * max(cell * voxel) / voxel
    is_fibre = (bright[at] > bright.mean()) & (field.coherence[at] > _FAINTEST)
    if not is_fibre.any():
        raise Refusal("bad_selection", "No place in this volume has a direction.")
    vectors = np.stack([places - steps / 2, steps], axis=1)
    return vectors[is_fibre], colours_in_3d(tangents[is_fibre])


def colours_in_3d(tangents: Array) -> Array:
    """Colour vectors (z, y, x) in RGB from 0 to 1: red along x, green along y, blue along z."""
    parts = np.abs(tangents[..., ::-1])
    return _PALENESS + (1 - _PALENESS) * parts / parts.max(axis=-1, keepdims=True)


def hough(area: Area) -> Generator[None, None, Hough]:
    yield
    edges = masked_edges(faded(_grey(area, LARGEST_WHOLE))[0])
    return Hough(edges, *hough_votes(edges, ANGLES))


def local(area: Area, method: FieldMethod) -> Generator[None, None, DirectionMap]:
    yield
    grey = _grey(area, _LARGEST_MAP)
    field = _field(grey, method)
    light = standardised(grey)
    low, high = np.quantile(light, [0.005, 0.995])
    light = np.clip((light - low) / (high - low or 1), 0, 1)
    bands = []
    for rows in (slice(top, top + _BAND) for top in range(0, len(grey), _BAND)):
        yield
        bands.append(colours(field.angle[rows], field.coherence[rows], light[rows]))
    return DirectionMap(np.concatenate(bands), _vectors(field), _histogram(field))


def export(
    area: Area, methods: Sequence[Estimator], method: FieldMethod, path: Path
) -> Generator[None, None, None]:
    """Write a table with a row for each angle: its share of the local directions, and each method's
    score.
    """
    found = yield from directions(area, methods)
    stack = Stack((plane := area.subject()).light, plane.channel_axis)
    shares = _histogram(_field(_specimen(stack.overview(next(stack.indices())), area), method))
    yield
    header = ["angle_degrees", f"{method}_share", *(f"{name}_score" for name in found)]
    columns = [ANGLES, shares, *(each.scores for each in found.values())]
    write_table(path, header, np.transpose(columns).tolist())


def colours(angle: Array, coherence: Array, light: Array) -> Array:
    """Colour directions in 8-bit RGB. The hue is the angle, from red at ±90° to cyan at 0°."""
    planes = np.broadcast_arrays((angle / 180 + 0.5) % 1, np.clip(coherence, 0, 1), light)
    return np.rint(255 * hsv2rgb(np.stack(planes, axis=-1))).astype(np.uint8)


def _grey(area: Area, largest: int) -> Array:
    stack = Stack((plane := area.subject()).light, plane.channel_axis)
    if stack.rows * stack.columns > largest:
        raise Refusal(
            "bad_selection",
            f"{size((stack.rows, stack.columns))} pixels are too many for this: draw a rectangle.",
        )
    return _specimen(stack.whole()[0], area)


def _specimen(channels: Array, area: Area) -> Array:
    """Return the mean of the channels, with NaN for what is not the specimen."""
    if area.corrections:
        channels, _, flaws, _ = specimen_of_channels(channels)
        warn_of(flaws)
    return channels.mean(axis=0)


def _field(grey: Array, method: FieldMethod) -> DirectionField:
    """Estimate the local directions of a plane. A missing pixel gets none."""
    field = estimate_direction_field(grey, method, corrections=False)
    return DirectionField(field.angle, field.coherence * np.isfinite(grey))


def _histogram(field: DirectionField) -> Array:
    """Return the share of the pixels at each of the `ANGLES`.

    Each pixel counts by its coherence.
    """
    bins = np.rint((field.angle - ANGLES[0]) / (ANGLES[1] - ANGLES[0])).astype(int) % len(ANGLES)
    counts = np.bincount(bins.ravel(), field.coherence.ravel(), len(ANGLES))
    return counts / (counts.sum() or 1)


def _vectors(field: DirectionField) -> Array:
    """Return a vector through the middle of each cell of a grid.

    Its length shows how well the cell's pixels agree.
    """
    side = min(max(max(field.angle.shape) // _ARROWS, 4), *field.angle.shape)
    rows, columns = (length // side for length in field.angle.shape)
    doubled = field.coherence * np.exp(2j * np.radians(field.angle))
    means = doubled[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))
    theta, lengths = np.angle(means) / 2, 0.9 * side * np.abs(means)
    steps = np.stack([-np.sin(theta) * lengths, np.cos(theta) * lengths], axis=-1)
    middles = np.moveaxis(np.indices((rows, columns)), 0, -1) * side + (side - 1) / 2
    return np.stack([middles - steps / 2, steps], axis=-2).reshape(-1, 2, 2)
