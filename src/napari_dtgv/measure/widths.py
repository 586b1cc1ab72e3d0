"""The width of a fibre, from a profile across it."""

import math

import numpy as np
from scipy import ndimage, optimize, signal

from napari_dtgv.core.checks import Array

_FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
_FEWEST_POINTS = 7
_CLEAR_WIDTHS = 0.9  # The line must reach this many FWHM past the fibre's middle, on both sides.
_ABOVE_NOISE = 4  # The fibre must be this many times as high as the scatter about the fit.
_SECOND_FIBRE = 0.22  # Whatever the fit leaves above this share of its height is another fibre.


def fibre_width(distances: Array, values: Array) -> float | None:
    """Return the FWHM of a Gaussian on a level ground, fitted to a profile of one bright fibre.

    It is None unless the profile crosses exactly one fibre, and reaches the ground on both sides.
    """
    known = np.isfinite(values)
    if known.sum() < _FEWEST_POINTS or not np.ptp(values[known]) or not distances[-1]:
        return None
    step = distances[1] - distances[0]
    x, y = distances[known] / step, (values[known] - values[known].min()) / np.ptp(values[known])

    def misfit(guess: Array) -> Array:
        ground, height, middle, sigma = guess
        return ground + height * np.exp(-(((x - middle) / sigma) ** 2) / 2) - y

    first = 0, 1, x[ndimage.gaussian_filter1d(y, 1).argmax()], np.sum(y > 0.5) / _FWHM_PER_SIGMA
    with np.errstate(all="ignore"):
        fit = optimize.least_squares(misfit, first)
    _, height, middle, sigma = fit.x
    width = _FWHM_PER_SIGMA * abs(sigma)
    is_whole = width > 1 and min(middle - x[0], x[-1] - middle) >= _CLEAR_WIDTHS * width
    left_over = np.abs(ndimage.gaussian_filter1d(fit.fun, max(abs(sigma) / 2, 1))).max()
    is_alone = height > max(_ABOVE_NOISE * fit.fun.std(), left_over / _SECOND_FIBRE)
    peaks, _ = signal.find_peaks(ndimage.gaussian_filter1d(y, 1), prominence=_SECOND_FIBRE * height)
    is_alone = is_alone and len(peaks) == 1
    return float(width * step) if fit.success and is_whole and is_alone else None
