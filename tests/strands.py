"""Images of a few fibres whose paths and widths are known."""

import numpy as np
from scipy import spatial

WIDTH = 4.0


def line(start, end):
    return np.linspace(start, end, 4 * round(np.linalg.norm(np.subtract(end, start))))


def arc(middle, radius, degrees):
    turn = np.radians(np.linspace(*degrees, 8 * radius))
    return np.add(middle, radius * np.column_stack([-np.sin(turn), np.cos(turn)]))


CROSS = line((20, 14), (100, 134)), line((104, 30), (24, 110))
"""Two fibres that cross in an image of 128 × 150. They are 144 and 113 pixels long."""


def drawn(paths=CROSS, shape=(128, 150), peaks=(100,), width=WIDTH, seed=0, spacing=1):
    """Draw Gaussian fibres of this FWHM on a ground of 20 photons, and count the photons."""
    pixels, light = np.indices(shape).reshape(len(shape), -1).T * spacing, np.full(shape, 20.0)
    for path, peak in zip(paths, np.resize(peaks, len(paths)), strict=True):
        apart = spatial.KDTree(path * spacing).query(pixels, distance_upper_bound=3 * width)[0]
        light += peak * 0.5 ** (2 * apart.reshape(shape) / width) ** 2
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def strays(points, path):
    """Return how far the points lie from a path, as a median."""
    return np.median(spatial.KDTree(path).query(points)[0])
