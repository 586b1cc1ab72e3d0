"""How many photons an image stands for."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing


class Counter(NamedTuple):
    """An ideal photon counter that would give an image of the same range and noise."""

    gain: float
    """The gain, in the image's units per photon."""
    mean: float
    peak: float
    """The brightest level of the image. Like the mean, it is in photons."""


def equivalent_counter(image: Array, sigma: float, shift: float) -> Counter:
    """Find the counter of an image whose noise is `sigma` at its mean, and whose level of no light
    is −`shift`.

    Nearly Gaussian noise puts that level far below the image, where it would mean little. So it
    is taken no lower than a quarter of the image's range below its darkest part.
    """
    smooth = ndimage.uniform_filter(fill_missing(image), 3)
    low, mean, high = float(smooth.min()), float(smooth.mean(dtype=np.float64)), float(smooth.max())
    dark = min(max(-shift, low - (high - low) / 4), mean - sigma / 100)
    gain = sigma**2 / (mean - dark)
    return Counter(gain, (mean - dark) / gain, (high - dark) / gain)


def fidelity_for(gaussian_weight: float, level: float, gain: float) -> float:
    """Return the λ that acts as a Gaussian weight would.

    Near the data, KL is the square divided by their `level`.
    """
    return gaussian_weight * (max(level, 1e-6 * gain) if np.isfinite(level) else 1)
