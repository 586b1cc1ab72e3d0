"""`trace_fibres`: every fibre of each plane or volume, channel and region."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array, positive
from napari_dtgv.core.geometry import voxel_for
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.notices import Refusal, ignore, listened_to, naming_channel, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work, completed, reported_as
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.core.statistics import noise_residual
from napari_dtgv.corrections.fill import without_fill
from napari_dtgv.corrections.specimen import specimen_of, warn_of
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.measure.regions import Mask
from napari_dtgv.measure.specimen import as_measured
from napari_dtgv.measure.tracing.fibre import Fibre
from napari_dtgv.measure.tracing.ridges import busiest_block
from napari_dtgv.measure.tracing.scene import Scene, fibres_in
from napari_dtgv.pipeline.results import Result

_WHITE = 1.4  # Between every second pixel, white noise is less than so many times as rough.
_BYTES = {2: 110, 3: 36}  # Tracing takes at most so many bytes for each pixel, and for each voxel.


class Tracing(NamedTuple):
    """The fibres of one channel of a plane or a volume."""

    plane: int
    channel: int
    fibres: list[Fibre]
    areas: dict[int, int]
    """The number of pixels with data in each region, by its label."""


def trace_fibres(
    image: ArrayLike | Result,
    labels: ArrayLike | None = None,
    *,
    width: float | None = None,
    dark: bool = False,
    raw: ArrayLike | None = None,
    dimensions: int = 2,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    stripes: float | Literal["auto"] | None = None,
    corrections: bool = True,
) -> list[Fibre]:
    """Trace each fibre through its crossings, and measure it. The longest of a plane come first.

    Args:
        image: A plane, or any stack of planes or of volumes. It may be a restoration.
        labels: Whole numbers that mark regions, as for `measure_alignment`. A fibre is cut where it
            leaves one.
        width: A hint of the fibres' FWHM, in pixels. By default it is found.
        dark: Whether the fibres are darker than their ground.
        raw: The image that `image` was restored from. It gives the evidence and the raw width.
            Without it the evidence is that of `image`, if that has a camera's noise.
        dimensions: 3 traces each volume, whose z is the last axis before the rows.
        spacing: The sides (z, y, x) of a voxel, in any unit. By default they are equal.
        channel_axis: The axis of the channels, if there is one.
        stripes: `auto` or an angle, to remove stripes first, as `remove_stripes` does.
        corrections: Whether to leave out what is not the specimen, such as a scale bar.
    """
    arguments: dict[str, Any] = locals() | {"is_restored": isinstance(image, Result)}
    arguments["image"] = image.image if isinstance(image, Result) else image
    return [fibre for each in completed(tracings(**arguments)) for fibre in each.fibres]


def tracings(
    image: Any, labels: Any = None, width: float | None = None, dark: bool = False, raw: Any = None,
    dimensions: int = 2, spacing: Sequence[float] | None = None, channel_axis: int | None = None,
    stripes: Any = None, corrections: bool = True, is_restored: bool = False,
) -> Work[list[Tracing]]:  # fmt: skip
    """Do the work of `trace_fibres`. An image that `is_restored` gives no evidence of its own."""
    voxel = np.array(voxel_for(dimensions, spacing))[-dimensions:]
    steps, width = voxel / voxel[-1], None if width is None else positive(width, "width")
    stack = Stack(image, channel_axis).in_dimensions(dimensions)
    if width and width > min(stack.rows, stack.columns):
        raise Refusal(
            "bad_argument", f"The width ({width:g}) must be in pixels, and fit the image."
        )
    regions = None if labels is None else Mask(labels, stack, "labels")
    given = [stack] if raw is None else [stack, stack.like(raw, "raw")]
    needed = math.prod(stack.sides) * (_BYTES[dimensions] + 8 * stack.channels * len(given))
    check_memory(needed, "Trace a part of the image.")
    stripes, stacks, found = checked_angle(stripes, "stripes"), [], list[Tracing]()
    for each in given:
        work = as_measured(each, corrections and dimensions == 3, stripes)
        # Both images have the same flaws, so those of the last are named.
        stacks.append((yield from work if each is given[-1] else listened_to(work, ignore)))
    for index, channel in ((i, c) for i in stack.indices() for c in range(stack.channels)):
        progress = Progress("Tracing", len(found), stack.count * stack.channels)
        yield progress
        listener, place = naming_channel(channel, stack.channels), stack.number(index)
        with warnings_sent_to(listener):
            scenes = [_scene(each, index, channel, dark, corrections) for each in stacks]
        own = regions.read(index, tuple(slice(0, n) for n in stack.sides)) if regions else None
        source = scenes[-1] if raw is not None or _is_raw(scenes[0], is_restored) else None
        tracing = fibres_in(scenes[0], source, own, steps, width, plane=place, channel=channel)
        fibres = yield from reported_as(listened_to(tracing, listener), progress)
        found.append(Tracing(place, channel, fibres, _areas(scenes[0].known, own)))
    return found


def _scene(stack: Stack, index: Index, channel: int, dark: bool, corrections: bool) -> Scene:
    """Read one channel, and leave out of it what the alignment leaves out."""
    image = stack.read(index)[channel]
    if image.ndim == 3:
        return Scene.of(without_fill(image), dark)
    specimen = specimen_of(image, corrections)
    warn_of(specimen.flaws)
    return Scene.of(specimen.plane, dark)


def _is_raw(scene: Scene, is_restored: bool) -> bool:
    """Tell whether an image is as a camera recorded it: in steps, or with noise that is white.

    What a restoration leaves of the noise is smooth, and would pass for a far better camera's.
    """
    if is_restored or scene.noise.camera is None:
        return False
    sample = busiest_block(scene.values)
    if 2 * len(np.unique(sample)) < sample.size:
        return True
    fine, coarse = (np.median(np.abs(noise_residual(sample[..., ::n, ::n]))) for n in (1, 2))
    return bool(coarse < _WHITE * fine)


def _areas(known: Array, labels: Array | None) -> dict[int, int]:
    if labels is None:
        return {0: int(known.sum())}
    names, counts = np.unique(labels[known & (labels != 0)], return_counts=True)
    return dict(zip(names.tolist(), counts.tolist(), strict=True))
