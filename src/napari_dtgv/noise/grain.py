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
_FEWEST = 24  # Blocks that it takes to judge a level.


def correlated_spectrum(levels: Sequence[Blocks], rounding: float) -> Array | None:
    """The noise's energy in each coefficient, with a mean of 1, or None if it is no such noise.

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
    count = len(blocks.pixels) // 6
    plain, doubt = blocks.energies[:count].mean(axis=0) + 1e-9, 1 / np.sqrt(count)
    only_rounding = _ring(plain, 9) * np.median(strengths) < 2 * rounding
    if (
        _falls(plain, doubt, only_rounding)
        and not is_white(levels[0], rounding)
        and is_random(blocks.where(np.arange(2 * count)))
    ):
        first, rest = blocks.activity[:count].mean(), blocks.activity[count : 3 * count].mean()
        if rest > 1.6 * first:
            return _without_specimen(plain, is_empty=False)
        # Blocks that are picked by their own coarse energy have too little of it.
        unbiased = blocks.energies[np.argsort(blocks.surroundings)[: 2 * count]].mean(axis=0)
        return _without_specimen(unbiased + 1e-9, is_empty=True)
    return None


def band_for(spectrum: Array) -> Array:
    """The finest band in which there is enough of this noise to measure its strength."""
    return _OUTER if spectrum[_OUTER].mean() > 0.12 else MIDDLE


def _plainest_first(blocks: Blocks) -> Blocks:
    return blocks.where(np.argsort(blocks.activity))


def _ring(energies: Array, radius: int) -> float:
    return float(energies[(np.rint(RADIUS) == radius) & _OFF_AXIS].mean())


def _falls(plain: Array, doubt: float, only_rounding: bool) -> bool:
    """Whether it falls to its end, along both axes. One that ends in a level floor is a specimen
    over white noise, unless the floor is only rounding, or it drops from a level top."""
    coarse, middle, outer, fine, finest = (_ring(plain, r) for r in (2, 4, 5, 7, 9))
    along_both = all(
        each[3:5, 3:].mean() > (1.15 + doubt / 2) * each[6:, 3:].mean() for each in (plain, plain.T)
    )
    to_the_end = fine > (1.4 + 2 * doubt) * finest
    drops = outer > 3 * fine and (only_rounding or coarse < 2.2 * middle)
    # Enlarging twofold or smoothing by a pixel gives under 20. A dense tissue's texture gives 80.
    is_steep = coarse > 30 * outer
    return along_both and (to_the_end or drops) and not is_steep


def is_white(level: Blocks, rounding: float) -> bool:
    """Correlated noise is so at every level. A textured specimen leaves its background white."""
    plain = level.energies[level.activity <= np.median(level.activity)].mean(axis=0)
    enough = len(level.pixels) >= _FEWEST
    return enough and bool(4 * rounding < plain[MIDDLE].mean() < 1.25 * plain[FINE].mean())


def is_random(blocks: Blocks) -> bool:
    """Whether the first half of these blocks has as much fine grain as the second, and whether
    that runs no way in any of them."""
    count = len(blocks.pixels) // 2
    first, second = blocks.energies[:count].mean(axis=0), blocks.energies[count:].mean(axis=0)
    scale, doubt = _whitening(first), 1 / math.sqrt(count)
    # Resampling adds a little to the coherence that chance gives, but along no one axis.
    upper, lower = (first[MIDDLE & side].sum() + 1e-30 for side in (DOWN > ACROSS, DOWN < ACROSS))
    limit = (0.355 if abs(math.log(upper / lower)) < 0.1 + doubt else 0.335) + doubt / 4
    is_even = np.sum(second * scale) < (1.13 + doubt / 2) * np.sum(first * scale)
    return bool(is_even) and coherence(blocks) < limit


def coherence(blocks: Blocks) -> float:
    """How much the fine grain runs one way within each block, from 0 to 1. Chance gives 0.31."""
    spectra = BASIS @ blocks.pixels @ BASIS.T
    x = BASIS.T @ (spectra * np.sqrt(_whitening(blocks.energies.mean(axis=0)))) @ BASIS
    slope = (x[:, 1:, 1:] - x[:, :-1, :-1]) + 1j * (x[:, 1:, :-1] - x[:, :-1, 1:])
    aligned, every = np.abs(np.sum(slope**2, axis=(1, 2))), np.sum(np.abs(slope) ** 2, axis=(1, 2))
    return math.sqrt(np.mean((aligned / (every + 1e-30)) ** 2))


def _whitening(energies: Array) -> Array:
    return MIDDLE / np.maximum(energies, 0.1 * energies[MIDDLE].mean() + 1e-30)


def _without_specimen(plain: Array, is_empty: bool) -> Array:
    """The coarse coefficients hold the specimen too, so they are carried in from the finer.

    `is_empty` says that half of the image is as plain as its plainest part. A gentle rise towards
    the coarse end is then noise too, as a colour camera has it. A specimen rises more steeply.
    """
    noise = plain.copy()
    noise[0], noise[:, 0] = (np.minimum(x[0], 1.25 * x[1]) for x in (plain, plain.T))
    squares = np.stack([np.ones_like(DOWN), DOWN**2, ACROSS**2], axis=-1)
    bell = 1.1 * np.exp(squares @ np.linalg.lstsq(squares[MIDDLE], np.log(plain[MIDDLE]))[0])
    noise = np.where(RADIUS < 3.5, np.minimum(noise, bell), noise)
    first, second = (plain[np.rint(RADIUS) == radius].mean() for radius in (1, 2))
    third = _ring(noise, 3)
    coarse = np.minimum(np.clip(second * (1 if is_empty else 1.25), third, 1.8 * third), bell)
    if is_empty and second < 1.8 * third and 1.4 * second < first < 2.4 * second:
        coarse = first * (second / first) ** (RADIUS - 1.14)  # That is the first ring's radius.
    noise = np.where(RADIUS < 2.5, coarse, noise)
    return noise / noise.mean()


def sharpened(energies: Array) -> Array:
    """The power at each coefficient's own frequency, with a mean of 1.

    So small a block lets each coefficient take in the frequencies around its own too.
    """
    steps = np.linspace(0, SIDE, 129)
    waves = np.exp(1j * np.pi / SIDE * np.outer(np.arange(SIDE), steps))
    hats = np.array([np.interp(steps, np.arange(SIDE), unit) for unit in np.eye(SIDE)])
    mixing = np.abs(BASIS @ waves) ** 2 @ hats.T
    mixing /= mixing.sum(axis=1, keepdims=True)
    powers = energies.copy()
    for _ in range(3):
        powers *= energies / (mixing @ powers @ mixing.T)
    # That also sharpens the step where the coarse ones were carried in, which is not the noise's.
    falling = np.minimum.accumulate(np.minimum.accumulate(powers, axis=0), axis=1)
    powers = np.where(RADIUS < 5.5, falling, powers)
    return powers / powers.mean()


def correlation_of(profile: Array) -> float:
    """Between neighbours, of noise whose energies along that axis are `profile`, of mean 1."""
    # The mean squared step between neighbours is 2(1 − correlation) times the variance.
    steps = np.dot(profile, 1 - np.cos(np.pi * np.arange(SIDE) / SIDE)) / (SIDE - 1)
    return float(np.clip(1 - steps, 0, 0.95))
