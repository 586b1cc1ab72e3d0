"""What is measured on a whole plane, so that its tiles are restored as the plane would be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.angle_map import AngleMap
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
from napari_dtgv.models.problem import Schedule
from napari_dtgv.operators.smoothing import gaussian
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import coupled
from napari_dtgv.plan.regulariser import Local, ModelDirection

_SLOPE_SIGMA = 1.5  # Pixels of smoothing before slopes are taken. Only their overall sign counts.


@dataclass(frozen=True)
class WholePlane:
    """The measures of a plane that the solver goes by."""

    means: tuple[float, ...]
    """The mean of each channel."""
    contrasts: tuple[float, ...]
    """The contrast of each channel."""
    down: int
    """The sign of the vertical difference."""
    rules: Rules | None
    """The parameters that follow the photon count, for the one model that has them."""
    span: float
    """The range of the values, against which the nonlocal models compare patches."""
    schedule: Schedule | None = None
    """The solver's penalties, where the tiles keep step with a trial run."""
    corner: tuple[int, ...] = ()
    """Where the tile begins in the plane."""
    lengths: tuple[int | None, ...] = ()
    """The plane's length along each axis where the tile holds both borders, and so its padding."""


class Part(NamedTuple):
    """Channels that are restored together, as one problem."""

    channels: Sequence[ChannelPlan]
    whole: WholePlane | None = None
    """The measures of the plane that the data were cut from. None if the data are that plane."""


def parts_of(channels: Sequence[ChannelPlan]) -> list[Part]:
    """Group the channels of a plane that is restored in one piece."""
    return [Part(channels[together]) for together in coupled(channels)]


def measure_whole(data: Array, channels: Sequence[ChannelPlan]) -> WholePlane:
    """Measure a plane, or a mosaic of crops that stands for a large one."""
    plan, values = channels[0], list(map(finite_values, data))
    span, rules = 0.0, None
    if "neighbours" in plan.regulariser.parameters:
        span = robust_span(np.stack([fill_missing(p) - finite_values(p).mean() for p in data]))
    if MODELS[plan.regulariser.model].has_photon_rules:
        rules = Rules.of(data[0], plan.camera, plan.data_term)
    means = tuple(float(each.mean(dtype=np.float64)) for each in values)
    down = 1 if plan.method.reads_directions else _downward(data[0], plan.regulariser.direction)
    return WholePlane(means, tuple(map(contrast, values)), down, rules, span)


def _downward(plane: Array, direction: ModelDirection) -> int:
    """Choose the sign of the vertical difference, where each pixel has a direction of its own.

    One stencil serves the whole plane, so it is mirrored to suit the majority of the fibres. The
    small constants break a tie in the same way on every machine.
    """
    if isinstance(direction, AngleMap):
        rising = np.sum(np.sin(2 * np.radians(direction.view())) + 1e-6, dtype=float)
    elif isinstance(direction, Local):
        smooth = gaussian(standardised(plane), _SLOPE_SIGMA)
        right = smooth[..., 1:-1, 2:] - smooth[..., 1:-1, :-2]
        down = smooth[..., 2:, 1:-1] - smooth[..., :-2, 1:-1]
        rising = np.sum(right * down / (np.hypot(right, down) + 1e-6) + 1e-9, dtype=float)
    else:
        return 1
    return -1 if rising < 0 else 1
