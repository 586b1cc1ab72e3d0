"""A weight for the data term, by a rule of thumb from the noise."""

import math

import numpy as np
from scipy import ndimage

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import spread, standardised
from napari_dtgv.settings import Camera, Settings

_NOISE_IN_GRADIENT = 0.0705  # The mean squared gradient of unit white noise, smoothed by σ = 1.


def choose_fidelity(image: Array, camera: Camera, settings: Settings) -> float:
    """λ for the data term and the model of `settings`.

    Under Gaussian noise of deviation σ the best λ is near 1/σ. It is higher where the specimen's
    gradient stands out from the noise and where the blur is wide, and lower along one direction.
    The powers were fitted to the best weights of 140 simulated problems.
    """
    values = image[np.isfinite(image)]
    mean, least = float(values.mean(dtype=np.float64)), 1e-6 * (spread(values) or 1)
    sigma = max(math.sqrt(camera.gain * max(mean + camera.shift, 0)), least)
    smooth = ndimage.gaussian_filter(standardised(image), 1)
    energy = sum(np.sum(np.diff(smooth, axis=axis) ** 2, dtype=float) for axis in (0, 1))
    energy *= (spread(values) / sigma) ** 2 / image.size
    detail = math.sqrt(max(energy - _NOISE_IN_GRADIENT, 0.1 * _NOISE_IN_GRADIENT))
    sharpness = 1 if settings.psf is None else float(np.linalg.norm(settings.psf))
    across = max(settings.cross_weight or 1, 0.25)
    weight = 1.35 / sigma * detail**0.7 * sharpness**-0.6 * across**1.3
    # Near the data, KL is the Gaussian term divided by the intensity.
    return weight if math.isinf(settings.shift) else weight * max(mean + settings.shift, least)
