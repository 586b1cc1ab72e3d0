"""The spectrum of noise that is correlated between neighbouring pixels."""

import numpy as np

from napari_dtgv.imaging.checks import Array


def noise_spectrum(correlation: tuple[float, float], shape: tuple[int, ...]) -> Array:
    """The power of each frequency of `rfft2`, with a mean of 1.

    Along each axis it is exp(κ cos ω), which is never 0 and lies between the spectra of a
    detector's slow decay and of a short average.
    """
    profiles = []
    for rho, side in zip(correlation, shape, strict=True):
        kappa = rho * (2 - rho**2) / (1 - rho**2)  # Very nearly solves I₁(κ)/I₀(κ) = ρ.
        power = np.exp(kappa * np.cos(2 * np.pi * np.fft.fftfreq(side)))
        profiles.append(power / power.mean())
    return np.outer(profiles[0], profiles[1][: shape[1] // 2 + 1]).astype(np.float32)
