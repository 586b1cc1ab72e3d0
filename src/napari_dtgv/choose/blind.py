"""Estimate the PSF from the image itself."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.by_search import SearchPolicy
from napari_dtgv.choose.calibrate import calibrate
from napari_dtgv.choose.request import ChannelRequest
from napari_dtgv.choose.too_wide import NARROWEST
from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import ignore, listened_to, warn
from napari_dtgv.core.progress import Progress, Work, reworded
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.formulas import gaussian
from napari_dtgv.optics.forward import Forward
from napari_dtgv.optics.psf import Psf, prepare_psf
from napari_dtgv.optics.sharpness import gaussian_width, rings_of
from napari_dtgv.run.engine.screening import screen

# The spectrum's width is multiplied by this. A PSF that is too narrow only leaves a little blur,
# but one that is too wide draws false detail.
_SAFETY_FACTOR = 0.97
_WIDEST_SHARE = 1 / 8  # σ is at most this share of the image's side, so that the PSF fits into it.
_STEP = 0.82  # Each narrower PSF that is tried has this share of the width of the one before.
_OCTAVES = -0.5, 0.5  # It is tried at these weights around the expected one.
# In the `blurs` benchmark, a narrower PSF lowers the estimated error by up to 0.13 even where the
# width is right. So only a gain above this share shows that the width is the specimen's own.
_SURE_GAIN = 0.15
# Below that, the width shrinks by this multiple of the gain, since too wide a PSF costs the most.
_SHRINKAGE = 2.3
_CHANCE_GAIN = 0.015  # Each further step must earn this much more.
_FIRST_STEPS = 3  # So many are always tried, and more only while the last one is the best.
_DOUBTFUL_SIGMA = 0.9  # If the narrowest PSF still wins below this σ, no blur is claimed.
_PLANES_COMPARED = 7  # Of a stack. One of so many, evenly spaced, is near enough to the focus.
_CROP_GAP = 16  # Missing pixels between the crops of a large plane: room for a σ of about 4.
_DETAIL_BOXES = 5, 13  # Detail is the difference of two means, whose boxes average noise away.

_ESTIMATING = Progress("Estimating the blur")


def with_estimated_psf(asked: ChannelRequest, image: Stack, channel: int) -> Work[ChannelRequest]:
    """Estimate the blur of one channel, if its request asks for that."""
    if not asked.estimates_psf:
        return asked
    kernel = yield from estimated_psf(image.in_dimensions(2), channel, asked.camera)
    dimensions = asked.forward.dimensions
    if kernel is not None and dimensions == 3:
        warn(
            "no_axial_estimate",
            "The blur along z cannot be estimated, so it stays.",
            "Give a 3D PSF for that.",
        )
    psf = None if kernel is None else Psf(prepare_psf(kernel, image.sides))
    return replace(asked, forward=Forward(psf, dimensions), estimates_psf=False)


def estimated_psf(stack: Stack, channel: int, camera: Camera | None = None) -> Work[Array | None]:
    """Return the Gaussian blur that a channel shows. If it shows none, warn and return None."""
    plane = yield from _sharpest_plane(stack, channel)
    sigma = yield from listened_to(_sigma(plane, camera), ignore)  # The restoration warns again.
    if sigma >= NARROWEST:
        return gaussian(round(sigma, 2))
    where = "this image" if stack.channels == 1 else f"channel {channel + 1}"
    warn(
        "no_blur",
        f"No blur could be measured in {where}, so only noise is removed.",
        "Give the PSF, if you know it.",
    )
    return None


def _sharpest_plane(stack: Stack, channel: int) -> Work[Array]:
    """Return the plane with the most detail, out of a few from all over the stack."""
    indices = list(stack.indices())
    numbers = np.unique(np.linspace(0, len(indices) - 1, _PLANES_COMPARED).round().astype(int))
    sharpest, most_detail = np.empty(0), -np.inf
    for number in numbers:
        yield _ESTIMATING
        plane = stack.overview(indices[number], _CROP_GAP)[channel]
        if (detail := _detail(plane)) > most_detail:
            sharpest, most_detail = plane, detail
    return sharpest


def _detail(plane: Array) -> float:
    if not np.isfinite(plane).any():
        return -1
    filled = fill_missing(plane).astype(float)
    fine, coarse = (ndimage.uniform_filter(filled, side) for side in _DETAIL_BOXES)
    return float(np.var(fine - coarse))


def _sigma(plane: Array, camera: Camera | None) -> Work[float]:
    """Read a width from the spectrum, and narrow it where part of it is the specimen's own."""
    if not np.isfinite(plane).any():
        return 0
    yield _ESTIMATING
    channel = calibrate(plane, ChannelRequest(camera=camera, is_model_named=True, models=("tgv",)))
    yield _ESTIMATING
    rings = rings_of(screen(plane[None], [channel.plan]).usable()[0], channel.plan.camera)
    if not (rings and channel.has_noise):
        return 0
    sigma = min(_SAFETY_FACTOR * gaussian_width(rings), _WIDEST_SHARE * min(plane.shape))
    if sigma < NARROWEST:
        return sigma

    yield _ESTIMATING
    forward = Forward(Psf(prepare_psf(gaussian(sigma), plane.shape)))
    channel = channel._replace(plan=channel.plan.with_data_term(forward=forward))
    policy = SearchPolicy(screen(plane[None], [channel.plan]).usable(), [channel])
    search = policy.new_search(quick=False)
    yield from reworded(search.run(policy.styles, weigh=True, finish=False), _ESTIMATING)
    gains: list[float] = []
    while True:
        scale, trials = _STEP ** (len(gains) + 1), []
        for octaves in _OCTAVES:
            trials.append((yield from reworded(search.narrower(scale, octaves), _ESTIMATING)))
        gains.append(max(trial.gain for trial in trials))
        if len(gains) < _FIRST_STEPS:
            continue
        if max(gains) < _SURE_GAIN:
            return sigma * (1 - _SHRINKAGE * max(*gains, 0))
        steps = 1 + int(np.argmax(gains - _CHANCE_GAIN * np.arange(len(gains))))
        if steps < len(gains):
            return sigma * _STEP**steps
        if sigma * scale < _DOUBTFUL_SIGMA:
            return 0
