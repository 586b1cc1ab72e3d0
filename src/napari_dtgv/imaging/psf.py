"""Point-spread functions. Each is a 2D array with odd sides that sums to 1."""

import math

import numpy as np

from napari_dtgv.imaging.checks import Array, finite, positive

__all__ = ["disk", "gaussian", "motion"]

_LARGEST_RADIUS = 2048


def gaussian(sigma: float) -> Array:
    """A Gaussian with a standard deviation of `sigma` pixels, cut off at four of them."""
    sigma = positive(sigma, "sigma")
    line = np.exp(-0.5 * (_axis(4 * sigma, "sigma") / sigma) ** 2)
    return _normalised(np.outer(line, line))


def disk(radius: float) -> Array:
    """The blur of a lens out of focus. Each pixel holds the area that the disk covers of it."""
    radius = positive(radius, "radius")
    centres = _axis(radius - 0.5, "radius")
    edges = np.append(centres - 0.5, centres[-1] + 0.5) / radius
    covered = _unit_disk_area(edges[:, None], edges[None, :])
    return _normalised(np.diff(np.diff(covered, axis=0), axis=1).round(14).clip(0))


def motion(length: float, angle: float = 0) -> Array:
    """A straight streak of `length` pixels, at `angle` degrees counter-clockwise."""
    half = max(positive(length, "length") - 1, 0) / 2
    theta = math.radians(finite(angle, "angle"))
    x = _axis(half, "length")[None, :]
    y = -x.T
    along = x * math.cos(theta) + y * math.sin(theta)
    across = y * math.cos(theta) - x * math.sin(theta)
    distance = np.hypot(np.maximum(np.abs(along) - half, 0), across)
    return _normalised((1 - distance).round(14).clip(0))


def _axis(radius: float, name: str) -> Array:
    if radius > _LARGEST_RADIUS:
        raise ValueError(f"{name} is too large: the PSF would be {2 * radius:g} pixels wide.")
    reach = math.ceil(radius)
    return np.arange(-reach, reach + 1.0)


def _unit_disk_area(x: Array, y: Array) -> Array:
    """The signed area that the unit disk shares with the box from (0, 0) to (x, y)."""
    width, height = np.minimum(np.abs(x), 1), np.minimum(np.abs(y), 1)
    corner = np.minimum(width, np.sqrt(1 - height**2))  # The arc cuts the box's top edge here.

    def under_arc(t: Array) -> Array:
        return (t * np.sqrt(1 - t**2) + np.arcsin(t)) / 2

    return np.sign(x) * np.sign(y) * (corner * height + under_arc(width) - under_arc(corner))


def _normalised(psf: Array) -> Array:
    return psf / psf.sum()
