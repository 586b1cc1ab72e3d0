"""A look at what a restoration removed and what it left."""

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.noise.blocks import FINE, MIDDLE, SIDE, Blocks, blocks_of, by_level
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.grain import is_random

_FEWEST = 300  # Blocks that it takes to judge.
_WAY_OUT = "Check the residual, and give the camera if you know it."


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
            "Grain is left in the plainest parts of the result. The noise is stronger than it was "
            f"taken to be, as in an image that was resampled or smoothed. {_WAY_OUT}"
        )
    elif camera.is_white and _takes_detail(given, ranked, variances):
        warn(f"Fine detail was taken for noise, and part of it is smoothed away. {_WAY_OUT}")
    elif camera.spectrum and _is_mostly_removed(observed, predicted):
        warn(
            "Nearly all that this image shows was taken for correlated noise. If it is the "
            f"specimen's texture, that is now smoothed away. {_WAY_OUT}"
        )


def _leaves_grain(given: Blocks, removed: Blocks, ranked: list[Array], expected: Array) -> bool:
    """Where the image is plainest, all of its grain should have been removed.

    A specimen may look as random, but not down to the finest scale, and not at every level. Noise
    that was `expected` and yet kept, beside something very bright, is no fault of the camera.
    """
    middle, fine, taken, finely_taken = (
        x.energy(b) for x in (given, removed) for b in (MIDDLE, FINE)
    )
    left, finely_left = [], 0
    for level in ranked:
        plain = level[: len(level) // 3]
        is_left = max(taken[plain].sum(), expected[plain].sum()) < 0.4 * middle[plain].sum()
        left.append(len(level) * (is_left and is_random(given.where(plain))))
        finely_left += left[-1] * (finely_taken[plain].sum() < 0.4 * fine[plain].sum())
    return finely_left > 0.2 * len(fine) or (all(left[:1]) and sum(left) > 0.6 * len(fine))


def _takes_detail(given: Blocks, ranked: list[Array], variances: Array) -> bool:
    """Whether what passed for noise is stronger in the busier blocks of a level, as only texture
    is, or is more than the image has at the finest scale."""
    fine, middle, wrong = given.energy(FINE), given.energy(MIDDLE), 0
    for level in ranked:
        plain, busier = (np.median(fine[part]) for part in np.array_split(level, 4)[:3:2])
        taken = np.median(variances[level])
        has_detail = middle[level].mean() > 1.5 * fine[level].mean()
        is_wrong = taken > 3 * plain or (taken > 0.4 * plain and busier > 1.35 * plain)
        wrong += len(level) * (has_detail and is_wrong)
    return wrong > 0.4 * len(fine)


def _is_mostly_removed(observed: Array, predicted: Array) -> bool:
    return spread(finite_values(predicted)) < 0.3 * spread(finite_values(observed))
