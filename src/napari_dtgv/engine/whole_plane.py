"""What is measured on a whole plane, so that its tiles are restored as the plane would be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import (
    contrast,
    fill_missing,
    finite_values,
    robust_span,
    standardised,
)
from napari_dtgv.engine.channel import coupled, fit_of
from napari_dtgv.models import MODELS
from napari_dtgv.models.htvp_rules import Rules
from napari_dtgv.models.problem import Schedule
from napari_dtgv.settings import AngleMap, Settings


@dataclass(frozen=True)
class WholePlane:
    means: tuple[float, ...]
    contrasts: tuple[float, ...]
    """Both of each channel."""
    down: int
    rules: Rules | None
    span: float
    """The range of the values, against which the nonlocal models compare patches."""
    schedule: Schedule | None = None
    """The solver's penalties, where the tiles keep step with a trial run."""
    corner: tuple[int, ...] = ()
    """Where in the plane the tile begins."""
    lengths: tuple[int | None, ...] = ()
    """The plane's, along each axis where the tile holds both its borders and so its padding."""


class Part(NamedTuple):
    """Channels that are restored together."""

    channels: Sequence[Settings]
    whole: WholePlane | None = None
    """Of the plane that the data were cut from. None if they are that plane."""
    hurried: bool = False
    """For a preview: the pilot is shorter, and the run goes on from it."""


def parts_of(channels: Sequence[Settings]) -> list[Part]:
    """For a plane that is restored in one piece."""
    return [Part(channels[c]) for c in coupled(channels)]


def measure_whole(data: Array, channels: Sequence[Settings]) -> WholePlane:
    """`data` may be a mosaic of crops."""
    shared, values, span = channels[0], list(map(finite_values, data)), 0.0
    if shared.neighbours:
        span = robust_span(np.stack([fill_missing(p) - finite_values(p).mean() for p in data]))
    camera = shared.camera if MODELS[shared.model].in_photons else None
    return WholePlane(
        tuple(float(each.mean(dtype=np.float64)) for each in values),
        tuple(map(contrast, values)),
        _downward(data[0], shared),
        Rules.of(data[0], camera, fit_of(shared)) if camera else None,
        span,
    )


def _downward(plane: Array, settings: Settings) -> int:
    """The sign of the vertical difference, for a direction at each pixel.

    One stencil serves the whole plane, so it is mirrored to suit the majority of the fibres.
    """
    if isinstance(settings.angle, AngleMap):
        rising = np.sum(np.sin(2 * np.radians(settings.angle.view())) + 1e-6, dtype=float)
    elif settings.angle == "local":
        smooth = ndimage.gaussian_filter(standardised(plane), 1.5)
        right = smooth[..., 1:-1, 2:] - smooth[..., 1:-1, :-2]
        down = smooth[..., 2:, 1:-1] - smooth[..., :-2, 1:-1]
        rising = np.sum(right * down / (np.hypot(right, down) + 1e-6) + 1e-9, dtype=float)
    else:
        return 1
    return -1 if rising < 0 else 1
