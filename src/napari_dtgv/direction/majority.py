"""The direction of most of the fibres in a plane, or of each of two families.

The mean of the votes is the angle of the table of alignment. The peak of the spectrum is far more
precise on parallel fibres, but on others it may be one straight fibre's. So the peak is taken where
it agrees with the mean, and the mean where it does not.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.corrections.fill import faded
from napari_dtgv.direction.cells import cell_means
from napari_dtgv.direction.spectrum import ANGLES, PolarSpectrum, energy_by_angle, peak_of
from napari_dtgv.direction.votes import Votes, mean_direction

SOME_DIRECTION = 0.3
"""The least order at which fibres have a direction. Their angles then spread by 44°."""

# The peak agrees with the mean if it is within this many degrees, and so many of the mean's errors.
# The ends of parallel fibres and a crack across them turn the mean by up to 3°.
_AGREEMENT, _ERRORS = 4, 2
_FURTHEST = 7  # Where the fibres have a direction, the line is never further from the table's.
_SMOOTHING = 4  # The σ, in degrees, by which the distribution is smoothed before peaks are sought.
# Two peaks are two families if the distribution falls to the first share of the lower one between
# them, if each has the second share of the fibres, and if the third share lies within the last
# number of degrees of a peak. An even spread has 0.44 there.
_VALLEY, _SMALLEST_FAMILY, _GATHERED, _NEAR = 0.5, 0.2, 0.7, 20
_LEAST_SIGNAL = 0.25  # Families are sought if the fibres have this share of the noise's energy.
_LEAST_PIXELS = 48**2  # A smaller plane has two peaks by chance.
# A plane is cut into so many patches along each side, which count as independent. The second number
# times the variance of their mean is put down to chance.
_PATCHES, _CHANCE_VARIANCES = 4, 2
_STEP = ANGLES[1] - ANGLES[0]


class Family(NamedTuple):
    """Fibres that share a direction."""

    angle: float
    share: float
    """The family's share of all the fibres, from 0 to 1."""


class Majority(NamedTuple):
    angle: float
    confidence: float
    distribution: Array
    """The share of the fibres at each of the `ANGLES`."""
    families: tuple[Family, ...]


def majority(plane: Array) -> Majority:
    """Find the direction of most of the fibres. Pixels that do not count are NaN."""
    votes, spectrum = Votes(plane), PolarSpectrum(*faded(plane))
    counted = votes.is_clear if votes.is_clear.any() else votes.is_known
    count, sums = int(counted.sum()), votes.terms[:, counted].sum(axis=1, dtype=float)
    angle, order, error = mean_direction(count, sums)
    peak = peak_of(spectrum.scores())
    allowed = min(_AGREEMENT + _ERRORS * error, _FURTHEST if order >= SOME_DIRECTION else 90)
    if abs(wrap_angle(peak - angle)) <= allowed:
        angle = peak

    *_, energy, noise = sums
    distribution = sum(map(energy_by_angle, votes.fair_slopes()))
    distribution = ndimage.gaussian_filter1d(distribution, _SMOOTHING / _STEP, mode="wrap")
    floor = min(distribution.mean() * noise / (energy + noise or 1), distribution.min())
    distribution = (distribution - floor) / ((distribution - floor).sum() or 1)
    is_plain = energy > _LEAST_SIGNAL * noise and count >= _LEAST_PIXELS
    if families := _families(distribution) if is_plain else ():
        first, second = families
        return Majority(first.angle, first.share - second.share, distribution, families)
    angle = round(wrap_angle(round(angle, 2)), 2) + 0
    # Under much blur and noise, only the spectrum still sees that the fibres are parallel.
    confidence = _beyond_chance(order, votes.terms[:3] * counted)
    confidence = max(confidence, spectrum.confidence(angle)) if error > 1 else confidence
    return Majority(angle, confidence, distribution, ())


def _beyond_chance(order: float, terms: Array) -> float:
    """Lower an order by what a texture without any direction would reach by chance."""
    cos, sin, energy = cell_means(terms, [1, *(-(-n // _PATCHES) for n in terms.shape[1:])]).astype(
        float
    )
    if (total := energy.sum()) <= 0:
        return 0.0
    doubled = cos + 1j * sin
    variance = np.sum(np.abs(doubled - doubled.sum() * energy / total) ** 2) / total**2
    return float(np.sqrt(max(order**2 - _CHANCE_VARIANCES * variance, 0)))


def _families(distribution: Array) -> tuple[Family, ...]:
    """Return the two families of a distribution, the larger first, or none if it has not two."""
    start = int(distribution.argmin())  # From its lowest point on, it has no peak at an end.
    heights, angles = np.roll(distribution, -start), ANGLES[start] + _STEP * np.arange(len(ANGLES))
    lower_peaks = np.minimum(*(np.maximum.accumulate(heights[::way])[::way] for way in (1, -1)))
    valley = int(np.argmax(lower_peaks - heights))
    if not valley > 0 or heights[valley] > _VALLEY * lower_peaks[valley]:
        return ()
    found, gathered = [], 0
    for side in (slice(valley), slice(valley, None)):
        own, share = heights[side], float(heights[side].sum())
        top = own > own.max() / 2
        angle = float(np.average(angles[side][top], weights=own[top]))
        gathered += own[np.abs(angles[side] - angle) <= _NEAR].sum()
        found.append(Family(round(wrap_angle(round(angle, 1)), 1) + 0, round(share, 2)))
    if gathered < _GATHERED or min(each.share for each in found) < _SMALLEST_FAMILY:
        return ()
    return tuple(sorted(found, key=lambda each: -each.share))
