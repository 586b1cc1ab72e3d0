"""Noise that is correlated along both axes, as demosaicing, binning and resampling leave it.

Its spectrum falls towards the finest frequencies, and so does that of a specimen. But in the
plainest parts of an image it is equally strong in every block, and runs no way in any.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.noise.blocks import ACROSS, BASIS, DOWN, FINE, MIDDLE, RADIUS, SIDE, Blocks

_OFF_AXIS = (DOWN > 0) & (ACROSS > 0)  # The axes also hold banding, and level fibres.
_OUTER = (RADIUS >= 4.4) & _OFF_AXIS
_FEWEST = 24  # It takes this many blocks to judge a level.

# The thresholds below separate the resampled and demosaiced frames of the `instruments` benchmark
# from its textures. A threshold that meets chance is raised by the standard error, `doubt`.

# The radii of the rings of coefficients that are compared: coarse, outer and finest.
_RINGS = 2, 5, 9
_PLAINEST_PART = 6  # The plainest sixth of the blocks is taken to hold only noise.
_HAS_SPECIMEN = 1.6  # If the next blocks are this much more active, the image is not half empty.
_ENOUGH_IN_OUTER = 0.12  # The outer band measures the noise if it has this share of the mean power.
_HIGH = 6  # The coefficients from this index on are the high ones along an axis.
_FALL_ALONG_AXIS = 1.15  # Correlated noise falls by at least this factor along each axis.
_FALL_TO_THE_END = 1.4  # It falls by this factor from the outer ring to the finest.
# Enlarging twofold or smoothing by a pixel gives the coarse ring under 20 times the power of the
# outer one. A dense tissue's texture gives it 80 times.
_STEEPEST = 30
_WHITE_RATIO = 1.25  # White noise has at most this ratio between two neighbouring bands.
_EVEN_RATIO = 1.13  # Noise differs by at most this ratio between the plainest blocks and the next.
# Chance gives a coherence of 0.31. Resampling adds a little, so noise that is as strong along both
# axes, to within the last number as a logarithm, is allowed the higher limit.
_MOST_COHERENCE, _MOST_COHERENCE_IF_EVEN, _EVEN_AXES = 0.335, 0.355, 0.1
_WEAKEST_WHITENED = 0.1  # Whitening raises a coefficient at most from this share of the mean.
# Inside the first radius the noise is at most a Gaussian bell, fitted to the middle band and raised
# by the factor. Inside the second radius it is carried in from the next ring.
_BELL_RADIUS, _BELL_SLACK, _COARSE_RADIUS = 3.5, 1.1, 2.5
_STEEPEST_RISE = 1.8  # Noise rises by at most this factor from the third ring to the second.
_COLOUR_RISE = 1.4, 2.4  # A colour camera's noise rises within these from the second to the first.
_FIRST_RING_RADIUS = 1.14  # The mean radius of the three coefficients of the first ring.
_FALLING_RADIUS = 5.5  # Inside this radius, a sharpened spectrum is made to fall monotonically.
_FINE_STEPS = 128  # The frequencies that a coefficient takes in are integrated in so many steps.
_HIGHEST_CORRELATION = 0.95  # The most that a `Camera` takes.


def correlated_spectrum(levels: Sequence[Blocks], rounding: float) -> Array | None:
    """Return the energy of correlated noise in each coefficient, with a mean of 1.

    It is None if the noise is of another kind.

    `rounding` is the variance that rounding to the image's steps adds.
    """
    levels = [_plainest_first(each) for each in levels if len(each.pixels) >= _FEWEST]
    if not levels:
        return None
    strengths = [each.energy(_OUTER)[: len(each.pixels) // 2].mean() for each in levels]
    scaled = [
        (each.pixels / np.sqrt(s), each.energies / s, each.activity / s, each.surroundings / s)
        for each, s in zip(levels, strengths, strict=True)
    ]
    blocks = _plainest_first(Blocks(*map(np.concatenate, zip(*scaled, strict=True))))
    count = len(blocks.pixels) // _PLAINEST_PART
    plain, doubt = blocks.energies[:count].mean(axis=0) + 1e-9, 1 / np.sqrt(count)
    if (
        _falls(plain, doubt)
        and not is_white(levels[0], rounding)
        and is_random(blocks.where(np.arange(2 * count)))
    ):
        first, rest = blocks.activity[:count].mean(), blocks.activity[count : 3 * count].mean()
        if rest > _HAS_SPECIMEN * first:
            return _without_specimen(plain, is_empty=False)
        # Blocks that are picked by their own coarse energy have too little of it.
        unbiased = blocks.energies[np.argsort(blocks.surroundings)[: 2 * count]].mean(axis=0)
        return _without_specimen(unbiased + 1e-9, is_empty=True)
    return None


def band_for(spectrum: Array) -> Array:
    """Return the finest band in which there is enough of this noise to measure its strength."""
    return _OUTER if spectrum[_OUTER].mean() > _ENOUGH_IN_OUTER else MIDDLE


def _plainest_first(blocks: Blocks) -> Blocks:
    return blocks.where(np.argsort(blocks.activity))


def _ring(energies: Array, radius: int) -> float:
    return float(energies[(np.rint(RADIUS) == radius) & _OFF_AXIS].mean())


def _falls(plain: Array, doubt: float) -> bool:
    """Tell whether a spectrum falls along both axes as that of correlated noise does.

    That has a level top, and falls most towards its end. A specimen over white noise falls most at
    its start, and ends in a level floor.
    """
    coarse, outer, finest = (_ring(plain, r) for r in _RINGS)
    along_both = all(
        each[3 : _HIGH - 1, 3:].mean() > (_FALL_ALONG_AXIS + doubt / 2) * each[_HIGH:, 3:].mean()
        for each in (plain, plain.T)
    )
    at_start, at_end = coarse / outer, outer / finest
    falls_at_end = at_end > _FALL_TO_THE_END + 2 * doubt
    return along_both and falls_at_end and at_start < min(_FALL_TO_THE_END * at_end, _STEEPEST)


def is_white(level: Blocks, rounding: float) -> bool:
    """Tell whether a level's noise is white.

    Correlated noise is correlated at every level, but a textured specimen leaves its background
    white.
    """
    plain = level.energies[level.activity <= np.median(level.activity)].mean(axis=0)
    enough = len(level.pixels) >= _FEWEST
    return enough and bool(4 * rounding < plain[MIDDLE].mean() < _WHITE_RATIO * plain[FINE].mean())


def is_random(blocks: Blocks) -> bool:
    """Tell whether the first half of these blocks has as much fine grain as the second, and whether
    that runs no way in any of them.
    """
    count = len(blocks.pixels) // 2
    first, second = blocks.energies[:count].mean(axis=0), blocks.energies[count:].mean(axis=0)
    scale, doubt = _whitening(first), 1 / math.sqrt(count)
    upper, lower = (first[MIDDLE & side].sum() + 1e-30 for side in (DOWN > ACROSS, DOWN < ACROSS))
    has_even_axes = abs(math.log(upper / lower)) < _EVEN_AXES + doubt
    limit = (_MOST_COHERENCE_IF_EVEN if has_even_axes else _MOST_COHERENCE) + doubt / 4
    is_even = np.sum(second * scale) < (_EVEN_RATIO + doubt / 2) * np.sum(first * scale)
    return bool(is_even) and coherence(blocks) < limit


def coherence(blocks: Blocks) -> float:
    """Measure how much the fine grain runs one way within each block, from 0 to 1.

    Chance gives 0.31.
    """
    spectra = BASIS @ blocks.pixels @ BASIS.T
    x = BASIS.T @ (spectra * np.sqrt(_whitening(blocks.energies.mean(axis=0)))) @ BASIS
    slope = (x[:, 1:, 1:] - x[:, :-1, :-1]) + 1j * (x[:, 1:, :-1] - x[:, :-1, 1:])
    aligned, every = np.abs(np.sum(slope**2, axis=(1, 2))), np.sum(np.abs(slope) ** 2, axis=(1, 2))
    return math.sqrt(np.mean((aligned / (every + 1e-30)) ** 2))


def _whitening(energies: Array) -> Array:
    return MIDDLE / np.maximum(energies, _WEAKEST_WHITENED * energies[MIDDLE].mean() + 1e-30)


def _without_specimen(plain: Array, is_empty: bool) -> Array:
    """Return the noise's spectrum alone.

    The coarse coefficients hold the specimen too, so they are carried in from the finer ones.

    `is_empty` says that half of the image is as plain as its plainest part. A gentle rise towards
    the coarse end is then noise too, as a colour camera has it. A specimen rises more steeply.
    """
    noise = plain.copy()
    noise[0], noise[:, 0] = (np.minimum(x[0], _WHITE_RATIO * x[1]) for x in (plain, plain.T))
    squares = np.stack([np.ones_like(DOWN), DOWN**2, ACROSS**2], axis=-1)
    fitted = np.linalg.lstsq(squares[MIDDLE], np.log(plain[MIDDLE]))[0]
    bell = _BELL_SLACK * np.exp(squares @ fitted)
    noise = np.where(RADIUS < _BELL_RADIUS, np.minimum(noise, bell), noise)
    first, second = (plain[np.rint(RADIUS) == radius].mean() for radius in (1, 2))
    third = _ring(noise, 3)
    carried = second if is_empty else second * _WHITE_RATIO
    coarse = np.minimum(np.clip(carried, third, _STEEPEST_RISE * third), bell)
    rises_gently = _COLOUR_RISE[0] * second < first < _COLOUR_RISE[1] * second
    if is_empty and second < _STEEPEST_RISE * third and rises_gently:
        coarse = first * (second / first) ** (RADIUS - _FIRST_RING_RADIUS)
    noise = np.where(RADIUS < _COARSE_RADIUS, coarse, noise)
    return noise / noise.mean()


def sharpened(energies: Array) -> Array:
    """Return the power at each coefficient's own frequency, with a mean of 1.

    So small a block lets each coefficient take in the frequencies around its own too.
    """
    steps = np.linspace(0, SIDE, _FINE_STEPS + 1)
    waves = np.exp(1j * np.pi / SIDE * np.outer(np.arange(SIDE), steps))
    hats = np.array([np.interp(steps, np.arange(SIDE), unit) for unit in np.eye(SIDE)])
    mixing = np.abs(BASIS @ waves) ** 2 @ hats.T
    mixing /= mixing.sum(axis=1, keepdims=True)
    powers = energies.copy()
    for _ in range(3):
        powers *= energies / (mixing @ powers @ mixing.T)
    # That also sharpens the step where the coarse ones were carried in, which is not the noise's.
    falling = np.minimum.accumulate(np.minimum.accumulate(powers, axis=0), axis=1)
    powers = np.where(RADIUS < _FALLING_RADIUS, falling, powers)
    return powers / powers.mean()


def correlation_of(profile: Array) -> float:
    """Return the correlation of neighbours in noise whose energies along one axis are `profile`,
    with a mean of 1.
    """
    # The mean squared step between neighbours is 2(1 − correlation) times the variance.
    steps = np.dot(profile, 1 - np.cos(np.pi * np.arange(SIDE) / SIDE)) / (SIDE - 1)
    return float(np.clip(1 - steps, 0, _HIGHEST_CORRELATION))
