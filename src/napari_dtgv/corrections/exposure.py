"""Planes that were exposed wrongly: not at all, or a few percent more than their neighbours.

Each plane is known here by a thumbnail, which holds the means of its bins in a row.
"""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

# A plane shows nothing if its thumbnail varies by at most this many times its noise. It is blank if
# it lies the second number of noises from a neighbour.
_FEATURELESS, _ABRUPT = 2.5, 12
# A specimen fades out if that jump is less than this share of the one to the plane beyond.
_ALIKE = 0.5

_FEWEST_PLANES, _FEWEST_BINS = 9, 16
# Flicker is detected in the sixth difference along z, which passes next to nothing of a smooth
# change with depth. The lower ones then help to measure its slower part.
_HIGH_PASS = np.array([-1, 6, -15, 20, -15, 6, -1]) / 20
_LOWER_PASSES = np.array([1, -4, 6, -4, 1]) / 6, np.array([-1, 2, -1]) / 2
_SMOOTH_PLANES = 3  # What is left after smoothing by this σ along z is the specimen's own change.
# Flicker counts if the median plane lies this many standard errors from its neighbours' curve.
# Without flicker, simulated stacks reach 1.2, and tiny confocal ones of a few fibres 2.6.
_SIGNIFICANCE = 2.8
# A standard deviation of the exposure below this changes no result, and one above it is no lamp's.
_FAINTEST, _STRONGEST = 0.001, 0.15
_MEDIAN_TO_DEVIATION = 1.48


def blank_planes(thumbnails: Array, noise: Array, is_constant: Array) -> Array:
    """Tell which planes of a sequence are dark, saturated or empty, between planes that are not.

    `noise` is that of a bin in each plane. A specimen that fades out leaves no plane blank.
    """
    known = np.isfinite(thumbnails).any(axis=1)
    bins = np.ma.masked_invalid(thumbnails)
    is_plain = known & (is_constant | (bins.std(axis=1).filled(0) <= _FEATURELESS * noise))
    blank = np.zeros(len(bins), bool)

    def distance(first: int, second: int) -> float:
        return float(np.sqrt(np.ma.filled(np.mean((bins[first] - bins[second]) ** 2), 0)))

    # A constant plane is judged against any other, and a noisy one against those with features.
    for suspects in (is_plain, is_constant & known):
        sound = np.flatnonzero(known & ~suspects)
        for plane in np.flatnonzero(suspects).tolist() if len(sound) else ():
            nearest, *next_nearest = sound[np.argsort(np.abs(sound - plane), kind="stable")[:2]]
            beside = nearest + int(np.sign(plane - nearest))  # It is where the suspects begin.
            jump = distance(beside, nearest)
            is_fading = any(jump < _ALIKE * distance(beside, each) for each in next_nearest)
            is_same_run = distance(plane, beside) < _ALIKE * jump
            is_abrupt = jump > _ABRUPT * noise[nearest] > 0
            blank[plane] |= is_abrupt and is_same_run and not is_fading
    return blank


def exposures(light: Array) -> Array | None:
    """Return each plane's exposure relative to its neighbours', or None if they do not flicker.

    `light` holds the thumbnails above the level of no light. Flicker changes all bins of a plane in
    one proportion, where the specimen changes each in its own way.
    """
    light = light[:, np.isfinite(light).mean(axis=0) > 0.5]
    if len(light) < _FEWEST_PLANES or light.shape[1] < _FEWEST_BINS:
        return None
    rows, shares, errors = _differences(light, _HIGH_PASS)
    if len(shares) < 3 or np.median(np.abs(shares) / errors) < _SIGNIFICANCE:
        return None
    deviation = _MEDIAN_TO_DEVIATION * np.median(np.abs(shares)) / np.linalg.norm(_HIGH_PASS)
    if not _FAINTEST < deviation < _STRONGEST:
        return None
    # These are the most likely exposures, if each is drawn by itself with that deviation.
    normal, right = np.eye(len(light)) / deviation**2, np.zeros(len(light))
    for kernel in (_HIGH_PASS, *_LOWER_PASSES):
        rows, shares, errors = _differences(light, kernel)
        # What is more than flicker could cause is the specimen's own change, and counts as error.
        excess = np.mean(shares**2 - errors**2) - deviation**2 * (kernel @ kernel)
        weighted = rows.T / (errors**2 + (0 if kernel is _HIGH_PASS else max(excess, 0)))
        normal += weighted @ rows
        right += weighted @ shares
    logarithms = np.linalg.solve(normal, right)
    return np.exp(logarithms - ndimage.gaussian_filter1d(logarithms, _SMOOTH_PLANES))


def _differences(light: Array, kernel: Array) -> tuple[Array, Array, Array]:
    """Take a difference along z wherever the planes are known.

    Return it as the rows of a matrix, its share of the light, and that share's standard error.
    """
    count = len(light) - len(kernel) + 1
    rows = np.array([np.pad(kernel, (k, count - 1 - k)) for k in range(count)])
    windows = np.lib.stride_tricks.sliding_window_view(light, len(kernel), axis=0)
    found = np.array([_common_share(each @ kernel, each.mean(axis=1)) for each in windows])
    usable = np.isfinite(found).all(axis=1)
    return rows[usable], found[usable, 0], found[usable, 1]


def _common_share(changes: Array, levels: Array) -> tuple[float, float]:
    """Fit changes = share · levels. Return the share with its standard error, or NaN."""
    known = np.isfinite(changes) & (levels > 0)
    if known.sum() < _FEWEST_BINS:
        return np.nan, np.nan
    ratios, weights = changes[known] / levels[known], levels[known]
    share = float(np.average(ratios, weights=weights))
    for _ in range(5):  # Bins in which a fibre begins or ends count less in each round.
        squares = (ratios - share) ** 2 * levels[known]
        weights = levels[known] / (1 + squares / (4 * np.median(squares) + 1e-30))
        share = float(np.average(ratios, weights=weights))
    error = np.sqrt(np.sum((weights * (ratios - share)) ** 2)) / weights.sum()
    # Neighbouring bins share their fibres, so there are about a quarter as many as are counted.
    return share, 2 * float(error) + 1e-9
