"""The seams of a stitched image: steps within one pixel, all along a row or a column."""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import finite_values, spread

_PIECE, _FEWEST_PIECES = 16, 8  # A row is judged in pieces of this length, and needs so many.
# A seam's step is this many times that of every other row within the reach. A fibre's edge is
# spread over several rows.
_STANDS_OUT, _REACH = 2.8, 6
_FAINTEST = 0.15  # A step below this share of the image's standard deviation changes no figure.
_SMALLEST_TILE = 48  # Steps that are closer than this on average are the specimen's.


def seams(plane: Array) -> Array:
    """Return the number of each row after which there is a seam."""
    count = plane.shape[1] // _PIECE
    if count < _FEWEST_PIECES or len(plane) < _SMALLEST_TILE:
        return np.empty(0, int)
    # The third difference passes a step within one pixel, and little of what optics have blurred.
    steps = np.nan_to_num(np.diff(plane[:, : count * _PIECE], 3, axis=0), posinf=0, neginf=0)
    # Each pair of tiles has a step of its own, of either sign.
    pieces = np.abs(steps.reshape(len(steps), count, _PIECE).mean(axis=2))
    heights = np.sort(pieces, axis=1)[:, count // 4 : count - count // 4].mean(axis=1)
    around = np.abs(np.arange(-_REACH, _REACH + 1)) > 1
    others = ndimage.maximum_filter(heights, footprint=around, mode="mirror")
    is_seam = (heights > _STANDS_OUT * others) & (heights == ndimage.maximum_filter1d(heights, 3))
    is_seam &= pieces[:, [0, -1]].max(axis=1) > heights / 2  # It runs up to a border.
    if is_seam.any():  # The third difference doubles a step.
        is_seam &= heights / 2 > _FAINTEST * spread(finite_values(plane))
    rows = np.flatnonzero(is_seam & (others > 0)) + 1
    return rows if len(rows) * _SMALLEST_TILE <= len(plane) else rows[:0]
