"""The background of a volume, and the bound above it that makes deblurring so much better.

Haze lies over all of a widefield stack, so its darkest part is above the background. A first
restoration takes that haze away, and what is then left between the fibres is the background.
"""

import math
from collections import deque
from itertools import islice

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.engine.resolve import resolve
from napari_dtgv.engine.whole_plane import Part
from napari_dtgv.models import MODELS, iterates
from napari_dtgv.noise.fill import without_fill
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.calibrate import Calibrated
from napari_dtgv.tuning.sample import take_sample
from napari_dtgv.tuning.weight import guess

_ITERATIONS = 12
# Of the voxels lie below the estimate. Too low leaves room for dark shells, and too high cuts off.
_SHARE = 0.3
_MOST_CUT = 0.03  # Of the range. A specimen that fills the volume has no such empty share.


def with_background(volume: Array, channel: Calibrated, crops: Array | None = None) -> Calibrated:
    """With the background, where it is open, and the floor. Nothing is left to do for a plane.

    Where `volume` is only a block of the image, the plane of `crops` holds its darkest part.
    """
    settings = channel.settings
    is_bounded = settings.dimensions == 3 and settings.psf and settings.noise == "auto"
    if settings.background is not None and (settings.floor is not None or not is_bounded):
        return channel
    if not math.isfinite(settings.shift) or not np.isfinite(volume).any():
        return channel._replace(settings=settings.replace(background=settings.background or 0))
    assert settings.camera
    darkest = _darkest_level(as_plane(volume) if crops is None else without_fill(crops))
    if settings.background is None:
        level = max(min(_level(volume, settings), darkest), -settings.shift)
        found = {"background": max(level, 0), "floor": min(level, 0), "background_estimated": True}
        return channel._replace(settings=settings.replace(**found))
    if settings.background > darkest + settings.camera.noise_at(darkest):
        warn(
            f"The background of {settings.background:g} is above the darkest part of the image "
            f"({darkest:.4g}), so faint structure is cut off. Lower it, or leave it automatic."
        )
    # A background below the level of no light cannot hold the camera's offset, so that stays.
    floor = max(-settings.shift - settings.background, 0)
    return channel._replace(settings=settings.replace(floor=floor))


def _darkest_level(plane: Array) -> float:
    """The mean of its darkest areas."""
    known = np.isfinite(plane)
    origin = float(finite_values(plane).min())
    total, share = (
        ndimage.uniform_filter(each, 15, output=float)
        for each in (np.where(known, plane - origin, 0), known * 1.0)
    )
    counted = share >= 0.6 * share.max()
    return origin + float(np.quantile(total[counted] / share[counted], 0.002))


def _level(volume: Array, settings: Settings) -> float:
    tgv = MODELS["tgv"]
    plain = settings.replace(model="tgv", background=0, solver="admm", **tgv.parameters)
    # Without what a search adds, so that stored settings find the same level again.
    plain = plain.replace(
        **dict.fromkeys(["angle", "elevation", "cross_weight", "pedestal", "axial_weight"])
    )
    (block,), _, changes = take_sample(volume[None], [plain])
    plain = plain.replace(fidelity=guess(block, plain).fidelity / 3, **changes)
    (pilot,) = deque(islice(iterates(resolve(block[None], Part([plain]))), _ITERATIONS), maxlen=1)
    smooth = ndimage.gaussian_filter(fill_missing(pilot.image[0]), (1, 2, 2))
    low, level, high = np.quantile(smooth[np.isfinite(block)], [0.02, _SHARE, 0.999])
    return float(min(level, low + _MOST_CUT * (high - low)))
