"""The parameters of HTVp-OGS from the photon count: §4.2 and §4.3 of Jon et al. (2021)."""

import math
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.models.problem import DataTerm
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.photons import equivalent_counter, fidelity_for

_PEAKS = (100, 200, 300, 350)
# η at those peaks, by the 2-norm of the PSF: the Levin kernel, the Gaussian, and no blur.
_HESSIAN_WEIGHTS = {0.23: (0.2, 2, 3, 4), 0.28: (2, 6, 14, 18), 1.0: (10, 15, 20, 25)}


class Rules(NamedTuple):
    photon: float
    """The gain, in the image's units per photon."""
    fidelity: float
    hessian_weight: float
    penalties: tuple[float, float, float]

    @classmethod
    def of(cls, image: Array, camera: Camera, term: DataTerm) -> "Rules":
        """Apply the rules to an image.

        Outside the paper's peaks, a photon is rescaled to keep the noise in their range.
        """
        mean = float(np.mean(image, where=np.isfinite(image), dtype=np.float64))
        counter = equivalent_counter(image, camera.noise_at(mean), term.shift)
        peak = float(np.clip(counter.peak, _PEAKS[0], _PEAKS[-1]))
        photon = counter.gain * math.sqrt(counter.peak / peak)
        sharpness = term.forward.sharpness
        by_blur = [np.interp(peak, _PEAKS, row) for row in _HESSIAN_WEIGHTS.values()]
        return cls(
            photon,
            fidelity_for(
                3 * counter.peak / (counter.mean * photon), mean + term.shift, camera.gain
            ),
            float(np.interp(sharpness, list(_HESSIAN_WEIGHTS), by_blur)),
            # Larger than the paper's δ, which leave more oscillation after fifty iterations.
            (0.0075 * math.sqrt(200 / peak), 0.1, 0.03) if sharpness > 0.7 else (0.013, 0.3, 0.05),
        )
