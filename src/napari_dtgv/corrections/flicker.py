"""Flicker: planes that were exposed a few percent more or less than their neighbours.

Each plane is known here by a thumbnail, which holds the means of its bins in a row.
"""

import math
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from napari_dtgv.core.checks import Array
from napari_dtgv.corrections.verdicts import Verdict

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
# Flicker is proven if the specimen's own change, in the second difference along z, is less than
# this many times the flicker's, and than as many times 3%. Flickering stacks reach 2.6 by the first
# measure. Steady flat cells give over 3 by one of the two.
_SLOW_CHANGE = 3


def exposures(light: Array, is_forced: bool = False) -> tuple[Array, Verdict] | None:
    """Return each plane's exposure relative to its neighbours', or None if they do not flicker.

    `light` holds the thumbnails above the level of no light. Flicker changes all bins of a plane in
    one proportion. A flat specimen does so too, but it changes far more slowly than flicker.
    """
    light = light[:, np.isfinite(light).mean(axis=0) > 0.5]
    if len(light) < _FEWEST_PLANES or light.shape[1] < _FEWEST_BINS:
        return None
    _, shares, errors = highest = _differences(light, _HIGH_PASS)
    if len(shares) < 3:
        return None
    deviation = _MEDIAN_TO_DEVIATION * np.median(np.abs(shares)) / np.linalg.norm(_HIGH_PASS)
    is_significant = np.median(np.abs(shares) / errors) >= _SIGNIFICANCE
    if not (is_forced or (is_significant and _FAINTEST < deviation < _STRONGEST)):
        return None
    # These are the most likely exposures, if each is drawn by itself with that deviation.
    variance = np.clip(deviation, _FAINTEST, _STRONGEST) ** 2
    normal, right = sparse.eye_array(len(light)) / variance, np.zeros(len(light))
    for kernel in (_HIGH_PASS, *_LOWER_PASSES):
        rows, shares, errors = highest if kernel is _HIGH_PASS else _differences(light, kernel)
        # What is more than flicker could cause is the specimen's own change, and counts as error.
        change, of_flicker = np.mean(shares**2 - errors**2), variance * (kernel @ kernel)
        excess = 0 if kernel is _HIGH_PASS else max(change - of_flicker, 0)
        weighted = rows.T @ sparse.diags_array(1 / (errors**2 + excess))
        normal, right = normal + weighted @ rows, right + weighted @ shares
    from scipy.sparse import linalg  # It is slow to load.

    logarithms = linalg.spsolve(normal.tocsc(), right)
    factors = np.exp(logarithms - ndimage.gaussian_filter1d(logarithms, _SMOOTH_PLANES))
    own = math.sqrt(excess / (kernel @ kernel)) / min(math.sqrt(variance), _STRONGEST / 5)
    if own < _SLOW_CHANGE:
        return factors, Verdict.FLAW
    return factors, Verdict.DOUBT if own < 1.5 * _SLOW_CHANGE else Verdict.SPECIMEN


def _differences(light: Array, kernel: Array) -> tuple[Any, Array, Array]:
    """Take a difference along z wherever the planes are known.

    Return it as the rows of a sparse matrix, its share of the light, and that share's standard
    error.
    """
    shape = len(light) - len(kernel) + 1, len(light)
    rows = sparse.diags_array(kernel.tolist(), offsets=range(len(kernel)), shape=shape).tocsr()
    windows = np.lib.stride_tricks.sliding_window_view(light, len(kernel), axis=0)
    found = np.array([_common_share(each @ kernel, each.mean(axis=1)) for each in windows])
    usable = np.flatnonzero(np.isfinite(found).all(axis=1))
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
