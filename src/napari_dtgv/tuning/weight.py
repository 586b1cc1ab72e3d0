"""A first guess at the weight of the data term, by a rule of thumb from the noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import finite_values, spread, standardised, winsorised
from napari_dtgv.engine.channel import fit_of
from napari_dtgv.models import MODELS
from napari_dtgv.noise.photons import fidelity_for
from napari_dtgv.settings import Settings

_NOISE_IN_GRADIENT = 0.0705  # The mean squared gradient of unit white noise, smoothed by σ = 1.


class Guess(NamedTuple):
    fidelity: float
    """λ for TGV. `model_factor` turns it into that of another model."""
    level: float
    """The specimen's mean."""
    debris: float
    """What is brighter than this is far out of the specimen's range, and should not decide."""


def guess(image: Array, settings: Settings) -> Guess:
    """Under Gaussian noise of deviation σ the best λ is near 1/σ.

    It is higher where the specimen's gradient stands out from the noise, and where the blur is
    wide. The powers were fitted to the best weights of 140 simulated problems.
    """
    assert settings.camera
    values = finite_values(image)
    smooth = ndimage.gaussian_filter(standardised(image), 1, axes=(-2, -1))
    squares = sum(np.diff(smooth, axis=n, append=smooth.take([-1], n)) ** 2 for n in (-2, -1))
    squares, unit, debris = ndimage.uniform_filter(squares, 9), spread(values), math.inf
    # Go by the bulk of the image, so that bright debris does not decide. But where the bulk is
    # empty, the few bright things are the specimen.
    for part in (winsorised, np.asarray):
        levels = part(values)
        mean = float(levels.mean(dtype=np.float64))
        sigma = settings.camera.noise_at(mean) * math.sqrt(settings.camera.coarse_power)
        energy = float(part(squares).mean(dtype=np.float64)) * (unit / sigma) ** 2
        if energy > 2 * _NOISE_IN_GRADIENT and mean + settings.shift > settings.camera.gain:
            debris = float(levels.max() + 8 * np.ptp(levels))
            break
    detail = math.sqrt(max(energy - _NOISE_IN_GRADIENT, 0.1 * _NOISE_IN_GRADIENT))
    sharpness = float(np.linalg.norm(fit_of(settings).kernel))
    weight = 1.5 / sigma * detail**0.7 * sharpness**-0.6
    if settings.dimensions == 3:  # Haze hides detail that the specimen has.
        weight *= math.sqrt(max(0.2 / sharpness, 1))
    return Guess(fidelity_for(weight, mean + settings.shift, settings.camera.gain), mean, debris)


def model_factor(settings: Settings, channels: int) -> float:
    """The best λ of this model over TGV's, roughly, for one of so many channels."""
    model, across = MODELS[settings.model], settings.cross_weight or 1
    power = model.straight_power if isinstance(settings.angle, float) else 0.5
    factor = model.weight * max(across, 0.1) ** power / (across if model.scales_along else 1)
    return factor / math.sqrt(channels)  # Channels that are coupled share one norm.
