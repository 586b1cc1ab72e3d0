"""A first guess at the weight of the data term, by a rule of thumb from the noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import finite_values, spread, standardised, winsorised
from napari_dtgv.noise.photons import fidelity_for
from napari_dtgv.operators.smoothing import box_mean, gaussian
from napari_dtgv.plan.channel import ChannelPlan

_NOISE_IN_GRADIENT = 0.0705  # The mean squared gradient of unit white noise, smoothed by σ = 1.
_FAINTEST_DETAIL = 0.1  # The specimen's share of that energy is taken as at least this.
_ENERGY_BOX = 9  # The squared gradient is averaged over this side, so single pixels do not count.
_DEBRIS_RANGES = 8  # What lies this many times the bulk's range above the bulk is debris.
# λ = factor / σ · detail^power · sharpness^power. These three were fitted to the best weights of
# 140 simulated problems.
_FACTOR, _DETAIL_POWER, _SHARPNESS_POWER = 1.5, 0.7, -0.6
# Under a 3D PSF that is less sharp than this, haze hides detail that the specimen has.
_HAZY_SHARPNESS = 0.2


class Guess(NamedTuple):
    fidelity: float
    """λ for TGV. `Regulariser.weight_relative_to_tgv` turns it into that of another model."""
    level: float
    """The mean of the specimen."""
    debris: float
    """The level above which a pixel is far out of the specimen's range, and should not decide."""


def axial_weight(spacing: Sequence[float]) -> float:
    """Return the weight on the differences along z: √(z step / pixel size), and at least 1.

    A thin fibre ends within one step along z, however long that step is. So across coarse steps it
    changes less than a slope would, and dividing by the full step would smooth too little.
    """
    return math.sqrt(max(spacing[0] / spacing[-1], 1))


def guess(image: Array, plan: ChannelPlan) -> Guess:
    """Guess the best λ, which is near 1/σ under Gaussian noise of standard deviation σ.

    It is higher where the specimen's gradient stands out from the noise, and under a wide blur.
    """
    camera, shift, values = plan.camera, plan.data_term.shift, finite_values(image)
    smooth = gaussian(standardised(image), 1, orders=(0, 0))
    squares = sum(np.diff(smooth, axis=n, append=smooth.take([-1], n)) ** 2 for n in (-2, -1))
    squares, unit, debris = box_mean(np.asarray(squares), _ENERGY_BOX), spread(values), math.inf
    # Go by the bulk of the image, so that bright debris does not decide. But where the bulk is
    # empty, the few bright things are the specimen.
    for part_of in (winsorised, np.asarray):
        levels = part_of(values)
        mean = float(levels.mean(dtype=np.float64))
        sigma = camera.noise_at(mean) * math.sqrt(camera.coarse_power)
        energy = float(part_of(squares).mean(dtype=np.float64)) * (unit / sigma) ** 2
        if energy > 2 * _NOISE_IN_GRADIENT and mean + shift > camera.gain:
            debris = float(levels.max() + _DEBRIS_RANGES * np.ptp(levels))
            break
    detail = math.sqrt(max(energy - _NOISE_IN_GRADIENT, _FAINTEST_DETAIL * _NOISE_IN_GRADIENT))
    sharpness = plan.forward.sharpness
    weight = _FACTOR / sigma * detail**_DETAIL_POWER * sharpness**_SHARPNESS_POWER
    if plan.dimensions == 3:
        weight *= math.sqrt(max(_HAZY_SHARPNESS / sharpness, 1))
    return Guess(fidelity_for(weight, mean + shift, camera.gain), mean, debris)
