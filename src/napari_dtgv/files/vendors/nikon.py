"""Read ND2."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import optics_from
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import (
    even_step,
    forgiving,
    hex_colour,
    separated,
    spacing,
    what_is_there,
    with_steps,
)
from napari_dtgv.files.lazy import MOST_PACKED, OpenFile, Window, from_frames

_APART = "PU"  # Stage positions, and loops of an unknown kind.
_TIMED = 20  # So many time points give the time step.


def images(path: Path) -> list[Callable[[], Picture]]:
    held = OpenFile(nd2.ND2File(path))
    with held.used() as file:
        sizes, attributes = dict(file.sizes), file.attributes
        loops = {axis: length for axis, length in sizes.items() if axis not in "CYXS"}
        leading, frame = tuple(loops.values()), tuple(sizes.values())[len(loops) :]
        taken = min(attributes.sequenceCount, math.prod(leading))
        packing = MOST_PACKED if attributes.compressionType or file.is_legacy else 1
        needed = max(taken, 1) * math.prod(frame) * file.dtype.itemsize
        if min(frame, default=0) < 1 or needed > packing * path.stat().st_size:
            raise EOFError("its header claims more pixels than it holds")

        def read(place: tuple[int, ...], window: Window) -> Array | int:
            number = int(np.ravel_multi_index(place, leading)) if leading else 0
            with held.used() as file:
                return (
                    file.read_frame(number).reshape(frame)[window].copy() if number < taken else 0
                )

        data = from_frames(leading, frame, file.dtype, read)
        # NIS-Elements stores blue first, and nd2 leaves it so.
        whole = Picture(data[..., ::-1] if "S" in sizes else data, "".join(sizes))
        whole, names = _described(whole, file, loops, taken), _position_names(file)
    present = Picture(np.arange(math.prod(leading)).reshape(leading) < taken, "".join(loops))
    pictures = separated(whole, _APART)
    if len(names) == len(pictures):
        pictures = [replace(each, name=name) for each, name in zip(pictures, names, strict=True)]
    return [
        partial(what_is_there, picture, np.asarray(there.data), "the run was stopped early")
        for picture, there in zip(pictures, separated(present, _APART), strict=True)
        if there.data.any()
    ]


@forgiving
def _described(picture: Picture, file: Any, loops: dict[str, int], taken: int) -> Picture:
    channels = [] if file.is_legacy else file.metadata.channels or []
    if not channels:
        return picture
    volume = channels[0].volume
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {axis: spacing(size, "µm") for axis, size, calibrated in sizes if calibrated}
    picture = with_steps(picture, steps | {"T": _time_step(file, loops, taken)})
    return replace(
        picture,
        channel_names=tuple(each.channel.name for each in channels),
        notes=file.text_info.get("description", ""),
        channel_colours=tuple(hex_colour(*each.channel.color[:3]) for each in channels),
        optics=tuple(
            optics_from(
                *each.microscope.modalityFlags,
                name=each.channel.name,
                immersion=each.microscope.objectiveName,
                na=each.microscope.objectiveNumericalAperture,
                emission_nm=each.channel.emissionLambdaNm,
                excitation_nm=each.channel.excitationLambdaNm,
                refractive_index=each.microscope.immersionRefractiveIndex,
            )
            for each in channels
        ),
    )


def _time_step(file: Any, loops: dict[str, int], taken: int) -> Spacing | None:
    """Return the time step that was asked for if the microscope kept to it, and otherwise the step
    it took.
    """
    if "T" not in loops:
        return None
    timed = next(each.parameters for each in file.experiment if each.type.endswith("TimeLoop"))
    period, *others = {each.periodMs / 1000 for each in getattr(timed, "periods", [timed])} or {0}
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    frames = map(file.frame_metadata, range(0, taken, stride)[: min(loops["T"], _TIMED)])
    step = even_step([each.channels[0].time.relativeTimeMs / 1000 for each in frames], "s")
    if step is None or math.isclose(step.size, period, rel_tol=0.05):
        step = spacing(period, "s")
    return None if others else step


def _position_names(file: Any) -> list[str]:
    loops = (each for each in file.experiment if each.type == "XYPosLoop")
    return [point.name or "" for each in loops for point in each.parameters.points]
