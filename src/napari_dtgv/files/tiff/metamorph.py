"""MetaMorph's two descriptions: STK, and MetaSeries, which ImageXpress writes too."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.light_path import optics_from
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import even_step, forgiving, spacing, with_steps


@forgiving
def with_stk(picture: Picture, about: dict[str, Any]) -> Picture:
    if about.get("SpatialCalibration", 1):
        across, down = (_ratio(about.get(f"{axis}Calibration")) for axis in "XY")
        picture = _calibrated(picture, across, down, about.get("CalibrationUnits"))
    depths = np.cumsum(about.get("ZDistance", [0]))
    # Each is the milliseconds since midnight.
    times = np.unwrap(np.divide(about.get("TimeCreated", [0]), 1000), period=86400)
    return _with_stack(
        picture, depths.tolist(), times.tolist(), list(about.get("Wavelengths", [0]))
    )


@forgiving
def with_metaseries(picture: Picture, file: Any) -> Picture:
    texts = (page.aspage().description for page in file.pages)
    planes = [
        tifffile.tifffile.metaseries_description_metadata(text).get("PlaneInfo", {})
        for text in texts
        if text.startswith("<MetaData>")
    ]
    first = planes[0]
    if first.get("spatial-calibration-state"):
        sizes = (first.get(f"spatial-calibration-{key}") for key in ("x", "y", "units"))
        picture = _calibrated(picture, *sizes)
    stamps = [each.get("acquisition-time-local") for each in planes]
    times = [(each - datetime.min).total_seconds() for each in stamps if isinstance(each, datetime)]
    depths, lights = ([each.get(key, 0) for each in planes] for key in ("z-position", "wavelength"))
    picture = _with_stack(picture, depths, times, lights)
    names = tuple(each.get("_IllumSetting_", "") for each in planes[: picture.length("C")])
    lens = {"na": first.get("_MagNA_"), "refractive_index": first.get("_MagRI_")}
    optics = (
        optics_from(name=name, emission_nm=each.emission_nm, **lens)
        for name, each in zip(names, picture.optics, strict=False)
    )
    return replace(picture, channel_names=names * any(names), optics=tuple(optics))


def _ratio(value: Any) -> Any:
    return value[1] and value[0] / value[1] if isinstance(value, tuple) else value


def _calibrated(picture: Picture, across: Any, down: Any, unit: Any) -> Picture:
    sizes = {"X": spacing(across, unit), "Y": spacing(down, unit)}
    return with_steps(picture, {axis: size for axis, size in sizes.items() if size and size.unit})


def _with_stack(
    picture: Picture, depths: Sequence[float], times: Sequence[float], lights: Sequence[float]
) -> Picture:
    """Name a stack's axis after what changes between planes: the light, the depth or the time."""
    if picture.axes[0] not in "YCS":
        count, depth = picture.data.shape[0], even_step(depths, "µm")
        # A focus that drifts, or that is corrected, does not move one way.
        focused = bool(np.all(np.diff(depths) > 0) or np.all(np.diff(depths) < 0))
        timed = len(set(times)) == count and not focused
        axis = "C" if len(set(lights)) == count else "T" if timed else "Z"
        picture = replace(picture, axes=axis + picture.axes[1:])
        picture = with_steps(picture, {"Z": depth, "T": even_step(times, "s")})
    optics = (optics_from(emission_nm=each) for each in lights[: picture.length("C")])
    return replace(picture, optics=tuple(optics))
