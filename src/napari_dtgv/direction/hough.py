"""Algorithm 1 of di Serafino, Landi and Viola (2021): Sobel edges, a disk mask, Hough's votes."""

import numpy as np
from scipy import ndimage
from skimage import transform

from napari_dtgv.core.checks import Array

# An edge is stronger than four times the mean, the usual threshold. Smooth, dense stripes never
# reach that, so the threshold is at most this share of this quantile.
_STRONG_SHARE, _STRONG_QUANTILE = 0.8, 0.99


def hough_scores(image: Array, angles: Array) -> Array:
    """Return the squared 2-norm of the accumulator's column for each angle."""
    votes, _ = hough_votes(masked_edges(image), angles)
    return np.sum(votes.astype(float) ** 2, axis=0)


def hough_votes(edges: Array, angles: Array) -> tuple[Array, Array]:
    """Return the accumulator, with a column for each angle, and the distance of each row."""
    # skimage's angle is that of a line's normal, clockwise on the screen.
    votes, _, distances = transform.hough_line(edges, np.radians(90 - angles))
    return votes, distances


def masked_edges(image: Array) -> Array:
    """Return binary, thinned Sobel edges inside the largest central disk.

    Outside the disk, diagonal lines would be longer than the others and gather more votes.
    """
    down, right = ndimage.sobel(image, axis=0) ** 2, ndimage.sobel(image, axis=1) ** 2
    strength = down + right
    around = np.pad(strength, 1, mode="edge")
    ridge = np.where(
        right >= down,
        (strength >= around[1:-1, :-2]) & (strength > around[1:-1, 2:]),
        (strength >= around[:-2, 1:-1]) & (strength > around[2:, 1:-1]),
    )
    y, x = (np.arange(n) - (n - 1) / 2 for n in image.shape)
    disk = np.hypot(y[:, None], x) <= min(image.shape) / 2
    threshold = min(4 * strength.mean(), _STRONG_SHARE * np.quantile(strength, _STRONG_QUANTILE))
    return ridge & disk & (strength > threshold)
