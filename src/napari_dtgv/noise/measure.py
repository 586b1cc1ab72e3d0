"""Measure the noise of an image from the image itself.

Optics pass little near the highest frequency, and noise is as strong there as anywhere. So the
finest DCT coefficients of the plainest small blocks give the noise's variance at each level, and
a line through those variances gives the camera.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import contrast, finite_values
from napari_dtgv.noise.blocks import (
    ACROSS,
    BASIS,
    DETAIL,
    DOWN,
    FINE,
    MIDDLE,
    SIDE,
    WIDE,
    Blocks,
    blocks_of,
    by_level,
)
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.grain import (
    band_for,
    correlated_spectrum,
    correlation_of,
    is_white,
    sharpened,
)

_LARGEST_SHIFT = 1e3  # In contrasts of the image. From here on the noise is Gaussian.
_NEARLY_FINE = (np.minimum(DOWN, ACROSS) >= 3) & np.isin(DOWN + ACROSS, (8, 9)) & ~DETAIL
_FINEST = DOWN + ACROSS >= 13
_WHITE = np.ones((SIDE, SIDE))
# The orthonormal polynomials of the two highest degrees.
_POLYNOMIALS = np.linalg.qr(np.vander(np.linspace(-1, 1, SIDE), increasing=True))[0].T[-2:]


class _Levels(NamedTuple):
    """The plainest blocks of each level, averaged. The first axis runs from dark to bright."""

    pixels: Array
    """Of those that are not saturated."""
    energies: Array
    """The squared coefficients, as they would be without saturation."""
    busy: Array
    """The same of the level's next plainest blocks."""
    ripple: Array
    """The variance that no smooth surface explains. It has fewer samples than a band, but the
    steep flank of a bright bead, which leaks into every band, leaves it alone."""
    counts: Array
    clipped: Array
    """The error to expect from pixels piled up at an end of the range, where noise is cut off."""


class _Line(NamedTuple):
    slope: float
    intercept: float
    spectrum: Array
    """The energies, over the line's variance, of the levels that lie on it."""
    doubt: float
    """The relative error that chance gives to one number of `spectrum`."""


def measure_camera(image: Array) -> Camera | None:
    """The camera that took this plane, or None if the plane shows no noise as a camera makes it.

    Only the line can be measured, not where on it the dark lies. So the darkest part of the image
    stands for the offset, and the noise there for the read noise.
    """
    values = finite_values(image)
    origin, unit = float(values.min()), contrast(values)
    if unit == 0 or min(image.shape) < SIDE:
        return None
    every, usable = blocks_of((image.astype(float) - origin) / unit)
    noisy = usable & (every.energy(FINE) > 1e-9)
    if 2 * noisy.sum() <= usable.sum():
        return None  # Smooth shading without any noise: the rest is lettering or edges.
    blocks = every.where(noisy)
    at_levels, rounding = (
        list(map(blocks.where, by_level(blocks))),
        (_step(values) / unit) ** 2 / 12,
    )
    highest = (float(values.max()) - origin) / unit
    levels = _levels(at_levels, highest)
    darkest = _darkest(every.pixels, math.sqrt(levels.energies[:, WIDE].mean(axis=1).min()))
    line, correlation = _fit(levels, FINE, _WHITE), [0.0, 0.0]
    # A photon counter has many zeros too, but no noise at that level.
    if np.mean(every.pixels == 0) > 0.02 and line.intercept > 2 * line.slope**2:
        levels = _levels(at_levels, highest, floor_clips=True)
        line = _fit(levels, FINE, _WHITE)
    fine = line.spectrum[FINE].mean()
    is_flat = line.spectrum[MIDDLE].mean() < 1.15 * fine
    if (spectrum := None if is_flat else correlated_spectrum(at_levels, rounding)) is not None:
        line = _fit(levels, band_for(spectrum), spectrum)
        correlation = [correlation_of(spectrum.mean(axis=n)) for n in (1, 0)]
        spectrum = sharpened(spectrum)
    elif scan := _scan_line(line):
        axis, correlation[axis], shape = scan
        line = _fit(levels, (ACROSS, DOWN)[axis] >= 5, shape)
    elif _never_levels_off(line) and not is_white(at_levels[0], rounding):
        return None
    elif line.spectrum[WIDE].mean() < (1.03 + line.doubt / 2) * fine:
        line = _fit(levels, WIDE, _WHITE)  # It holds only noise too, and more of it.
    usual = line.slope * float(every.pixels[usable].mean()) + line.intercept
    if usual < min(max(1.5 * rounding, 1e-8), 0.05**2):
        return None  # It is no more than the rounding of a clean image to its steps.
    return Camera(
        max(line.slope, line.intercept / _LARGEST_SHIFT) * unit,
        origin + darkest * unit,
        math.sqrt(max(line.slope * darkest + line.intercept, 0)) * unit,
        correlation=(correlation[0], correlation[1]),
        spectrum=None if spectrum is None else [[float(f"{x:.3g}") for x in r] for r in spectrum],
    )


