"""Measure the noise of an image from the image itself.

Optics pass little near the highest frequency, and noise is as strong there as anywhere. So the
finest DCT coefficients of the plainest small blocks give the noise's variance at each level, and
a line through those variances gives the camera.
"""

import math

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import contrast, finite_values
from napari_dtgv.noise.blocks import (
    ACROSS,
    DETAIL,
    DOWN,
    FINE,
    MIDDLE,
    RADIUS,
    SIDE,
    WIDE,
    Blocks,
    blocks_of,
    by_level,
)
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.dark_noise import camera_of_gaps
from napari_dtgv.noise.grain import (
    band_for,
    correlated_spectrum,
    correlation_of,
    is_white,
    sharpened,
)
from napari_dtgv.noise.variance_line import WHITE, Line, fit_line, levels_of
from napari_dtgv.solvers.threads import each_of

# The `instruments` benchmark measures what the thresholds here make of real and simulated cameras.
# A threshold that meets chance is raised by the standard error of the spectrum, `line.doubt`.

_LARGEST_SHIFT = 1e3  # In contrasts of the image. From here on the noise is Gaussian.
_NEARLY_FINE = (np.minimum(DOWN, ACROSS) >= 3) & np.isin(DOWN + ACROSS, (8, 9)) & ~DETAIL
_FINEST = DOWN + ACROSS >= 13
_ROUNDING_VARIANCE = 1 / 12  # The variance that rounding adds, in steps squared.
_CLIPPED_SHARE = 0.02  # An image with this share of its pixels at the minimum may be clipped.
_FLAT_RATIO = 1.15  # White noise has at most this many times the fine band's power in the middle.
_WIDE_RATIO = 1.03  # The wide band holds only noise if it has at most this many times that power.
_HIGH = 5  # The coefficients from this index on are the high ones along an axis.
# Noise counts only above this many times the variance of rounding. But noise of the second share of
# the contrast always counts, as that of single photons must.
_ABOVE_ROUNDING, _SURE_NOISE = 1.5, 0.05
_GRAIN_QUANTILE = 0.9  # The finest grain is that of the busier blocks, at this quantile.
_STEP_SAMPLE = 2**18  # This many pixels are enough to find the step between an image's values.
_DARK_QUANTILE = 0.002  # The darkest part of an image is this quantile, which ignores dead pixels.
_PLAINEST_QUANTILE = 0.05
# A spectrum never levels off if it falls by the first factor into the fine band, and by the second
# from there to the finest coefficients.
_FALL_INTO_FINE, _FALL_TO_FINEST = 1.5, 1.4
_BANDING = 1.25  # Power at frequency 0 beyond this many times the next is banding, or level fibres.
_LEAST_CORRELATION = 0.07  # A lower correlation along a scan line changes nothing that matters.
# Across the scan lines, leakage may let the spectrum fall by this share of the correlation.
_FALL_PER_CORRELATION = 0.8


