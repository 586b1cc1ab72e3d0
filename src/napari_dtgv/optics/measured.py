"""The PSF that a picture shows, on the pixels of another."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal, ignore, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics.beads import Beads, measure_beads
from napari_dtgv.optics.psf import ANY_SIDE, focal_plane, prepare_psf, resampled

# By its dimensions, the widest that resampling may make a PSF. More means a wrong pixel size.
_WIDEST = {2: 4097, 3: 513}
_SAME_SIZE = 0.01  # Pixel sizes within this share of each other differ only by rounding.
_SPOT_LEVEL = 0.2  # The spot of a computed PSF is what lies above this share of its peak.
_NOISELESS = 1e-3  # Along its rim, a computed PSF changes by less than this share of its peak.


def beads_in(shown: Picture, beads: bool, dimensions: int) -> Beads | None:
    """Measure the beads in a picture, if it shows any. A stack is a computed PSF, or else beads."""
    grey = _grey(shown)
    if beads or (grey.ndim > 2 and not _is_computed(grey)):
        return measure_beads(grey, max(min(dimensions, grey.ndim), 2))
    return None


def beads_in_words(found: Beads, shown: Picture) -> str:
    """Say how many beads were used, and how wide their PSF is."""
    spacing = shown.voxel_nm if found.psf.ndim == 3 else shown.pixel_size_nm
    widths = " × ".join(
        f"{each:.0f}" if spacing else f"{each:.1f}" for each in found.fwhm(spacing or 1)
    )
    axes, count = ", ".join("zyx"[-found.psf.ndim :]), len(found.used)
    return (
        f"The PSF is the mean of {count} of {count + len(found.left_out)} spots. Its FWHM is "
        f"{widths} {'nm' if spacing else 'pixels'} ({axes})."
    )


def _grey(shown: Picture) -> Array:
    return np.squeeze(shown.grey) if len(shown.axes) > 2 else shown.grey


def measured_psf(shown: Picture, beads: bool, image: Picture, dimensions: int = 2) -> Array:
    """Read the PSF for restoring `image` from the picture `shown`."""
    found = beads_in(shown, beads, dimensions)
    psf = found.psf if found else _grey(shown)
    if not found and psf.ndim == 3 and dimensions == 2:
        psf = focal_plane(psf)
    own, wanted = shown.pixel_size_nm, image.pixel_size_nm
    if not own or not wanted:
        return psf
    ratios, sizes = np.divide(wanted, own), (f"{own[1]:.4g} nm wide", f"{wanted[1]:.4g} nm")
    if psf.ndim == 3:
        steps = shown.voxel_nm, image.voxel_nm
        ratios = np.append(steps[1][0] / steps[0][0] if steps[0] and steps[1] else 1, ratios)
        if steps[0] and steps[1]:
            sizes = _voxel(steps[0]), _voxel(steps[1])
    if np.allclose(ratios, 1, rtol=_SAME_SIZE):
        return psf
    words = f"The PSF's pixels are {sizes[0]} and the image's {sizes[1]}"
    if max(psf.shape / ratios) > _WIDEST[psf.ndim]:
        raise Refusal("bad_psf", f"{words}: one of the two must be wrong.")
    warn("psf_resampled", f"{words}, so the PSF was resampled.")
    return resampled(prepare_psf(psf, (ANY_SIDE,) * psf.ndim), ratios.tolist())


def psf_of_file(
    path: Path, shown: Picture, beads: bool, image: Picture, dimensions: int = 2
) -> Array:
    """Read a PSF as `measured_psf` does, and check it against the image's planes.

    An error names the file.
    """
    try:
        psf = measured_psf(shown, beads, image, dimensions)
        plane = [ANY_SIDE] * 2 if image.data is None else map(image.length, image.plane)
        with warnings_sent_to(ignore):  # The restoration gives them.
            prepare_psf(psf, (*[ANY_SIDE] * (psf.ndim - 2), *plane))
    except ValueError as error:
        raise Refusal("bad_psf", f"{path} cannot be the PSF. {error}") from error
    return psf


def _voxel(sides: tuple[float, ...]) -> str:
    return " × ".join(f"{side:.4g}" for side in sides) + " nm"


def _is_computed(stack: Array) -> bool:
    """Tell whether an array is a computed PSF: a z stack that shows one spot without noise."""
    if stack.ndim != 3 or len(stack) < 3 or not np.isfinite(stack).all():
        return False
    plane = focal_plane(stack.astype(float) - stack.min())
    spots = ndimage.label(plane > _SPOT_LEVEL * plane.max())[1]
    rim = np.concatenate([np.diff(plane[[0, -1]]), np.diff(plane[:, [0, -1]].T)], axis=None)
    return bool(spots == 1 and np.median(np.abs(rim)) <= _NOISELESS * plane.max())
