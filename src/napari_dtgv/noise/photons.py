"""How many photons an image stands for."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing


class Counter(NamedTuple):
    """An ideal photon counter that would give an image of the same range and noise."""

    gain: float
    """The image's units a photon."""
    mean: float
    peak: float
    """Both in photons."""


def equivalent_counter(image: Array, sigma: float, shift: float) -> Counter:
    """`sigma` is the noise at the mean intensity, and −`shift` the level of no light.

    Nearly Gaussian noise puts that level far below the image, where it would mean little. So it
    is taken no lower than a quarter of the image's range below its darkest part.
    """
    smooth = ndimage.uniform_filter(fill_missing(image), 3)
    low, mean, high = float(smooth.min()), float(smooth.mean(dtype=np.float64)), float(smooth.max())
    dark = min(max(-shift, low - (high - low) / 4), mean - sigma / 100)
    gain = sigma**2 / (mean - dark)
    return Counter(gain, (mean - dark) / gain, (high - dark) / gain)


def fidelity_for(gaussian_weight: float, level: float, gain: float) -> float:
    """The λ that acts as that weight would. Near the data, KL is the square over their `level`."""
    return gaussian_weight * (max(level, 1e-6 * gain) if np.isfinite(level) else 1)
