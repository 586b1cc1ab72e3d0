"""Find the angle of stripes, which make one narrow ridge in an image's power spectrum."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import standardised, wrap_angle

_STEP = 0.25
ANGLES = np.arange(-90 + _STEP, 90 + _STEP, _STEP)

# Detail is what a Gaussian of the first σ takes away. Its contrast is evened out over the second,
# so that one bright edge counts for no more than its length.
_DETAIL_SIGMA, _CONTRAST_SIGMA = 3, 4
_FREQUENCIES = 0.06, 0.45  # The rays run between these frequencies, in cycles per pixel.
_WIDEST_RIDGE = 16  # A ridge is measured above the median of so many degrees around it.
# A ridge of this height, in the logarithm of the power, is stripes. On squares of 256 pixels, 30
# specimens without stripes reach 0.8, and 30 with stripes are no lower than 1.3.
_LEAST_HEIGHT, _USUAL_SIDE = 1.0, 256
# Stripes make the only ridge, apart from others at right angles. A mat of straight ribbons makes
# many, so the highest must be this many times any that is the second number of degrees away.
_ALONE, _APART = 1.7, 6
_SNAP = 0.3  # A ridge within so many degrees of the rows or the columns is taken to follow them.


class Ridge(NamedTuple):
    """The stripes that a spectrum shows."""

    angle: float
    height: float


def ridge_heights(plane: Array) -> Array:
    """Return how far the spectrum rises at each of the `ANGLES`. Stripes reach 1 or more."""
    detail = standardised(plane)
    detail -= ndimage.gaussian_filter(detail, _DETAIL_SIGMA)
    known = np.isfinite(plane)
    energy = ndimage.gaussian_filter(detail**2 * known, _CONTRAST_SIGMA)
    # Zero fill has no energy, and its straight edge must not count as a stripe.
    detail *= known / np.sqrt(energy + np.median(energy) / 10 + 1e-10)
    rows, columns = plane.shape
    detail *= np.outer(_taper(rows), _taper(columns))
    power = np.abs(scipy.fft.rfft2(detail, (2 * columns, 2 * rows), axes=(1, 0))) ** 2
    logarithm = np.log(np.fft.fftshift(power, axes=1) + 1e-6 * power.mean() + 1e-30)
    along, turns = np.arange(*_FREQUENCIES, 1 / max(plane.shape)), np.radians(ANGLES)
    down, right = np.outer(along, np.cos(turns)), np.outer(along, np.sin(turns))
    rays = 2 * rows * down, columns + 2 * columns * right
    levels = ndimage.map_coordinates(logarithm, rays, order=1, mode="nearest").mean(axis=0)
    heights = levels - ndimage.median_filter(levels, int(_WIDEST_RIDGE / _STEP) + 1, mode="wrap")
    # In a small plane one straight fibre can pass for stripes.
    return heights / (_LEAST_HEIGHT * max(_USUAL_SIDE / min(plane.shape), 1) ** 0.25)


def _taper(length: int) -> Array:
    """Return a window that fades over a quarter of its length at either end."""
    to_the_end = 1 - np.abs(np.linspace(-1, 1, length, dtype=np.float32))
    return np.sin(np.pi * np.minimum(to_the_end, 0.5)) ** 2


def ridge_in(heights: Array, near: float | None = None, within: float = 0) -> Ridge | None:
    """Return the stripes that these heights show, or None. They may be sought `near` an angle."""
    is_near = True if near is None else np.abs((ANGLES - near + 90) % 180 - 90) <= within
    top = int(np.argmax(np.where(is_near, heights, -np.inf)))
    apart = np.abs((ANGLES - ANGLES[top] + 45) % 90 - 45) > _APART
    if heights[top] < max(1, 0 if near is not None else _ALONE * heights[apart].max()):
        return None
    around = np.arange(-4, 5)
    upper = np.maximum(heights.take(top + around, mode="wrap") - 0.7 * heights[top], 0)
    angle = ANGLES[top] + _STEP * np.average(around, weights=upper)
    axis = 90 * round(angle / 90)
    angle = axis if abs(angle - axis) <= _SNAP else round(float(angle), 2)
    return Ridge(round(wrap_angle(float(angle)), 2), float(heights[top]))
