"""Tell a PSF that is wider than the image allows, find the width that fits, and say so."""

import math

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.psf import axial_width, focal_plane, width
from napari_dtgv.optics.sharpness import (
    Rings,
    axial_scale_that_fits,
    gaussian_width,
    reaches_cut_off,
    rings_of,
    scale_that_fits,
)
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.search import Search, Searching

NARROWEST = 0.6
"""The σ below which a blur cannot be told from the specimen's own softness, and does no harm."""

_STEP = 0.7
# On the strength, in doubt and where it is too wide. Too much costs little, and too little much.
_LEAN, _STRONGER = 1.18, 1.3


def with_psf_checked(
    plane: Array, settings: Settings, search: Search | None, automatic: bool
) -> Searching[Settings]:
    """Warn of a PSF that is too wide, and let an `automatic` finish trust it as far as it may.

    `search` has weighed this one channel.
    """
    if not (settings.psf and settings.camera):
        return settings
    if is_volume := settings.dimensions == 3:
        _check_length(plane, settings.camera, settings.psf.values)
    if width(settings.psf) < NARROWEST or (rings := rings_of(plane, settings.camera)) is None:
        return settings
    psf = settings.psf.values
    if is_volume:  # No plane can be sharper than the PSF is in focus.
        psf = focal_plane(psf) / focal_plane(psf).sum()
    scale = scale_that_fits(rings, psf)
    if scale == 1 and search and not is_volume and (yield from _rings_out(rings, psf, search)):
        scale = _STEP
    if automatic and (scale < 1 or not is_volume):
        settings = _trusting(settings, scale, reaches_cut_off(rings, psf))
    if scale < 1:
        is_held = settings.finish and settings.finish.blur
        outcome = "is sharpened only that far" if is_held else "may show false fibres and outlines"
        warn(
            f"The PSF is too wide for this image: it blurs like a Gaussian of σ = {width(psf):.1f} "
            f"pixels, and about σ = {scale * width(psf):.1f} fits. The result {outcome}. Check the "
            f"pixel size and the optics{'' if is_volume else ', or set the PSF to auto'}."
        )
    return settings


def _check_length(volume: Array, camera: Camera, psf: Array) -> None:
    length = axial_width(psf)
    if length >= NARROWEST and (scale := axial_scale_that_fits(volume, camera, psf)) < 1:
        warn(
            f"The PSF is too wide along z for this image: it blurs like a Gaussian of σ = "
            f"{length:.1f} planes, and at most σ = {scale * length:.1f} fits. The result may show "
            "false layers. Check the z step and the optics."
        )


def _rings_out(rings: Rings, psf: Array, search: Search) -> Searching[bool]:
    """Soft edges and strong noise hide the fault from the spectrum. But a sharp edge then takes
    ringing, which follows the noise, so that a narrower PSF predicts the data better."""
    softness = gaussian_width(rings) / width(psf)
    if rings.seen.sum() < 4 or softness > 1.3:
        return False
    gain, variation, steepness = yield from search.narrower(_STEP)
    # Ringing adds slopes everywhere. Points of light that are rightly sharpened add steep ones.
    if variation < max(1.38 if softness > 1 else 1.52, 0.9 * steepness):
        return False
    for octaves in (-0.8, 0.8):
        if 0.02 < gain < 0.1:
            gain = max(gain, (yield from search.narrower(_STEP, octaves)).gain)
    return gain >= 0.1


def _trusting(settings: Settings, scale: float, is_borne_out: bool) -> Settings:
    assert settings.finish
    assert settings.fidelity
    assert settings.psf
    if scale < 1:
        finish = settings.finish.replace(blur=width(settings.psf) * math.sqrt(1 - scale**2))
        return settings.replace(fidelity=settings.fidelity / _STRONGER, finish=finish)
    if is_borne_out:
        return settings.replace(finish=settings.finish.replace(extrapolate=True))
    return settings.replace(fidelity=settings.fidelity / _LEAN)  # It may be a little too wide.
