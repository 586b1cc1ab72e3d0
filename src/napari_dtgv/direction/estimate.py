"""The one direction of an image, by any of the estimators."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.direction.gradient import gradient_scores
from napari_dtgv.direction.hough import hough_scores
from napari_dtgv.direction.spectrum import ANGLES, PolarSpectrum
from napari_dtgv.noise.fill import faded

Method = Literal["spectrum", "hough", "gradient"]


@dataclass(frozen=True, eq=False)
class Direction:
    """The direction along the fibres."""

    angle: float
    """Degrees counter-clockwise from horizontal, in (−90, 90]."""
    confidence: float
    """From 0, no direction, to 1: all of the structure runs at this angle."""
    angles: Array = field(repr=False)
    """Every angle tried."""
    scores: Array = field(repr=False)
    """The score of each, higher being better."""
    planes: tuple["Direction", ...] = field(default=(), repr=False)
    """Of a stack: the direction of each plane, in C order."""


def estimate_direction(
    image: ArrayLike, method: Method = "spectrum", *, channel_axis: int | None = None
) -> Direction:
    """Estimate the main direction of an image, or of the mean of its channels.

    `spectrum` bears the most noise and blur. `hough` is the estimator of the KL-DTGV² paper,
    and `gradient` that of the L²-DTGV paper.
    """
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}.")
    stack, found = Stack(image, channel_axis), []
    known = np.zeros(stack.channels, bool)
    for index in stack.indices():
        channels = stack.overview(index)
        known |= np.isfinite(channels).any(axis=(1, 2))
        found.append(_of_plane(channels.mean(axis=0), method))
    stack.check_usable(known)
    return _of_stack(found) if stack.leading else found[0]


def _of_stack(planes: list[Direction]) -> Direction:
    """Each plane counts by its confidence. The whole has as much of that as the planes agree."""
    weights = np.array([each.confidence for each in planes]) + 1e-9
    scores = np.average([each.scores for each in planes], axis=0, weights=weights)
    angle = _peak(scores)
    apart = np.radians([each.angle - angle for each in planes])
    agreement = np.cos(np.outer([2, 4, 6], apart)).mean(axis=0)
    confidence = float(np.clip(np.average(weights * agreement, weights=weights), 0, 1))
    return Direction(angle, confidence, ANGLES.copy(), scores, tuple(planes))


def confidence_at(plane: Array, angle: float) -> float:
    """That which an estimate of this angle would have."""
    return PolarSpectrum(*faded(plane)).confidence(angle)


def _of_plane(plane: Array, method: Method) -> Direction:
    plane, presence = faded(plane)
    spectrum = PolarSpectrum(plane, presence)
    if method == "gradient":
        scores = gradient_scores(plane, ANGLES, presence is None or presence > 0.9)
    else:
        scores = hough_scores(plane, ANGLES) if method == "hough" else spectrum.scores()
    angle = _peak(scores)
    return Direction(angle, spectrum.confidence(angle), ANGLES.copy(), scores)


def _peak(scores: Array) -> float:
    """The top of the parabola through the best score and its two neighbours."""
    if scores.min() == scores.max():
        return 0.0
    best = int(np.argmax(scores))
    left, top, right = scores.take([best - 1, best, best + 1], mode="wrap")
    offset = 0.0 if left == right else (right - left) / (2 * (2 * top - left - right))
    return round(wrap_angle(round(float(ANGLES[best] + offset * (ANGLES[1] - ANGLES[0])), 2)), 2)
