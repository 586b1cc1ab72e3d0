"""Fit the line that gives the noise's variance at each level, from the plainest blocks of each.

The `instruments` benchmark measures what the numbers here make of real and simulated cameras.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.noise.blocks import BASIS, DETAIL, FINE, SIDE, Blocks
from napari_dtgv.solvers.threads import each_of

WHITE = np.ones((SIDE, SIDE))
"""The energy of each coefficient in white noise of variance 1."""

# The orthonormal polynomials of the two highest degrees.
_POLYNOMIALS = np.linalg.qr(np.vander(np.linspace(-1, 1, SIDE), increasing=True))[0].T[-2:]
# A block is plain if it has at most three times the detail of this quantile of its level.
_PLAIN_QUANTILE = 0.2
# Scattered photons make blocks busy at all frequencies alike. From this share on, those are plain.
_SCATTERED_SHARE = 0.15
_PRIOR_PIXELS = 1e-3  # This weight of the level's mean stands in where every pixel is saturated.
_LEAST_KEPT = 0.05  # The correction for clipping assumes that at least this share is not clipped.
# Clipping takes the noise of its own pixels, and cuts that of those close to it. So the variance
# falls with this power of the share that is kept, which is more than in proportion.
_CLIPPING_POWER = 1.5
_DETAIL_OF_NOISE = 1.2  # Up to this many times the band's energy, the detail band is only noise.
_LEAST_NOISE_SHARE = 0.1  # Taking the texture off leaves at least this share of the band's energy.
# The relative error of a level's variance has a floor, and grows with the logarithms of the detail
# and of the correction for it, by the two factors.
_LEAST_ERROR, _ERROR_BY_DETAIL, _ERROR_BY_CORRECTION = 0.015, 0.1, 0.2
# A level lies on steep flanks if its ripple is below this share of the band's energy. The ripple is
# then used in the band's place, with at most the second relative error.
_STEEP_RIPPLE, _RIPPLE_ERROR = 0.7, 0.3
_LOWEST_LINE = 1e-3  # A line counts as at least this share of a point, so its logarithm is finite.
_REWEIGHTINGS = 10


class Levels(NamedTuple):
    """The plainest blocks of each level, averaged. The first axis runs from dark to bright."""

    pixels: Array
    """The mean block, over the pixels that are not saturated."""
    energies: Array
    """The squared coefficients, as they would be without saturation."""
    busy: Array
    """The squared coefficients of the busier half of the level's blocks."""
    ripple: Array
    """The variance that no smooth surface explains. It has fewer samples than a band, but the
    steep flank of a bright bead, which leaks into every band, leaves it alone."""
    counts: Array
    clipped: Array
    """The error to expect from pixels piled up at an end of the range, where noise is cut off."""


class Line(NamedTuple):
    """The noise's variance is slope · level + intercept."""

    slope: float
    intercept: float
    spectrum: Array
    """The energies of the levels that lie on the line, divided by their variance."""
    doubt: float
    """The relative error that chance gives to one number of `spectrum`."""


def levels_of(at_levels: Sequence[Blocks], highest: float, floor_clips: bool = False) -> Levels:
    """Average the plainest blocks of each level. Pixels at `highest` count as saturated.

    With `floor_clips`, pixels at 0 count as clipped too.
    """

    def of_level(blocks: Blocks) -> tuple[Any, ...]:
        detail = blocks.energy(DETAIL)
        is_plain = detail <= 3 * np.quantile(detail, _PLAIN_QUANTILE)
        is_white = ~is_plain & (detail < 2 * blocks.energy(FINE))
        if np.mean(is_white) > _SCATTERED_SHARE:
            is_plain |= is_white
        plain = blocks.where(is_plain)
        free, zeros = plain.pixels < highest, float(np.mean(plain.pixels == 0))
        pixels = np.sum(plain.pixels * free, axis=0) + _PRIOR_PIXELS * plain.pixels.mean()
        pixels /= free.sum(axis=0) + _PRIOR_PIXELS
        kept = max(free.mean() - floor_clips * zeros, _LEAST_KEPT)
        clipped, variance_kept = 3 * zeros + (1 - kept) / kept**2, kept**_CLIPPING_POWER
        energies = plain.energies.mean(axis=0) / variance_kept
        busy = blocks.energies[detail >= np.quantile(detail, 0.5)].mean(axis=0) / variance_kept
        ripple = np.mean((_POLYNOMIALS @ plain.pixels @ _POLYNOMIALS.T) ** 2) / variance_kept
        return pixels, energies, busy, ripple, len(plain.pixels), clipped

    rows = each_of(
        of_level, at_levels, sum(each.pixels.size for each in at_levels) // len(at_levels)
    )
    return Levels(*map(np.array, zip(*rows, strict=True)))


