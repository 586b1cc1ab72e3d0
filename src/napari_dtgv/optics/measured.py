"""The PSF that a picture shows, on the pixels of another."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics.beads import from_beads
from napari_dtgv.optics.psf import prepare_psf, resampled

_WIDEST = 4097
_ANY_PLANE = 2**20, 2**20


def measured_psf(picture: Picture, beads: bool, pixel_size_nm: tuple[float, float] | None) -> Array:
    """A stack is a computed PSF, or else beads. `pixel_size_nm` is that of the image to restore."""
    grey = np.squeeze(picture.grey) if len(picture.axes) > 2 else picture.grey
    if not beads and (focus := _computed_focus(grey)) is not None:
        grey = focus
    psf, own = from_beads(grey) if beads or grey.ndim > 2 else grey, picture.pixel_size_nm
    if not own or not pixel_size_nm or np.allclose(own, pixel_size_nm, rtol=0.01):
        return psf
    sizes = f"The PSF's pixels are {own[1]:.4g} nm wide and the image's {pixel_size_nm[1]:.4g} nm"
    ratios = np.divide(pixel_size_nm, own)
    if max(psf.shape / ratios) > _WIDEST:
        raise ValueError(f"{sizes}: one of the two must be wrong.")
    warn(f"{sizes}, so the PSF was resampled.")
    return resampled(prepare_psf(psf, _ANY_PLANE), ratios.tolist())


def psf_of_file(
    path: Path,
    picture: Picture,
    beads: bool,
    pixel_size_nm: tuple[float, float] | None,
    plane: tuple[int, ...] = _ANY_PLANE,
) -> Array:
    """`measured_psf`, checked against the image's `plane`. An error names the file."""
    try:
        psf = measured_psf(picture, beads, pixel_size_nm)
        with warnings_sent_to(lambda _: None):  # The restoration gives them.
            prepare_psf(psf, plane)
    except ValueError as error:
        raise ValueError(f"{path} cannot be the PSF. {error}") from error
    return psf


def _computed_focus(stack: Array) -> Array | None:
    """The plane of focus of a z stack that shows one spot without noise."""
    if stack.ndim != 3 or len(stack) < 3 or not np.isfinite(stack).all():
        return None
    light = stack.astype(float) - stack.min()
    # Some programs scale each plane to one peak, or to one sum.
    peaks = light.max(axis=(1, 2))
    number = np.argmin(np.where(peaks >= 0.999 * peaks.max(), light.sum(axis=(1, 2)), np.inf))
    plane, peak = light[number], peaks[number]
    spots = ndimage.label(plane > 0.2 * peak)[1]
    rim = np.concatenate([np.diff(plane[[0, -1]]), np.diff(plane[:, [0, -1]].T)], axis=None)
    return stack[number] if spots == 1 and np.median(np.abs(rim)) <= 1e-3 * peak else None
