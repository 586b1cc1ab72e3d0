"""The camera's calibration frames: a flat field, and a frame taken in the dark."""

from typing import Any

import numpy as np

from napari_dtgv.core.angle_map import StoredArray
from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.stack import Stack

_LEAST_SENSITIVITY = 0.05  # Dividing by less would leave nothing but noise.
_NORMALISED = 0.5, 2  # A flat field whose median lies here has had its dark frame taken off.


def frames_for(values: Any, name: str, image: Stack) -> list[StoredArray]:
    """Return a calibration frame for each channel, given one for all or one for each.

    Several exposures along leading axes are averaged.
    """
    frames, plane = as_numbers(values, name), (image.rows, image.columns)
    has_channels = image.channels > 1 and frames.ndim > 2
    if has_channels and frames.shape[-3:] == (*plane, image.channels):
        frames = np.moveaxis(frames, -1, -3)
    if frames.shape[-2:] != plane:
        raise Refusal(
            "bad_frames",
            f"{name} ({size(frames.shape)}) must be as large as a plane of the image "
            f"({size(plane)}): take it with the same binning and region of the camera.",
        )
    count = image.channels if has_channels and frames.shape[-3] == image.channels else 1
    means = frames.reshape(-1, count, *plane).mean(axis=0, dtype=float)
    if not all(np.isfinite(each).any() for each in means):
        raise Refusal("bad_frames", f"{name} has no usable pixel: all are NaN or infinite.")
    stored = [StoredArray.of(each) for each in means]
    return stored if count > 1 else stored * image.channels


def sensitivity_of(flat: Array, dark: Array | float) -> Array:
    """Return each pixel's sensitivity, with a mean of 1. `dark` is the frame or the level."""
    level = np.nanmedian(flat)
    is_normalised = _NORMALISED[0] <= level <= _NORMALISED[1] and level <= np.nanmedian(dark)
    light = flat if is_normalised else flat - dark
    if not np.nanmedian(light) > 0:
        raise Refusal(
            "bad_frames", "The flat field is no brighter than the dark. Were the two swapped?"
        )
    is_seeing = np.isfinite(light) & (light > _LEAST_SENSITIVITY * np.nanmedian(light))
    return np.where(is_seeing, light / light[is_seeing].mean(dtype=float), np.nan).astype("f4")
