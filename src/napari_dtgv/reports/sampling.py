"""Whether an image's pixels and its z step are fine enough for its optics."""

import math

from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.settings import Settings


def sampling_in_words(settings: Settings, picture: Picture) -> str:
    """Compare the sampling with Nyquist's limit for the finest channel. It is empty if unknown.

    The limits are λ / 4NA across, and λ / 2n(1 − cos α) along z. A scanning microscope passes
    higher frequencies, but hardly above the noise, so the wavelength of its spot is taken.
    """
    scopes = [each.microscope for each in settings.channels or [settings] if each.microscope]
    given = [
        Optics(x.na, x.wavelength_nm, x.excitation_nm or x.wavelength_nm, x.index, None, x.kind)
        for x in scopes
    ]
    known = [x for x in given or picture.optics if x.na and x.psf_kind and x.wavelength_nm]
    voxel = scopes[0].spacing_nm if scopes else picture.pixel_size_nm
    if not (known and voxel):
        return ""
    finest = min(known, key=lambda each: each.wavelength_nm or 0)
    light, na, index = finest.wavelength_nm or 0, finest.na or 1, finest.refractive_index or 0
    limits = {"pixels": (max(voxel[-2:]), light / (4 * na))}
    if scopes and index > na:
        limits["z steps"] = voxel[0], light / (2 * (index - math.sqrt(index**2 - na**2)))
    return " ".join(
        f"The {name} of {own:.0f} nm are fine enough for the optics."
        if own <= limit
        else f"The {name} of {own:.0f} nm are too coarse for the finest detail, which needs "
        f"{math.floor(limit)} nm or less."
        for name, (own, limit) in limits.items()
    )
