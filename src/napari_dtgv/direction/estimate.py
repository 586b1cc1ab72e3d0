"""The one direction of an image, by any of the estimators."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.direction.gradient import gradient_scores
from napari_dtgv.direction.hough import hough_scores
from napari_dtgv.direction.spectrum import ANGLES, PolarSpectrum
from napari_dtgv.imaging.channels import as_channels
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import standardised, wrap_angle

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


def estimate_direction(
    image: ArrayLike, method: Method = "spectrum", *, channel_axis: int | None = None
) -> Direction:
    """Estimate the main direction of a 2D image, or of the mean of its channels.

    `spectrum` bears the most noise and blur. `hough` is the estimator of the KL-DTGV² paper,
    and `gradient` that of the L²-DTGV paper.
    """
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}.")
    plane = standardised(as_channels(image, channel_axis).mean(axis=0))
    spectrum = PolarSpectrum(plane)
    papers = {"hough": hough_scores, "gradient": gradient_scores}
    scores = papers[method](plane, ANGLES) if method in papers else spectrum.scores()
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
