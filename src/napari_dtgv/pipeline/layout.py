"""Which axes of an image are restored together: those of a plane or a volume, and perhaps time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_dtgv.core.checks import size
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.notices import Refusal, Remedy, warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.stack import Stack
from napari_dtgv.optics.from_file import missing_step
from napari_dtgv.plan import Layout
from napari_dtgv.settings import Settings

_SAME_PROPORTIONS = 0.02  # Voxels are alike within this share, by which files round their sizes.


def shared_layout(
    settings: Settings, channels: Sequence[Settings], asked: int | None, planes: Stack
) -> Layout:
    """Settle the layout that all channels share. `asked` is the dimensions that the caller gave."""
    deep = [each.psf.values.shape for each in channels if each.psf and each.psf.values.ndim == 3]
    if deep and asked == 2:
        raise Refusal(
            "bad_argument",
            f"The PSF ({size(deep[0])}) is 3D: for dimensions=2, give one plane of it.",
        )
    dimensions, axis = 3 if deep else settings.dimensions, settings.time_axis
    if dimensions == 2 and settings.elevation is not None:
        raise Refusal("bad_argument", "elevation is for a volume: give a 3D PSF, or dimensions=3.")
    if dimensions == 2 and settings.spacing:
        remedy = "For 3D, give a 3D PSF or dimensions=3."
        warn("spacing_unused", "spacing has no effect plane by plane.", remedy)
    if axis is not None:
        axis = axis + len(planes.shape) if axis < 0 else axis
        if axis not in planes.leading_axes:
            raise Refusal(
                "bad_argument",
                f"time_axis must be an axis of the image ({size(planes.shape)}) other than its "
                f"rows, its columns and its channels, not {settings.time_axis}.",
            )
        if dimensions == 3 and planes.leading_axes == [axis]:
            raise Refusal(
                "bad_argument",
                f"Beside its time axis, the image ({size(planes.shape)}) has no z axis.",
            )
    voxels = (each.microscope.spacing_nm for each in channels if each.microscope)
    spacing = settings.spacing or next(voxels, None)
    return Layout(dimensions, spacing if dimensions == 3 else None, axis)


def layout_of(
    picture: Picture, psf: Any, arguments: Mapping[str, Any], across_time: bool = False
) -> dict[str, Any]:
    """Return the arguments of `check` that a file's or a layer's own axes and voxel size supply."""
    stored, found = arguments.get("settings") or Settings(), dict[str, Any]()
    stacked = [n for n, axis in enumerate(picture.axes) if axis not in f"CS{picture.plane}"]
    stacked = [n for n in stacked if picture.data.shape[n] > 1]
    psfs = psf if isinstance(psf, list | tuple) else [psf]
    dimensions = arguments.get("dimensions") or stored.dimensions
    if dimensions == 3 or any(np.ndim(each) == 3 for each in psfs):
        unnamed = [n for n in stacked if picture.axes[n] != "T" and picture.plane == "YX"]
        if not unnamed:
            raise Refusal(
                "bad_argument", f"3D needs a z stack, but the image's axes are {picture.axes}."
            )
        found["z_axis"] = unnamed[-1] if picture.z_axis is None else picture.z_axis
        stacked.remove(found["z_axis"])
        if arguments.get("spacing") is None:
            found["spacing"] = _spacing(picture, stored)
        else:
            _warn_if_overridden(picture, checked_spacing(arguments["spacing"]))
    if (across_time or stored.time_axis is not None) and arguments.get("time_axis") is None:
        found["time_axis"] = _time_axis(picture, stacked)
    return found


def z_before_rows(picture: Picture, z_axis: int | None) -> tuple[Any, int | None]:
    """Return the pixels with z moved just before the rows, and where the channel axis then is."""
    if z_axis is None:
        return picture.light, picture.channel_axis
    own = [z_axis, *map(picture.axes.index, "YX")]
    order = [*(axis for axis in range(len(picture.axes)) if axis not in own), *own]
    channels = None if picture.channel_axis is None else order.index(picture.channel_axis)
    return picture.light.transpose(order), channels


def _spacing(picture: Picture, stored: Settings) -> tuple[float, float, float] | None:
    """Return the picture's voxel, unless the settings were chosen for a voxel of their own."""
    voxel = picture.voxel
    if not stored.spacing and not any(each.fidelity for each in stored.channels or [stored]):
        if voxel is None:
            raise missing_step()
        return voxel
    if voxel and not _are_alike(voxel, stored.spacing or (1, 1, 1)):
        warn(
            "other_voxels",
            "The settings are for voxels of other proportions, so their PSF may not fit here.",
            "Let it have settings of its own.",
        )
    return stored.spacing


def _warn_if_overridden(picture: Picture, given: Sequence[float]) -> None:
    if picture.voxel and not _are_alike(picture.voxel, given):
        own, used = (voxel[0] / voxel[2] for voxel in (picture.voxel, given))
        warn(
            "spacing_overridden",
            f"The file's own z step is {own:.3g} times its pixel size, but the spacing that was "
            f"given overrides that with {used:.3g} times.",
            Remedy.OMIT_SPACING,
        )


def _are_alike(first: Sequence[float], second: Sequence[float]) -> bool:
    proportions = np.divide(first, first[2]), np.divide(second, second[2])
    return np.allclose(*proportions, rtol=_SAME_PROPORTIONS)


def _time_axis(picture: Picture, stacked: list[int]) -> int:
    if "T" in picture.axes and "T" not in picture.plane:
        return picture.axes.index("T")
    if len(stacked) != 1:
        raise Refusal("bad_argument", f"The image has no time axis: its axes are {picture.axes}.")
    if picture.axes[stacked[0]] == "Z":
        warn("z_as_time", "The image has no time axis, so its z axis is taken for time.")
    return stacked[0]
