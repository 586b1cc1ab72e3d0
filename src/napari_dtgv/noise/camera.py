"""The camera: how strong its noise is at each level, and how it is correlated."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.validated import NonNegative, Positive, Validated

Correlation = Annotated[float, Field(ge=0, le=0.95)]
Matrix = tuple[tuple[float, ...], ...]

_SPECTRUM_SIDE = 8  # A stored spectrum has this many frequencies along each axis.
_DARKEST = 6  # Gaussian noise goes this many standard deviations down in one pixel of a billion.
_DETAIL_PERIOD = 12  # In pixels. A specimen's detail has about this period along each axis.


def _powers(spectrum: Matrix) -> Matrix:
    is_square = [len(row) for row in spectrum] == [_SPECTRUM_SIDE] * _SPECTRUM_SIDE
    if not is_square or min(map(min, spectrum)) <= 0:
        raise Refusal("bad_argument", "spectrum must be 8 rows of 8 numbers above 0.")
    return spectrum


class Camera(Validated):
    """A detector whose variance is gain · (value − offset) + read_noise²."""

    gain: Positive
    """The gain, in the image's units per photon."""
    offset: float
    """The detector's value in the dark."""
    read_noise: NonNegative
    """The standard deviation of the detector's value in the dark."""
    correlation: tuple[Correlation, Correlation]
    """The correlation between the noise of neighbouring pixels: down a column, and along a row."""
    spectrum: Annotated[Matrix, AfterValidator(_powers)] | None = Field(repr=False)
    """The noise's relative power, in steps of 1/16 cycle per pixel down and along. It is given
    where the correlation reaches past neighbours, and then takes the place of `correlation`."""

    def __init__(
        self,
        gain: float = 1,
        offset: float = 0,
        read_noise: float = 0,
        *,
        correlation: tuple[float, float] = (0, 0),
        spectrum: Any = None,
    ) -> None:
        line = {"gain": gain, "offset": offset, "read_noise": read_noise}
        super().__init__(**line, correlation=correlation, spectrum=spectrum)

    @property
    def shift(self) -> float:
        """The s for which value + s has a variance in proportion to it."""
        return self.read_noise**2 / self.gain - self.offset

    @property
    def darkest(self) -> float:
        """The value below which noise takes no pixel."""
        return -self.shift - _DARKEST * max(self.read_noise, self.gain)

    @property
    def is_white(self) -> bool:
        return self.spectrum is None and not any(self.correlation)

    @property
    def coarse_power(self) -> float:
        """The noise's power at the scale of a specimen's detail, over that of white noise."""
        return float(self.colour((_DETAIL_PERIOD, _DETAIL_PERIOD))[1, 1])

    def colour(self, shape: tuple[int, ...]) -> Array:
        """Return the noise's power at each frequency of `rfft2`, with a mean of 1.

        The planes of a volume or a series have noise of their own, so only y and x count.
        """
        if self.spectrum:
            return measured_spectrum(self.spectrum, shape[-2:])
        return noise_spectrum(self.correlation, shape[-2:])

    def noise_at(self, value: float) -> float:
        """Return the noise's standard deviation at a value.

        It is at least that of a millionth of a photon.
        """
        return math.sqrt(self.gain * max(value + self.shift, 1e-6 * self.gain))

    def variance(self, values: Array, unit: float = 1) -> Array:
        """Return the variance at each value, as a multiple of the square of `unit`.

        A unit near the values keeps their squares within the range of float32.
        """
        return np.maximum(values + self.shift, 0) / unit * (self.gain / unit)


def measured_spectrum(powers: Sequence[Sequence[float]], shape: tuple[int, ...]) -> Array:
    """Interpolate the power at each frequency of `rfft2` from powers in steps of 1/16 cycle per
    pixel.
    """
    steps = np.arange(len(powers)) / (2 * _SPECTRUM_SIDE)
    down, across = (
        np.array([np.interp(np.abs(frequencies), steps, unit) for unit in np.eye(len(steps))])
        for frequencies in (np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    table = np.array(powers)
    # The first step stands for half as many frequencies as the others, and the last for more.
    share = np.array([0.5, *np.ones(len(steps) - 2), 3 / 2]) / len(steps)
    return (down.T @ table @ across / (share @ table @ share)).astype(np.float32)


def noise_spectrum(correlation: tuple[float, float], shape: tuple[int, ...]) -> Array:
    """Return the power of each frequency of `rfft2`, with a mean of 1.

    Along each axis it is exp(κ cos ω), which is never 0 and lies between the spectra of a
    detector's slow decay and of a short average.
    """
    profiles = []
    for rho, side in zip(correlation, shape, strict=True):
        kappa = rho * (2 - rho**2) / (1 - rho**2)  # Very nearly solves I₁(κ)/I₀(κ) = ρ.
        power = np.exp(kappa * np.cos(2 * np.pi * np.fft.fftfreq(side)))
        profiles.append(power / power.mean())
    return np.outer(profiles[0], profiles[1][: shape[1] // 2 + 1]).astype(np.float32)