def fit_line(levels: Levels, band: Array, shape: Array) -> Line:
    """Fit the variance in `band`, for noise whose energies are `shape` times its variance."""

    def variance_in(energies: Array, band: Array) -> Array:
        return energies[:, band].sum(axis=1) / shape[band].sum()

    # Fine coefficients see more of a block's middle than of its rim, so its level must too.
    x = np.tensordot(levels.pixels, BASIS.T**2 @ band @ BASIS**2 / band.sum())
    seen, detail = variance_in(levels.energies, band), variance_in(levels.energies, DETAIL)
    busy, busy_detail = variance_in(levels.busy, band), variance_in(levels.busy, DETAIL)
    # Texture adds to both bands in one proportion, which the busier blocks show.
    leak = np.clip((busy - seen) / np.maximum(busy_detail - detail, 0.5 * detail), 0, 0.5)
    leaked = leak / (1 - leak) * np.maximum(detail - _DETAIL_OF_NOISE * seen, 0)
    y = np.maximum(seen - leaked, _LEAST_NOISE_SHARE * seen)

    chance = np.sqrt(4 / levels.counts)  # That of one coefficient's energy. The blocks overlap.
    texture = _ERROR_BY_DETAIL * np.log(np.maximum(detail / y, 1))
    texture += _ERROR_BY_CORRECTION * np.log(seen / y)
    errors = np.sqrt(_LEAST_ERROR**2 + chance**2 / band.sum() + texture**2 + levels.clipped**2)
    if shape is WHITE:
        steep = (levels.ripple < _STEEP_RIPPLE * seen) & (detail > 3 * seen)
        steep |= detail > 100 * levels.ripple
        middle = np.mean(_POLYNOMIALS**2, axis=0)
        x = np.where(steep, middle @ levels.pixels @ middle, x)
        y = np.where(steep, levels.ripple + 1e-12, y)
        errors = np.where(steep, np.minimum(errors, np.hypot(_RIPPLE_ERROR, chance / 2)), errors)

    slope, at_lowest, weights = _rising_line(x - x.min(), y, errors)
    weights /= weights.sum()
    spectrum = np.tensordot(weights / seen, levels.energies, 1)
    doubt = float(np.linalg.norm(weights * chance))
    return Line(slope, at_lowest - slope * x.min(), spectrum, doubt)


def _rising_line(x: Array, y: Array, errors: Array) -> tuple[float, float, Array]:
    """Fit a robust line. Return its slope and intercept, neither negative, and the points' weights.

    `errors` are relative. Detail only ever adds to a variance, so a point far above the line counts
    for less than one far below it.
    """

    def misfit(expected: Array) -> Array:
        z = np.log(y / np.maximum(expected, _LOWEST_LINE * y)) / errors
        return 1 + (z / np.where(z > 0, 2, 4)) ** 2

    # Start from the best of the lines through two of the points.
    runs = x - x[:, None]
    slopes = np.maximum((y - y[:, None]) * runs / (runs**2 + 1e-12), 0)
    lines = (y[:, None, None] + slopes[..., None] * runs[:, None]).reshape(-1, len(x))
    expected = lines[np.argmin(np.log(misfit(lines)).sum(axis=1))]
    for _ in range(_REWEIGHTINGS):
        weights = 1 / errors**2 / misfit(expected)
        relative = np.sqrt(weights / (y * np.maximum(expected, y / 2)))
        intercept, slope = _non_negative((np.stack([x**0, x]) * relative).T, y * relative)
        expected = slope * x + intercept
    return slope, intercept, weights


def _non_negative(matrix: Array, values: Array) -> Array:
    """Solve least squares in two unknowns, neither below 0. `scipy.optimize` is slow to load."""
    free = np.linalg.lstsq(matrix, values)[0]
    alone = np.diag(np.maximum(values @ matrix, 0) / (np.sum(matrix**2, axis=0) + 1e-300))
    if free.min() >= 0 and len(values) > 1:
        return free
    return min(alone, key=lambda each: float(np.sum((matrix @ each - values) ** 2)))
