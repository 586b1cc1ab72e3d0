"""The one direction of an image, by any of the estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector, voxel_for
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import completed
from napari_dtgv.core.stack import BLOCK, Stack
from napari_dtgv.core.statistics import finite_values, spread, wrap_angle
from napari_dtgv.corrections.fill import faded, without_fill
from napari_dtgv.corrections.find import Wanted, find_flaws
from napari_dtgv.corrections.specimen import specimen_of_channels, warn_of
from napari_dtgv.direction.gradient import gradient_scores
from napari_dtgv.direction.hough import hough_scores
from napari_dtgv.direction.majority import Family, majority
from napari_dtgv.direction.spectrum import ANGLES, PolarSpectrum, nearness, peak_of
from napari_dtgv.direction.volume import tangents, whole_tensor

Estimator = Literal["auto", "spectrum", "hough", "gradient"]

_GAP = 2  # Missing pixels between the crops of a large plane, so that they make no seams.
_TENSOR_SUMS = 7  # The six entries of a volume's tensor, and the size that chance gives them.
_LOWEST_ANGLE = -89.99  # Rounding must not take an angle to −90°, which is written as 90°.
_WELL_INSIDE = 0.9  # Below this presence, the fade towards the fill adds a gradient of its own.


@dataclass(frozen=True, eq=False)
class Direction:
    """The direction along the fibres."""

    angle: float
    """The angle in degrees counter-clockwise from horizontal, in (−90, 90]."""
    confidence: float
    """The confidence, from 0 for no direction to 1 where all of the structure runs at this angle.
    """
    angles: Array = field(repr=False)
    """All the angles that were tried."""
    scores: Array = field(repr=False)
    """The score of each, higher being better."""
    planes: tuple["Direction", ...] = field(default=(), repr=False)
    """The direction of each plane or volume of a stack, in C order."""
    elevation: float = 0
    """The degrees by which the fibres of a volume rise towards higher z, as one goes along the
    angle.
    """
    families: tuple[Family, ...] = ()
    """The `angle` and the `share` of each of two families of fibres, if a plane has two."""

    @property
    def vector(self) -> Array:
        """The unit vector (z, y, x).

        In a volume it is that in the specimen, and not that on the grid.
        """
        return np.array(unit_vector(self.angle, self.elevation))


def estimate_direction(
    image: ArrayLike,
    method: Estimator = "auto",
    *,
    channel_axis: int | None = None,
    dimensions: int = 2,
    spacing: Sequence[float] | None = None,
    corrections: bool = True,
) -> Direction:
    """Estimate the main direction of an image, or of the mean of its channels.

    `auto` is the direction of most of the fibres, as `measure_alignment` gives it. `spectrum` is
    that of the straightest ones. `hough` is the estimator of the KL-DTGV² paper, and `gradient`
    that of the L²-DTGV paper.

    `corrections` leaves out what is not the specimen, such as a scale bar or the camera's stripes.

    With `dimensions=3` it is that of a volume whose voxels have the `spacing` (z, y, x), by the
    structure tensor.
    """
    if method not in get_args(Estimator):
        raise Refusal(
            "bad_argument",
            f"method must be one of {', '.join(get_args(Estimator))}, not {method!r}.",
        )
    stack, found = Stack(image, channel_axis).in_dimensions(dimensions), []
    voxel = voxel_for(dimensions, spacing)
    if dimensions == 3:
        if method not in ("auto", "spectrum"):
            raise Refusal("bad_argument", f"The method {method} exists only in 2D: leave it out.")
        flawed = completed(find_flaws(stack, [Wanted(corrections)] * stack.channels, None))
        return of_volumes(stack.with_correction(flawed.corrector), voxel)
    known, flaws = np.zeros(stack.channels, bool), set[str]()
    for index in stack.indices():
        channels = stack.overview(index, _GAP if corrections else 0)
        known |= np.isfinite(channels).any(axis=(1, 2))
        if corrections:
            channels, _, own, _ = specimen_of_channels(channels)
            flaws |= own
        found.append(_of_plane(channels.mean(axis=0), method))
    stack.check_usable(known)
    warn_of(flaws)
    return _of_stack(found, method) if stack.leading else found[0]


def of_volumes(stack: Stack, spacing: Sequence[float]) -> Direction:
    """Estimate the direction of a stack of volumes.

    A large volume is judged by blocks from all over it.
    """
    known, tensors = np.zeros(stack.channels, bool), []
    starts = [
        np.linspace(0, max(side - most, 0), min(-(-side // most), 3), dtype=int).tolist()
        for side, most in zip(stack.sides, BLOCK, strict=True)
    ]
    for index in stack.indices():
        parts = []
        for corner in product(*starts):
            block = stack.read(index, *map(slice, corner, np.add(corner, BLOCK).tolist()))
            known |= np.isfinite(block).any(axis=(1, 2, 3))
            if np.isfinite(grey := block.mean(axis=0)).any():
                power = spread(finite_values(grey)) ** 2
                parts.append(power * np.append(*whole_tensor(grey, spacing)))
        tensors.append(np.sum(parts, axis=0) if parts else np.zeros(_TENSOR_SUMS))
    stack.check_usable(known)
    each = tuple(map(_of_tensor, tensors)) if stack.leading else ()
    return replace(_of_tensor(np.sum(tensors, axis=0)), planes=each)


def _of_tensor(sums: Array) -> Direction:
    """Read the direction from a tensor's six entries, followed by the size that chance gives to
    them.
    """
    *tensor, doubt = sums / (np.abs(sums).max() or 1)
    angle, elevation, confidence = map(float, tangents(tensor, doubt))
    z, y, x = unit_vector(ANGLES, elevation)
    change = np.dot(
        tensor, np.broadcast_arrays(z * z, 2 * z * y, 2 * z * x, y * y, 2 * y * x, x * x)
    )
    angle = max(round(angle, 2), _LOWEST_ANGLE) + 0
    scores, elevation = change.max() - change, round(elevation, 2) + 0
    return Direction(angle, confidence, ANGLES.copy(), scores, elevation=elevation)


def _of_stack(planes: list[Direction], method: Estimator) -> Direction:
    """Combine the directions of planes, each counted by its confidence.

    The whole keeps as much of that confidence as the planes agree.
    """
    weights = np.array([each.confidence for each in planes]) + 1e-9
    scores = np.average([each.scores for each in planes], axis=0, weights=weights)
    if method == "auto":
        mean = np.average(np.exp(2j * np.radians([each.angle for each in planes])), weights=weights)
        angle = round(wrap_angle(round(float(np.degrees(np.angle(mean))) / 2, 2)), 2) + 0
        confidence = float(np.average(weights, weights=weights) * abs(mean))
        return Direction(angle, min(confidence, 1), ANGLES.copy(), scores, tuple(planes))
    angle = peak_of(scores)
    apart = np.radians([each.angle - angle for each in planes])
    agreement = nearness(apart)
    confidence = float(np.clip(np.average(weights * agreement, weights=weights), 0, 1))
    return Direction(angle, confidence, ANGLES.copy(), scores, tuple(planes))


def confidence_at(plane: Array, angle: float) -> float:
    """Return the confidence that an estimate of this angle would have on this plane."""
    return PolarSpectrum(*faded(plane)).confidence(angle)


def _of_plane(plane: Array, method: Estimator) -> Direction:
    if method == "auto":
        angle, confidence, distribution, families = majority(without_fill(plane))
        return Direction(angle, confidence, ANGLES.copy(), distribution, families=families)
    plane, presence = faded(plane)
    spectrum = PolarSpectrum(plane, presence)
    if method == "gradient":
        scores = gradient_scores(plane, ANGLES, presence is None or presence > _WELL_INSIDE)
    else:
        scores = hough_scores(plane, ANGLES) if method == "hough" else spectrum.scores()
    angle = peak_of(scores)
    return Direction(angle, spectrum.confidence(angle), ANGLES.copy(), scores)
