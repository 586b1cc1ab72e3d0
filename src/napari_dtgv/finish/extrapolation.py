"""Fill in the frequencies that a PSF blocks.

A fibre that is cut off at the last frequency of the optics has dark rims. Light is more nearly a
product of smooth factors than a sum of them. So the blocked frequencies are chosen such that the
logarithm of the light has none, and the fibre gets back its own width in place of the rims.
"""

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.operators.convolution import filtered
from napari_dtgv.optics.forward import Forward

_BLOCKED_POWER = 0.002  # A PSF that passes less of the power at a frequency passes only noise.
_MARGIN = 16  # Pixels of mirrored padding past the PSF's radius, so that no border wraps round.
_ROUNDS = 4  # Each round of the fixed-point iteration costs four Fourier transforms.
_DIMMEST = 0.05  # This share of the mean light is added, so that the dark has a finite logarithm.


def extrapolated(plane: Array, forward: Forward, dark_level: float, mean_light: float) -> Array:
    """Return the plane with the blocked frequencies filled in. It has no missing pixel."""
    margin = _MARGIN + max(forward.sides) // 2
    fast_sides = [scipy.fft.next_fast_len(side + 2 * margin, real=True) for side in plane.shape]
    pads = [(margin, extra - margin) for extra in np.subtract(fast_sides, plane.shape)]
    light = np.pad(((plane - dark_level) / mean_light).astype(np.float32), pads, mode="symmetric")
    power = np.abs(forward.on_grid(light.shape).transfer) ** 2
    passed = power / (power + np.float32(_BLOCKED_POWER)) * np.float32(1 + _BLOCKED_POWER)
    light, added = filtered(light, passed), np.zeros_like(light)
    for _ in range(_ROUNDS):
        logarithm = np.log(np.maximum(light + added, 0) + np.float32(_DIMMEST))
        smooth = np.exp(filtered(logarithm, passed))
        added = smooth - filtered(smooth, passed)
    added = added[margin:, margin:][: len(plane), : plane.shape[1]]
    return np.maximum(plane + mean_light * added, dark_level)
