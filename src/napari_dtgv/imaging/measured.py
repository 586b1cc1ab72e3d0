"""The PSF that a picture shows, on the pixels of another."""

import numpy as np

from napari_dtgv.imaging.beads import from_beads
from napari_dtgv.imaging.blur import prepare_psf, resampled
from napari_dtgv.imaging.checks import Array, warn
from napari_dtgv.imaging.picture import Picture

_WIDEST = 4097


def measured_psf(picture: Picture, beads: bool, pixel_size_nm: tuple[float, float] | None) -> Array:
    """A stack can only be one of beads. `pixel_size_nm` is that of the image to be restored."""
    grey = np.squeeze(picture.grey) if len(picture.axes) > 2 else picture.grey
    psf, own = from_beads(grey) if beads or grey.ndim > 2 else grey, picture.pixel_size_nm
    if not own or not pixel_size_nm or np.allclose(own, pixel_size_nm, rtol=0.01):
        return psf
    sizes = f"The PSF's pixels are {own[1]:.4g} nm wide and the image's {pixel_size_nm[1]:.4g} nm"
    ratios = np.divide(pixel_size_nm, own)
    if max(psf.shape / ratios) > _WIDEST:
        raise ValueError(f"{sizes}: one of the two must be wrong.")
    warn(f"{sizes}, so the PSF was resampled.")
    return resampled(prepare_psf(psf, (2**20, 2**20)), ratios.tolist())
