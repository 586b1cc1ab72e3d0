"""Algorithm 1 of Kongskov, Dong and Knudsen (2017): the mean of the smoothed gradients' angles."""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.direction.tensor import gradients

_SIGMA = 2.0  # The paper's 10 would erase any fibre narrower than about 30 pixels.
_MU = 16.0  # Against a mean squared gradient of 1, this spreads each angle over about 4 pixels.
_TOLERANCE = 1e-2  # The smoothed angles are only averaged, so a rough solution is enough.


def gradient_scores(image: Array, angles: Array, counted: Array | bool = True) -> Array:
    """Score each angle by how well it agrees with those of the `counted` pixels, modulo 90°."""
    right, up = gradients(image, _SIGMA)
    weight, normal = (right**2 + up**2) * counted, np.arctan2(up, right)
    if weight.mean() < 1e-12:
        return np.zeros_like(angles)
    weight /= weight.mean()
    cos, sin = (_smoothed(wave(4 * normal), weight) for wave in (np.cos, np.sin))
    mean = np.mean(np.exp(1j * np.arctan2(sin, cos)), dtype=complex, where=counted)
    theta = np.radians(angles)
    agreement = (abs(mean) + (mean * np.exp(-4j * theta)).real) / 2
    # Step 9: of two angles 90° apart, the fibres have the one along which the image changes less.
    steepest = np.mean(weight * np.exp(2j * normal), dtype=complex)
    return agreement * ((steepest * np.exp(-2j * theta)).real < 0)


def _smoothed(values: Array, weight: Array) -> Array:
    """Minimise Σ weight · (c − values)² + μ|∇c|² over c, which is step 6 of the algorithm."""

    def normal_matrix(flat: Array) -> Array:
        field = flat.reshape(values.shape)
        return (weight * field - _MU * ndimage.laplace(field, mode="nearest")).ravel()

    from scipy.sparse.linalg import LinearOperator, cg  # It is slow to load.

    matrix = LinearOperator((values.size,) * 2, normal_matrix, dtype=values.dtype)
    solution, _ = cg(matrix, (weight * values).ravel(), rtol=_TOLERANCE, maxiter=100)
    return solution.reshape(values.shape)
