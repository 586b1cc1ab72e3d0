"""The shadows that absorbing specks cast in a light sheet."""

import numpy as np
from scipy import special

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector

_SPECKS_PER_PIXEL = 0.5  # So many specks lie along each pixel of the sheet's width.
_WIDTHS, _MEAN_DEPTH, _FADING = (0.6, 4), 0.2, 600  # The first and the last are in pixels.


def shadows(shape: tuple[int, int], angle: float, seed: int = 0) -> Array:
    """Return the brightness of a sheet that travels at this angle, relative to its mean."""
    rng, (_, down, right), reach = (
        np.random.default_rng(seed),
        unit_vector(angle, 0),
        np.hypot(*shape),
    )
    y, x = np.indices(shape, np.float32)
    along, across = y * down + x * right, y * right - x * down
    density = np.zeros(shape)
    for _ in range(round(_SPECKS_PER_PIXEL * reach)):
        start = rng.uniform(along.min() - reach, along.max())
        width, middle = (
            np.exp(rng.uniform(*np.log(_WIDTHS))),
            rng.uniform(across.min(), across.max()),
        )
        near = np.abs(across - middle) < 4 * width
        behind, aside = along[near] - start, (across[near] - middle) / width
        depth = rng.exponential(_MEAN_DEPTH) * special.expit(behind / width)
        density[near] += depth * np.exp(-np.maximum(behind, 0) / _FADING - aside**2 / 2)
    return np.exp(density.mean() - density)
