"""Detect a PSF that is wider than the image allows, find the width that fits, and say so."""

import math
from dataclasses import replace

from napari_dtgv.choose.search import Search
from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.progress import Work
from napari_dtgv.finish.stages import Extrapolation, MultiplicativeBlend, Reblur
from napari_dtgv.optics.psf import axial_width, width
from napari_dtgv.optics.sharpness import (
    Rings,
    axial_scale_that_fits,
    gaussian_width,
    reaches_cut_off,
    rings_of,
    scale_that_fits,
)
from napari_dtgv.plan.channel import ChannelPlan

NARROWEST = 0.6
"""The σ below which a blur cannot be told from the specimen's own softness, and does no harm."""

# Too much smoothing costs little under a right PSF, and too little costs much under a wide one.
# The `instruments` benchmark measures both sides of that trade, and the thresholds below.
_STRENGTH_IN_DOUBT = 1.18  # A PSF that is a fifth too wide mostly passes the tests here.
_STRENGTH_IF_TOO_WIDE = 1.3

_TRIAL_SCALE = 0.7  # The narrower PSF that is tried has this share of the given one's width.
_FEWEST_RINGS = 4  # With fewer rings of the spectrum above the noise, nothing can be judged.
_SOFTEST = 1.3  # An image this much softer than its PSF has no edges that would ring.
# Ringing raises the mean slope by at least this factor: in an image softer than its PSF, and in
# one that is not.
_RINGING_IF_SOFT, _RINGING_IF_SHARP = 1.38, 1.52
_RINGING_OVER_POINTS = 0.9  # It also raises the mean slope nearly as much as the RMS slope.
_RIDGES_OVER_POINTS = 0.87  # Ridges whose valleys meet the lower bound still reach this share.
_SURE_GAIN = 0.1  # A narrower PSF that predicts the data better by this share is the right one.
_POSSIBLE_GAIN = 0.02  # From this gain on, it is tried again at the two weights below.
_OTHER_OCTAVES = -0.8, 0.8


def with_psf_checked(
    image: Array, plan: ChannelPlan, search: Search | None, is_automatic: bool
) -> Work[ChannelPlan]:
    """Warn of a PSF that is too wide, and let an automatic finish trust it as far as it may.

    `search` is one that has weighed this channel alone, if there was any.
    """
    if not (plan.forward.blurs and plan.knows_camera):
        return plan
    is_volume, psf = plan.dimensions == 3, plan.forward.kernel
    if is_volume:
        _check_length(image, plan)
        psf = plan.forward.in_focus / plan.forward.in_focus.sum()  # No plane is sharper than that.
    rings = rings_of(image, plan.camera) if width(psf) >= NARROWEST else None
    if rings is None:
        return plan

    scale = scale_that_fits(rings, psf)
    if scale == 1 and search and not is_volume:
        scale = yield from _scale_by_trials(rings, psf, search)
    if scale < 1:
        if is_automatic:
            excess = Reblur(width(psf) * math.sqrt(1 - scale**2))
            # The second result would gather the light into points where the PSF is too wide.
            stages = (each for each in plan.stages if not isinstance(each, MultiplicativeBlend))
            plan = replace(plan, stages=tuple(stages))
            plan = _smoother(plan.with_stage(excess), _STRENGTH_IF_TOO_WIDE)
        _warn_of_width(plan, width(psf), scale)
    elif is_automatic and not is_volume:
        is_borne_out = reaches_cut_off(rings, psf)
        if is_borne_out:
            plan = plan.with_stage(Extrapolation())
        elif not plan.data_term.floor_estimated:  # A floor keeps a wide PSF from ringing.
            plan = _smoother(plan, _STRENGTH_IN_DOUBT)
    return plan


def _smoother(plan: ChannelPlan, factor: float) -> ChannelPlan:
    return plan.with_data_term(fidelity=plan.data_term.fidelity / factor)


def _warn_of_width(plan: ChannelPlan, sigma: float, scale: float) -> None:
    is_undone = any(isinstance(each, Reblur) for each in plan.stages)
    outcome = "is sharpened only that far" if is_undone else "may show false fibres and outlines"
    warn(
        "psf_too_wide",
        f"The PSF is too wide for this image: it blurs like a Gaussian of σ = {sigma:.1f} pixels, "
        f"and about σ = {scale * sigma:.1f} fits. The result {outcome}.",
        Remedy.CHECK_OPTICS if plan.dimensions == 2 else "Check the pixel size and the optics.",
    )


def _check_length(volume: Array, plan: ChannelPlan) -> None:
    length = axial_width(plan.forward.kernel)
    if length < NARROWEST:
        return
    if (scale := axial_scale_that_fits(volume, plan.camera, plan.forward.kernel)) < 1:
        warn(
            "psf_too_long",
            "The PSF is too wide along z for this image: it blurs like a Gaussian of σ = "
            f"{length:.1f} planes, and at most σ = {scale * length:.1f} fits. The result may show "
            "false layers.",
            "Check the z step and the optics.",
        )


def _scale_by_trials(rings: Rings, psf: Array, search: Search) -> Work[float]:
    """Return the share of the PSF's width that fits, where the spectrum does not show it.

    Soft edges and strong noise hide the fault from the spectrum. But a sharp edge then gets
    ringing, which follows the noise, so that a narrower PSF predicts the data better.
    """
    softness = gaussian_width(rings) / width(psf)
    if rings.seen.sum() < _FEWEST_RINGS or softness > _SOFTEST:
        return 1
    gain, mean_ratio, rms_ratio = yield from search.narrower(_TRIAL_SCALE)
    # Ringing adds slopes everywhere. Points of light that are rightly sharpened add steep ones.
    ringing = _RINGING_IF_SOFT if softness > 1 else _RINGING_IF_SHARP
    if mean_ratio < ringing:
        return 1
    # Ringing that meets the lower bound has steep peaks too, so there the gain must be larger.
    is_like_points = mean_ratio < _RINGING_OVER_POINTS * rms_ratio
    for octaves in _OTHER_OCTAVES:
        if _POSSIBLE_GAIN < gain < _SURE_GAIN and not is_like_points:
            gain = max(gain, (yield from search.narrower(_TRIAL_SCALE, octaves)).gain)
    if gain >= (1 if is_like_points else _SURE_GAIN):
        return _TRIAL_SCALE
    # A regular pattern that is sharper than its PSF fits a far narrower one no better.
    if softness >= 1 or mean_ratio < _RIDGES_OVER_POINTS * rms_ratio:
        return 1
    halfway, needed = (1 + _TRIAL_SCALE) / 2, _SURE_GAIN if is_like_points else _POSSIBLE_GAIN
    return halfway if (yield from search.narrower(halfway)).gain > needed else 1
