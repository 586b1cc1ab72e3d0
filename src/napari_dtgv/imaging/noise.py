"""The spectrum of noise that is correlated between neighbouring pixels."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.imaging.checks import Array


def measured_spectrum(powers: Sequence[Sequence[float]], shape: tuple[int, ...]) -> Array:
    """The power of each frequency of `rfft2`, from those in steps of 1/16 cycle a pixel."""
    steps = np.arange(len(powers)) / 16
    down, across = (
        np.array([np.interp(np.abs(frequencies), steps, unit) for unit in np.eye(len(steps))])
        for frequencies in (np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    table = np.array(powers)
    # The first step stands for half as many frequencies as the others, and the last for more.
    share = np.array([0.5, *np.ones(len(steps) - 2), 1.5]) / len(steps)
    return (down.T @ table @ across / (share @ table @ share)).astype(np.float32)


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
