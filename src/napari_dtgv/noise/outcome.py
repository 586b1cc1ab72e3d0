"""A look at what a restoration removed and what it left."""

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.noise.blocks import FINE, MIDDLE, SIDE, Blocks, blocks_of, by_level
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.grain import is_random

_FEWEST = 300  # It takes this many blocks to judge an image, and half as many to judge a level.
# The thresholds below keep the warnings off the real frames of the `instruments` benchmark.
_MOST_REMOVED = 0.4  # Grain is left where less than this share of it was removed, or expected.
# That is reported if it holds at the finest scale in the first share of the blocks, or else in the
# second share of them, the darkest among them.
_FINELY_LEFT_SHARE, _LEFT_SHARE = 0.2, 0.6
_DETAIL_RATIO = 1.5  # A level has detail if its middle band is this many times its fine band.
# Noise is really texture if it makes up the first share of the fine band, and if busier blocks have
# the second factor more of that band than the plainest.
_TAKEN_SHARE, _BUSIER = 0.4, 1.35
_WRONG_SHARE = 0.4  # That is reported if it holds in this share of the blocks.
# With less of its standard deviation kept, an image has lost 90% of its variance.
_LEAST_KEPT = 0.3


def check_outcome(observed: Array, predicted: Array, camera: Camera) -> None:
    """Warn where grain is left, or detail was taken for noise. `predicted` is blurred again."""
    if min(observed.shape) < SIDE:
        return
    values = finite_values(observed)
    origin, unit = values.mean(dtype=np.float64), spread(values) or 1
    given, usable = blocks_of((observed - origin) / unit)
    if usable.sum() < _FEWEST:
        return
    removed = blocks_of((observed - predicted) / unit)[0].where(usable)
    given, levels = given.where(usable), by_level(given.where(usable))
    # The blocks of each level, from the plainest to the busiest.
    ranked = [at[np.argsort(given.activity[at])] for at in map(np.flatnonzero, levels)]
    ranked = [each for each in ranked if len(each) >= _FEWEST / 2]
    means = given.pixels.mean(axis=(1, 2)) * unit + origin
    variances, colour = camera.variance(means, unit), camera.colour((2 * SIDE,) * 2)[:SIDE, :SIDE]
    if _leaves_grain(given, removed, ranked, variances * colour[MIDDLE].mean()):
        warn(
            "grain_left",
            "Grain is left in the plainest parts of the result. The noise is stronger than it was "
            "taken to be, as in an image that was resampled or smoothed.",
            Remedy.CHECK_RESIDUAL,
        )
    elif camera.is_white and _takes_detail(given, ranked, variances):
        finding = "Fine detail was taken for noise, and part of it is smoothed away."
        warn("detail_removed", finding, Remedy.CHECK_RESIDUAL)
    elif camera.spectrum and _is_mostly_removed(observed, predicted):
        warn(
            "texture_removed",
            "Nearly all that this image shows was taken for correlated noise. If it is the "
            "specimen's texture, that is now smoothed away.",
            Remedy.CHECK_RESIDUAL,
        )


def _leaves_grain(given: Blocks, removed: Blocks, ranked: list[Array], expected: Array) -> bool:
    """Tell whether grain is left where the image is plainest, and where all of it should have been
    removed.

    A specimen may look as random, but not down to the finest scale, and not at every level. Noise
    that was `expected` and yet kept, beside something very bright, is no fault of the camera.
    """
    middle, fine, taken, finely_taken = (
        x.energy(b) for x in (given, removed) for b in (MIDDLE, FINE)
    )
    left, finely_left = [], 0
    for level in ranked:
        plain = level[: len(level) // 3]
        is_left = (
            max(taken[plain].sum(), expected[plain].sum()) < _MOST_REMOVED * middle[plain].sum()
        )
        left.append(len(level) * (is_left and is_random(given.where(plain))))
        finely_left += left[-1] * (finely_taken[plain].sum() < _MOST_REMOVED * fine[plain].sum())
    is_widely_left = all(left[:1]) and sum(left) > _LEFT_SHARE * len(fine)
    return is_widely_left or finely_left > _FINELY_LEFT_SHARE * len(fine)


def _takes_detail(given: Blocks, ranked: list[Array], variances: Array) -> bool:
    """Tell whether texture was taken for noise.

    It is then stronger in the busier blocks of a level, or is more than the image has at the finest
    scale.
    """
    fine, middle, wrong = given.energy(FINE), given.energy(MIDDLE), 0
    for level in ranked:
        plain, busier = (np.median(fine[part]) for part in np.array_split(level, 4)[:3:2])
        taken = np.median(variances[level])
        has_detail = middle[level].mean() > _DETAIL_RATIO * fine[level].mean()
        is_wrong = taken > 3 * plain or (taken > _TAKEN_SHARE * plain and busier > _BUSIER * plain)
        wrong += len(level) * (has_detail and is_wrong)
    return wrong > _WRONG_SHARE * len(fine)


def _is_mostly_removed(observed: Array, predicted: Array) -> bool:
    return spread(finite_values(predicted)) < _LEAST_KEPT * spread(finite_values(observed))