def finest_grain(image: Array) -> float:
    """The deviation of white noise that has the finest detail of the plane's busier blocks."""
    values = finite_values(image)
    if not (unit := contrast(values)) or min(image.shape) < SIDE:
        return 0
    blocks, _ = blocks_of((image.astype(float) - values.min()) / unit)
    energies = blocks.energy(FINE)[np.ptp(blocks.pixels, axis=(1, 2)) > 0]
    return unit * math.sqrt(np.quantile(energies, 0.9)) if energies.size else 0


def _step(values: Array) -> float:
    """The least difference between two values."""
    steps = np.diff(np.unique(values.ravel()[:: 1 + values.size // 2**18]))
    return float(steps.min()) if steps.size else 0.0


def _levels(at_levels: Sequence[Blocks], highest: float, floor_clips: bool = False) -> _Levels:
    rows = []
    for blocks in at_levels:
        detail = blocks.energy(DETAIL)
        is_plain = detail <= 3 * np.quantile(detail, 0.2)
        # Scattered photons make many blocks busy, but at all frequencies alike.
        if np.mean(is_white := ~is_plain & (detail < 2 * blocks.energy(FINE))) > 0.15:
            is_plain |= is_white
        plain = blocks.where(is_plain)
        free, zeros = plain.pixels < highest, float(np.mean(plain.pixels == 0))
        pixels = np.sum(plain.pixels * free, axis=0) + 1e-3 * plain.pixels.mean()
        kept = max(free.mean() - floor_clips * zeros, 0.05)
        clipped = 3 * zeros + (1 - kept) / kept**2
        busy = blocks.energies[detail >= np.quantile(detail, 0.5)].mean(axis=0)
        # Clipping takes the noise of its own pixels, and cuts that of those close to it.
        energies = (each / kept**1.5 for each in (plain.energies.mean(axis=0), busy))
        ripple = np.mean((_POLYNOMIALS @ plain.pixels @ _POLYNOMIALS.T) ** 2) / kept**1.5
        pixels /= free.sum(axis=0) + 1e-3
        rows.append((pixels, *energies, ripple, len(plain.pixels), clipped))
    return _Levels(*map(np.array, zip(*rows, strict=True)))


def _darkest(blocks: Array, noise: float) -> float:
    """A background of exact zeros counts, but not a mask, which a gap parts from the rest."""
    unmasked = blocks[blocks.all(axis=(1, 2))]
    if len(unmasked):
        plainest = np.quantile(unmasked.std(axis=(1, 2)), 0.05)
        if np.quantile(blocks[blocks > 0], 0.002) > 4 * plainest:
            blocks = unmasked
    # A valley may be too narrow for any block, and yet lie far below what noise explains.
    valleys = np.quantile(blocks[:, ::4, ::4], 0.002) + 3 * noise
    return float(min(np.quantile(blocks.mean(axis=(1, 2)), 0.002), valleys))


def _fit(levels: _Levels, band: Array, shape: Array) -> _Line:
    """Fit the variance in `band`, for noise whose energies are `shape` times its variance."""
    # Fine coefficients see more of a block's middle than of its rim, so its level must too.
    x = np.tensordot(levels.pixels, BASIS.T**2 @ band @ BASIS**2 / band.sum())
    (seen, detail), (busy, busy_detail) = (
        [each[:, b].sum(axis=1) / shape[b].sum() for b in (band, DETAIL)]
        for each in (levels.energies, levels.busy)
    )
    # Texture adds to both bands in one proportion, which the busier blocks show.
    leak = np.clip((busy - seen) / np.maximum(busy_detail - detail, 0.5 * detail), 0, 0.5)
    y = np.maximum(seen - leak / (1 - leak) * np.maximum(detail - 1.2 * seen, 0), 0.1 * seen)
    chance = np.sqrt(4 / levels.counts)  # Of one coefficient's energy. The blocks overlap.
    texture = 0.1 * np.log(np.maximum(detail / y, 1)) + 0.2 * np.log(seen / y)
    errors = np.sqrt(0.015**2 + chance**2 / band.sum() + texture**2 + levels.clipped**2)
    if shape is _WHITE:
        steep = (levels.ripple < 0.7 * seen) & (detail > 3 * seen) | (detail > 100 * levels.ripple)
        middle = np.mean(_POLYNOMIALS**2, axis=0)
        x = np.where(steep, middle @ levels.pixels @ middle, x)
        y = np.where(steep, levels.ripple + 1e-12, y)
        errors = np.where(steep, np.minimum(errors, np.hypot(0.3, chance / 2)), errors)
    slope, at_lowest, weights = _rising_line(x - x.min(), y, errors)
    intercept = at_lowest - slope * x.min()
    weights /= weights.sum()
    spectrum = np.tensordot(weights / seen, levels.energies, 1)
    return _Line(slope, intercept, spectrum, float(np.linalg.norm(weights * chance)))


def _rising_line(x: Array, y: Array, errors: Array) -> tuple[float, float, Array]:
    """The slope and the intercept, neither negative, and each point's weight.

    `errors` are relative. Detail only ever adds to a variance, so a point far above the line counts
    for less than one far below it.
    """

    def misfit(expected: Array) -> Array:
        z = np.log(y / np.maximum(expected, 1e-3 * y)) / errors
        return 1 + (z / np.where(z > 0, 2, 4)) ** 2

    # Start from the best of the lines through two of the points.
    runs = x - x[:, None]
    slopes = np.maximum((y - y[:, None]) * runs / (runs**2 + 1e-12), 0)
    lines = (y[:, None, None] + slopes[..., None] * runs[:, None]).reshape(-1, len(x))
    expected = lines[np.argmin(np.log(misfit(lines)).sum(axis=1))]
    for _ in range(10):
        weights = 1 / errors**2 / misfit(expected)
        relative = np.sqrt(weights / (y * np.maximum(expected, y / 2)))
        intercept, slope = _non_negative((np.stack([x**0, x]) * relative).T, y * relative)
        expected = slope * x + intercept
    return slope, intercept, weights


def _non_negative(matrix: Array, values: Array) -> Array:
    """Least squares in two unknowns, neither below 0. `scipy.optimize` is slow to load."""
    free = np.linalg.lstsq(matrix, values)[0]
    alone = np.diag(np.maximum(values @ matrix, 0) / (np.sum(matrix**2, axis=0) + 1e-300))
    if free.min() >= 0 and len(values) > 1:
        return free
    return min(alone, key=lambda each: float(np.sum((matrix @ each - values) ** 2)))


def _never_levels_off(line: _Line) -> bool:
    """A spectrum that falls to its very end is detail, or noise that was smoothed away."""
    nearly, fine, finest = (line.spectrum[band].mean() for band in (_NEARLY_FINE, FINE, _FINEST))
    steep = nearly > (2 + line.doubt) * fine
    return bool(steep or (nearly > 1.5 * fine and fine > (1.4 + line.doubt) * finest))


def _scan_line(line: _Line) -> tuple[int, float, Array] | None:
    """The axis along which the noise is correlated, by how much, and its energies, of mean 1.

    Such noise is still white across the scan lines. Fine fibres and smoothing are not.
    """
    for axis, spectrum in enumerate((line.spectrum.T, line.spectrum)):
        profile = spectrum[5:].mean(axis=0)
        profile[0] = min(profile[0], 1.25 * profile[1])  # The rest is banding, or level fibres.
        profile /= profile.mean()
        correlation = correlation_of(profile)
        fall = spectrum[4:6, 1:].sum() / spectrum[6:, 1:].sum()
        if correlation > 0.07 + line.doubt / 2 and fall < 1 + line.doubt + 0.8 * correlation:
            return axis, correlation, profile[(DOWN, ACROSS)[axis]]
    return None
