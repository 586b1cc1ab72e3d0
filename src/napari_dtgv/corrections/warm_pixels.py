"""Pixels that are too bright in every plane. Deblurring would turn each into a rod along z."""

import numpy as np
from scipy import ndimage, special

from napari_dtgv.core.checks import Array

FEWEST_PLANES = 5
"""The fewest planes in which a pixel's scatter is certain enough to judge the pixel by."""

_SIGNIFICANCE = 7  # In standard errors. Noise alone passes it in no pixel of a camera.
# The ring of pixels around a warm one lies at most this share of its height above the next ring.
# That of a point of light lies higher, unless the PSF is narrower than σ = 0.5 pixels.
_LONE_SHARE = 0.2
# It lies at least this share of its height above its brightest neighbour, as no edge does.
_CLEAR_SHARE = 0.4
_ABOVE_GRAIN = 6  # Its height is at least this many times the usual curvature near it.
_DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)
# A warm pixel is above its neighbours as often as its height and the noise imply. It must get this
# share of the way there from chance. A molecule that shines in half of the frames gets half way.
_STEADY = 0.7
_MOST_SHARE = 0.02  # If more of the pixels seem warm, the specimen has a grain of its own.


def is_above_neighbours(plane: Array) -> Array:
    """Mark the pixels that are brighter than the mean of their four neighbours."""
    return ndimage.laplace(plane, mode="mirror") < 0


def warm_pixels(
    mean: Array, standard_error: Array, above: Array | None, count: int
) -> Array | None:
    """Return the row and the column of each warm pixel, given the mean of `count` planes.

    `above` is the share of them in which each pixel `is_above_neighbours`. With None, a pixel
    counts as warm even if it is bright in only a few, as a molecule that blinks is.
    """
    padded = np.pad(mean, 3, mode="reflect")
    # A stuck pixel has no scatter, and another's may be low by chance.
    error = np.maximum(standard_error, np.median(standard_error))
    near = padded[2:-2, 2:-2]
    beside = np.fmax(near[1:-1, :-2] + near[1:-1, 2:], near[:-2, 1:-1] + near[2:, 1:-1])
    row, column = np.nonzero((mean - beside / 2 > _SIGNIFICANCE * error) & (error > 0))

    def ring(distance: int) -> Array:
        """Return the pixels at this distance, as (sides, directions, candidates)."""
        offsets = np.multiply(_DIRECTIONS, distance)
        sides = (padded[row + 3 + i, column + 3 + j] for i, j in (*offsets, *-offsets))
        return np.reshape(list(sides), (2, len(_DIRECTIONS), -1))

    if not len(row):
        return None
    height = mean[row, column] - ring(1).mean(axis=(0, 1))
    shoulder = (ring(1) - ring(2))[:, :2].mean(axis=(0, 1))
    over_all = mean[row, column] - ring(1).max(axis=(0, 1))
    is_lone = (shoulder < _LONE_SHARE * height) & (over_all > _CLEAR_SHARE * height)
    # A specimen with a grain as fine as a pixel has its own brightest specks.
    grain = np.abs(ring(2) - (ring(1) + ring(3)) / 2)[:, :2]
    is_lone &= height > _ABOVE_GRAIN * np.median(grain, axis=(0, 1))
    if above is not None:
        # The pixel's own error holds its blinking, so the noise is read three rows away.
        beside = error[np.where(row < 3, row + 3, row - 3) % len(mean), column]
        expected = special.ndtr(height / (beside * np.sqrt(count)))
        is_lone &= above[row, column] - 0.5 > _STEADY * (expected - 0.5)
    if not 0 < is_lone.sum() <= _MOST_SHARE * mean.size:
        return None
    return np.column_stack([row[is_lone], column[is_lone]])
