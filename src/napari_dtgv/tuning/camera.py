"""Measure the noise of an image from the image itself."""

import math

import numpy as np
from scipy import optimize

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import finite_values, noise_residual, spread
from napari_dtgv.settings import Camera

_BLOCK = 8
_LARGEST_SHIFT = 1e3  # In standard deviations of the image. From here on the noise is Gaussian.


def measure_camera(image: Array) -> Camera | None:
    """Fit a line to the variance of small blocks against their mean. None if there is no noise.

    Only the line can be measured, not where on it the dark lies. So the darkest pixel stands for
    the offset, and the noise there for the read noise. No pixel then has a negative variance.
    """
    values = finite_values(image)
    dark, unit = float(values.min()), spread(values)
    if unit == 0 or min(image.shape) < 3:
        return None
    means, variances = _blocks(((image - dark) / unit).astype(np.float32, copy=False))
    # A flat block is saturated, padded or synthetic, and says nothing of the noise.
    noisy = np.isfinite(variances) & (variances > 1e-9)
    if not noisy.any():
        return None
    slope, floor = _fit_line(means[noisy], variances[noisy])
    return Camera(max(slope, floor / _LARGEST_SHIFT) * unit, dark, math.sqrt(floor) * unit)


@np.errstate(invalid="ignore")
def _blocks(image: Array) -> tuple[Array, Array]:
    """The mean of each block, and the variance of its noise."""
    residual = noise_residual(image)
    height, width = (min(_BLOCK, side) for side in residual.shape)
    rows, columns = residual.shape[0] // height, residual.shape[1] // width

    def averaged(values: Array) -> Array:
        whole = values[: rows * height, : columns * width]
        return whole.reshape(rows, height, columns, width).mean(axis=(1, 3)).ravel().astype(float)

    return averaged(image[1:-1, 1:-1]), averaged(residual**2)


def _fit_line(levels: Array, variances: Array) -> tuple[float, float]:
    """The slope and the value at level 0, neither negative, leaving out blocks full of detail."""
    design = np.stack([levels, np.ones_like(levels)], axis=1)
    expected = np.full_like(variances, np.median(variances))
    slope = floor = 0.0
    for _ in range(12):
        # A variance's error is in proportion to it, down to where single photons count.
        scale = expected + 0.1 * expected.mean()
        weights = 1 / scale / np.maximum(1, (variances - expected) / scale) ** 1.5
        (slope, floor), _ = optimize.nnls(design * weights[:, None], variances * weights)
        expected = slope * levels + floor
    return float(slope), float(floor)
