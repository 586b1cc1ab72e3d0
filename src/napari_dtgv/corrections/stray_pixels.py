"""Pixels that do not follow the camera's noise: saturated, hot, dead, masked or fill."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import naming_channel, warn, warnings_sent_to
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.corrections.hot_pixels import hot_pixels, is_sharp
from napari_dtgv.noise.camera import Camera

# Pixels pile up at the maximum if at least this many lie there, and over this many times as many
# as at the next value below. In the tail of any noise, the higher value is the rarer one.
_FEWEST_SATURATED, _PILE_UP = 5, 3
# From this share of the pixels on, saturation matters and hot pixels are odd.
_NOTABLE_SHARE = 0.01


def find_ceiling(image: Array) -> float | None:
    """Return the image's maximum if pixels pile up there, which means that they are saturated.

    The dtype says nothing about that, since 12 bits are often stored in 16.
    """
    values = finite_values(image)
    top = values.max()
    count = np.count_nonzero(values == top)
    if count < _FEWEST_SATURATED or count == values.size:
        return None
    below = values.max(where=values < top, initial=values.min())
    return float(top) if count > _PILE_UP * (np.count_nonzero(values == below) + 1) else None


def warn_of_flaws(channels: Sequence[Counter[str]]) -> None:
    """Warn of flawed pixels, given how many of each kind there are in each channel."""
    for number, flaws in enumerate(channels):
        with warnings_sent_to(naming_channel(number, len(channels))):
            _warn_of_one_channel(flaws)


def _warn_of_one_channel(flaws: Counter[str]) -> None:
    if count := flaws["missing"]:
        warn(
            "missing_pixels",
            f"NaN, infinite or masked pixels ({count}) count as missing, and come back as NaN.",
        )
    if count := flaws["fill"]:
        warn(
            "fill",
            f"Patches of zeros ({count} pixels) look like the fill of stitching or rotating. They "
            "count as missing, and are left as they are.",
        )
    if count := flaws["stray"]:
        are_many = count > _NOTABLE_SHARE * flaws.total()
        warn(
            "stray_pixels",
            f"Hot pixels, or pixels far below the dark ({count}), are left as they are.",
            "Is it the right camera, or are they a mask?" if are_many else "",
        )
    if (share := flaws["saturated"] / flaws.total()) > _NOTABLE_SHARE:
        warn(
            "saturated",
            f"{share:.0%} of the pixels are saturated. The result can only guess at their values.",
            "Do not measure on them.",
        )


@np.errstate(invalid="ignore")
def stray_pixels(image: Array, camera: Camera, psf: Array | None) -> Array:
    """Return a mask of the pixels that no specimen can explain under this camera and PSF.

    They are lone spikes, and values far below the dark. Fitting them would spoil their neighbours.
    """
    stray = image < camera.darkest
    if psf is not None and is_sharp(psf):
        return stray
    return stray | hot_pixels(image, camera)