def measure_camera(image: Array) -> Camera | None:
    """Measure the camera that took this plane.

    It is None if the plane shows no noise as a camera makes it.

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
    at_levels = each_of(blocks.where, by_level(blocks), len(blocks.pixels))
    rounding = (_step(values) / unit) ** 2 * _ROUNDING_VARIANCE
    highest = (float(values.max()) - origin) / unit
    levels = levels_of(at_levels, highest)
    darkest = _darkest(every, math.sqrt(levels.energies[:, WIDE].mean(axis=1).min()))
    line, correlation = fit_line(levels, FINE, WHITE), [0.0, 0.0]
    # A photon counter has many zeros too, but no noise at that level.
    if np.mean(every.pixels == 0) > _CLIPPED_SHARE and line.intercept > 2 * line.slope**2:
        levels = levels_of(at_levels, highest, floor_clips=True)
        line = fit_line(levels, FINE, WHITE)
    fine = line.spectrum[FINE].mean()
    is_flat = line.spectrum[MIDDLE].mean() < _FLAT_RATIO * fine
    spectrum = None if is_flat else correlated_spectrum(at_levels, rounding)
    is_detail = spectrum is None and _never_levels_off(line)
    if spectrum is not None or (is_detail and not is_white(at_levels[0], rounding)):
        camera = camera_of_gaps(image, max(rounding, 1e-8) * unit**2)
        if camera or (is_detail and not _scan_line(line)):
            return camera
    if spectrum is not None:
        line = fit_line(levels, band_for(spectrum), spectrum)
        correlation = [correlation_of(spectrum.mean(axis=n)) for n in (1, 0)]
        spectrum = sharpened(spectrum)
    elif scan := _scan_line(line):
        axis, correlation[axis], shape = scan
        line = fit_line(levels, (ACROSS, DOWN)[axis] >= _HIGH, shape)
    elif line.spectrum[WIDE].mean() < (_WIDE_RATIO + line.doubt / 2) * fine:
        line = fit_line(levels, WIDE, WHITE)  # It holds only noise too, and more of it.
    usual = line.slope * float(every.pixels[usable].mean()) + line.intercept
    if usual < min(max(_ABOVE_ROUNDING * rounding, 1e-8), _SURE_NOISE**2):
        return None  # It is no more than the rounding of a clean image to its steps.
    return Camera(
        max(line.slope, line.intercept / _LARGEST_SHIFT) * unit,
        origin + darkest * unit,
        math.sqrt(max(line.slope * darkest + line.intercept, 0)) * unit,
        correlation=(correlation[0], correlation[1]),
        spectrum=None if spectrum is None else [[float(f"{x:.3g}") for x in r] for r in spectrum],
    )


def finest_grain(image: Array) -> float:
    """Return the standard deviation of white noise that has as much fine detail as the plane's
    busier blocks.
    """
    values = finite_values(image)
    if not (unit := contrast(values)):
        return 0
    image = np.pad(image, [(0, max(SIDE - side, 0)) for side in image.shape], "symmetric")
    blocks, _ = blocks_of((image.astype(float) - values.min()) / unit)
    energies = blocks.energy(FINE)[np.ptp(blocks.pixels, axis=(1, 2)) > 0]
    return unit * math.sqrt(np.quantile(energies, _GRAIN_QUANTILE)) if energies.size else 0


def _step(values: Array) -> float:
    """Return the least difference between two values."""
    steps = np.diff(np.unique(values.ravel()[:: 1 + values.size // _STEP_SAMPLE]))
    return float(steps.min()) if steps.size else 0.0


def _darkest(every: Blocks, noise: float) -> float:
    """Return the darkest level of the blocks.

    A background of exact zeros counts, but not a mask, which a gap separates from the rest.
    """
    blocks, is_unmasked = every.pixels, every.pixels.all(axis=(1, 2))
    if is_unmasked.any():
        variances = every.energy(RADIUS > 0)[is_unmasked] * (1 - 1 / SIDE**2)
        plainest = np.quantile(np.sqrt(variances), _PLAINEST_QUANTILE)
        above_zero = np.count_nonzero(blocks)
        in_gap = above_zero - np.count_nonzero(blocks > 4 * plainest)
        if in_gap <= _DARK_QUANTILE * above_zero:
            blocks = blocks[is_unmasked]
    # A valley may be too narrow for any block, and yet lie far below what noise explains.
    valleys = np.quantile(blocks[:, ::4, ::4], _DARK_QUANTILE) + 3 * noise
    return float(min(np.quantile(blocks.mean(axis=(1, 2)), _DARK_QUANTILE), valleys))


def _never_levels_off(line: Line) -> bool:
    """Tell whether a spectrum falls to its very end.

    It is then detail, or noise that was smoothed away.
    """
    nearly, fine, finest = (line.spectrum[band].mean() for band in (_NEARLY_FINE, FINE, _FINEST))
    steep = nearly > (2 + line.doubt) * fine
    to_the_end = nearly > _FALL_INTO_FINE * fine and fine > (_FALL_TO_FINEST + line.doubt) * finest
    return bool(steep or to_the_end)


def _scan_line(line: Line) -> tuple[int, float, Array] | None:
    """Detect noise that is correlated along scan lines.

    Return their axis, the correlation, and the noise's energies with a mean of 1.

    Such noise is still white across the scan lines. Fine fibres and smoothing are not.
    """
    for axis, spectrum in enumerate((line.spectrum.T, line.spectrum)):
        profile = spectrum[_HIGH:].mean(axis=0)
        profile[0] = min(profile[0], _BANDING * profile[1])
        profile /= profile.mean()
        correlation = correlation_of(profile)
        fall = spectrum[_HIGH - 1 : _HIGH + 1, 1:].sum() / spectrum[_HIGH + 1 :, 1:].sum()
        is_white_across = fall < 1 + line.doubt + _FALL_PER_CORRELATION * correlation
        if correlation > _LEAST_CORRELATION + line.doubt / 2 and is_white_across:
            return axis, correlation, profile[(DOWN, ACROSS)[axis]]
    return None
