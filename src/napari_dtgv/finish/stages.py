"""The stages of the finish. Each takes the image of one channel, and returns a better one.

The fields of a stage have the names under which `Finish` stores them. docs/development.md says how
to add a stage.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.finish import multiplicative
from napari_dtgv.finish.blend import wiener_versions
from napari_dtgv.finish.extrapolation import extrapolated
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.finish.ripples import without_ripples


class Evidence(NamedTuple):
    """What a stage may go by, besides the image that it is handed."""

    instrument: Instrument
    observed: Array
    predicted: Array
    """The model's result, blurred again."""
    noise_factor: float
    """A factor on the noise's variance. It is above 1 where the user asked for more smoothing."""


@dataclass(frozen=True)
class Stage(ABC):
    @abstractmethod
    def apply(self, image: Array, evidence: Evidence) -> Array:
        """Return the new image. A missing pixel is NaN, and must stay so."""

    @property
    def has_effect(self) -> bool:
        """Whether the stage changes the image. One whose fields are all zero does not."""
        return any(vars(self).values())


@dataclass(frozen=True)
class WienerBlend(Stage):
    """Blend the model's result with Wiener filters that it guides, which give back its contrast."""

    shares: tuple[tuple[int, float], ...]
    two_passes: bool = False
    spares_bright: bool = False

    @property
    def has_effect(self) -> bool:
        return True  # Even without a filter, it gives back the light that the model lost.

    def apply(self, image: Array, evidence: Evidence) -> Array:
        shares = dict(self.shares)
        own, *filtered = wiener_versions(
            evidence.instrument, evidence.observed, image, evidence.predicted, list(shares),
            evidence.noise_factor, self.two_passes, self.spares_bright,
        )  # fmt: skip
        pairs = zip(shares.values(), filtered, strict=True)
        return own + sum(share * (version - own) for share, version in pairs)


@dataclass(frozen=True)
class RippleRemoval(Stage):
    """Smooth away detail that is lower than `ripple` standard deviations of the noise."""

    ripple: float

    def apply(self, image: Array, evidence: Evidence) -> Array:
        height = self.ripple * math.sqrt(evidence.noise_factor)
        (smoothed,) = without_ripples(evidence.instrument, image, [height])
        return smoothed


@dataclass(frozen=True)
class Extrapolation(Stage):
    """Fill in the frequencies that the PSF blocks, so that bright detail has no dark rim."""

    extrapolate: bool = True

    def apply(self, image: Array, evidence: Evidence) -> Array:
        term = evidence.instrument.data_term
        if not (term.forward.blurs and term.pedestal):
            return image
        filled = extrapolated(fill_missing(image), term.forward, term.dark_level, term.pedestal)
        if term.floor_estimated:
            filled = np.maximum(filled, term.lower_bound)
        return np.where(np.isfinite(image), filled, image)


@dataclass(frozen=True)
class MultiplicativeBlend(Stage):
    """Blend a plane with the result of multiplicative steps, which keep points of light best."""

    second_share: float
    second_fidelity: float
    second_brightness: float

    def apply(self, image: Array, evidence: Evidence) -> Array:
        fidelity = self.second_fidelity / math.sqrt(evidence.noise_factor)
        given = evidence.instrument, evidence.observed, fidelity, self.second_brightness
        (last,) = deque(multiplicative.iterates(*given), maxlen=1)
        return image + self.second_share * (last.image[0] - image)

    @property
    def has_effect(self) -> bool:
        return all(vars(self).values())


@dataclass(frozen=True)
class Reblur(Stage):
    """Blur each plane by a Gaussian of σ = `blur`, to undo what too wide a PSF has sharpened."""

    blur: float

    def apply(self, image: Array, evidence: Evidence) -> Array:
        softer = ndimage.gaussian_filter(fill_missing(image), self.blur, axes=(-2, -1))
        return np.where(np.isfinite(image), softer, image)


STAGES: tuple[type[Stage], ...] = (
    WienerBlend,
    RippleRemoval,
    Extrapolation,
    MultiplicativeBlend,
    Reblur,
)
"""Every kind of stage, in the order in which they run."""
