"""What a tile must know of its whole plane, in order to be restored as that would be."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import (
    contrast,
    fill_missing,
    finite_values,
    robust_span,
    standardised,
)
from napari_dtgv.models import MODELS
from napari_dtgv.models.htvp_rules import Rules
from napari_dtgv.settings import AngleMap, Scene, Settings

_MARGIN = 3  # Pixels past the PSF's reach, so that every difference at the border has neighbours.


def pads(side: int, psf_side: int) -> tuple[int, int]:
    """The pixels without data before and after a plane with open borders."""
    extra = scipy.fft.next_fast_len(side + 2 * (psf_side // 2 + _MARGIN), real=True) - side
    return extra // 2, extra - extra // 2


def scenes_of(planes: Array, channels: Sequence[Settings]) -> list[Scene]:
    """Of channels that are restored together. The planes may be crops of the whole."""
    span = common_span(planes) if channels[0].neighbours else 0
    return [_scene(plane, each, span) for plane, each in zip(planes, channels, strict=True)]


def common_span(planes: Array) -> float:
    centred = [fill_missing(plane) - finite_values(plane).mean() for plane in planes]
    return robust_span(np.stack(centred))


def _scene(plane: Array, settings: Settings, span: float) -> Scene:
    values = finite_values(plane)
    return Scene(
        mean=float(values.mean(dtype=np.float64)),
        contrast=contrast(values),
        down=downward(plane, settings),
        rules=Rules.of(plane, settings) if MODELS[settings.model].in_photons else None,
        span=span,
    )


def downward(plane: Array, settings: Settings) -> int:
    """The sign of the vertical difference, for a direction at each pixel.

    One stencil serves the whole plane, so it is mirrored to suit the majority of the fibres.
    """
    if isinstance(settings.angle, AngleMap):
        rising = np.sum(np.sin(2 * np.radians(settings.angle.view())) + 1e-6, dtype=float)
    elif settings.angle == "local":
        smooth = ndimage.gaussian_filter(standardised(plane), 1.5)
        right, down = smooth[1:-1, 2:] - smooth[1:-1, :-2], smooth[2:, 1:-1] - smooth[:-2, 1:-1]
        rising = np.sum(right * down / (np.hypot(right, down) + 1e-6) + 1e-9, dtype=float)
    else:
        return 1
    return -1 if rising < 0 else 1
