"""A made-up cell with curved filaments, for samples that look like a microscope's."""

import math

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

# Places are (z, y, x), in half widths of the field from its middle. The cell is a lobed ellipse.
_TILT = math.radians(25)
_CENTROSOME, _NUCLEUS, _NUCLEUS_RADIUS = np.array([0, 0.1, -0.1]), np.array([0, -0.1, 0.16]), 0.24
_STEPS = 700  # The points along one filament.
_WIDTH = 0.7  # The σ of a filament, in pixels.


def microtubules(shape: tuple[int, ...], count: int, seed: int = 0) -> Array:
    """Draw filaments that wind from a centrosome to the cell's edge, in a plane or a volume."""
    rng = np.random.default_rng(seed)
    heading = rng.uniform(0, 2 * np.pi, (count, 1)) + _wander(rng, count, 0.9)
    steps = np.stack([0 * heading, np.sin(heading), np.cos(heading)], axis=-1)
    paths = _CENTROSOME + rng.normal(0, 0.07, (count, 1, 3)) + np.cumsum(steps, 1) * 1.3 / _STEPS
    # The cell is a dome, so that its filaments sink to the coverslip as they run out.
    dome = np.exp(-2 * np.hypot(paths[..., 1], paths[..., 2]) ** 2)
    paths[..., 0] = -0.45 + dome * (rng.uniform(0, 1.1, (count, 1)) + _wander(rng, count, 0.15))
    over_nucleus = np.hypot(*(paths - _NUCLEUS).T[1:]).T < _NUCLEUS_RADIUS
    brightness = rng.uniform(0.6, 1, (count, 1)) * np.where(over_nucleus, 0.35, 1)
    return _drawn(paths, brightness * np.linspace(0.35, 1, _STEPS) ** 0.5, shape)


def stress_fibres(shape: tuple[int, ...], count: int, seed: int = 1) -> Array:
    """Draw gently bowed bundles along the cell's long axis, and the cortex at its edge."""
    rng, along = np.random.default_rng(seed), np.linspace(-1, 1, _STEPS)
    offset, slope = rng.uniform(-0.65, 0.65, (count, 1)), rng.normal(0, 0.16, (count, 1))
    x = rng.uniform(-0.4, 0.4, (count, 1)) + rng.uniform(0.3, 0.8, (count, 1)) * along
    y = offset + slope * x - 0.3 * offset * x**2 + _wander(rng, count, 0.006)
    turn = np.linspace(-np.pi, np.pi, 6 * _STEPS).reshape(-1, _STEPS)
    flat = np.concatenate([x + 1j * y, 0.97 * _edge(turn) * np.exp(1j * turn)]) * np.exp(
        -1j * _TILT
    )
    paths = np.stack([0 * flat.real, flat.imag, flat.real], axis=-1)
    brightness = rng.uniform(0.2, 1, (count, 1)) ** 2 * (1 - along**4)
    return _drawn(paths, np.concatenate([brightness, 0.3 + 0 * turn]), shape)


def _wander(rng: np.random.Generator, count: int, deviation: float) -> Array:
    """Return smooth random curves that begin at 0."""
    curves = ndimage.gaussian_filter1d(rng.normal(size=(count, _STEPS)), _STEPS / 9, mode="wrap")
    return (curves - curves[:, :1]) * deviation / (2 * curves.std())


def _edge(turn: Array) -> Array:
    """Return the cell's radius at these angles from its long axis."""
    ellipse = 1 / np.hypot(np.cos(turn) / 1.02, np.sin(turn) / 0.7)
    return ellipse * (0.95 + 0.07 * np.cos(5 * turn + 0.8) + 0.05 * np.sin(3 * turn))


def _drawn(paths: Array, brightness: Array, shape: tuple[int, ...]) -> Array:
    """Draw the parts of the paths that lie in the cell. The brightest fibres come to about 1."""
    flat = (paths[..., 2] + 1j * paths[..., 1]) * np.exp(1j * _TILT)
    is_inside = np.abs(flat) < _edge(np.angle(flat))
    places = (paths[is_inside][:, -len(shape) :] + 1) / 2 * np.subtract(shape, 1)
    weights, image = brightness[is_inside], np.zeros(shape, np.float32)
    for corner in np.ndindex((2,) * len(shape)):  # Each point is shared among its nearest pixels.
        at = np.floor(places).astype(int) + corner
        is_seen = ((at >= 0) & (at < shape)).all(axis=1)
        shares = weights * np.prod(1 - np.abs(places - at), axis=1)
        np.add.at(image, tuple(at[is_seen].T), shares[is_seen].astype(np.float32))
    image = ndimage.gaussian_filter(image, _WIDTH, axes=(-2, -1))
    return image / np.quantile(image[image > 0], 0.99).astype(np.float32)
