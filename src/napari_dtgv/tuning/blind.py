"""Estimate the PSF from the image itself."""

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array, warn, warnings_sent_to
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.engine.screening import screen
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.formulas import gaussian
from napari_dtgv.optics.psf import prepare_psf
from napari_dtgv.optics.sharpness import gaussian_width, rings_of
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.policy import Policy
from napari_dtgv.tuning.too_wide import NARROWEST

_LEAN = 0.97  # A PSF that is too narrow leaves a little blur. One too wide draws false detail.
_SCALES = 1, 0.82, 0.67, 0.55
_SLIGHT = 0.03  # A share of the error that chance may give.
_PLANES, _GAP = 7, 16

_T = TypeVar("_T")


def estimated_psf(stack: Stack, channel: int, camera: Camera | None = None) -> Array | None:
    """A Gaussian, or with a warning None."""
    with warnings_sent_to(lambda _: None):  # A restoration gives them again.
        sigma = _sigma(_sharpest_plane(stack, channel), camera)
    if sigma >= NARROWEST:
        return gaussian(round(sigma, 2))
    where = "this image" if stack.channels == 1 else f"channel {channel + 1}"
    warn(f"No blur could be measured in {where}, so only noise is removed. Give the PSF, if known.")
    return None


def _sharpest_plane(stack: Stack, channel: int) -> Array:
    """Of a few from all over the stack."""

    def detail(plane: Array) -> float:
        if not np.isfinite(plane).any():
            return -1
        whole = fill_missing(plane).astype(float)
        return float(np.var(ndimage.uniform_filter(whole, 5) - ndimage.uniform_filter(whole, 13)))

    indices = list(stack.indices())
    spread = np.unique(np.linspace(0, len(indices) - 1, _PLANES).round().astype(int))
    return max((stack.overview(indices[n], _GAP)[channel] for n in spread), key=detail)


def _sigma(plane: Array, camera: Camera | None) -> float:
    """The spectrum gives a width, and the model narrows it where that was the specimen's own."""
    if not np.isfinite(plane).any():
        return 0
    calibrated = calibrate(plane, Settings(model="tgv", camera=camera))
    settings = calibrated.settings
    assert settings.camera
    rings = rings_of(screen(plane[None], [settings]).usable()[0], settings.camera)
    sigma = min(_LEAN * gaussian_width(rings), min(plane.shape) / 8) if rings else 0
    if sigma < NARROWEST or not calibrated.noisy:
        return sigma if calibrated.noisy else 0
    settings = settings.replace(psf=prepare_psf(gaussian(sigma), plane.shape))
    usable = screen(plane[None], [settings]).usable()
    search = Policy(usable, [calibrated._replace(settings=settings)]).new_search(quick=False)
    _to_its_end(search.run([[{"model": "tgv"}]], weigh=True, finish=False))
    gains = [
        max(_to_its_end(search.narrower(scale, octaves)).gain for octaves in (-0.5, 0.5))
        for scale in _SCALES[1:]
    ]
    scale = _SCALES[np.argmax([_SLIGHT, *gains] - _SLIGHT / 2 * np.arange(len(_SCALES)))]
    # If even the narrowest was best, what little is left may be the specimen's own too.
    return 0 if scale == _SCALES[-1] and sigma * scale < 0.9 else sigma * scale


def _to_its_end(work: Generator[Any, None, _T]) -> _T:
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
