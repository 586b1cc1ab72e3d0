"""How a whole frame has moved, as when the stage shakes or drifts, and moving arrays by that.

A move is a number of rows and one of columns. It applies to the last two axes of an array.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import standardised

_FURTHEST_STEP = 16  # A frame is sought this many pixels from the one before it.
_SIDE_PER_STEP = 6  # A step is at most the side over this, so that most of a frame is compared.
# A move counts if it leaves at most this share of the squared difference between two frames. Less
# may be the specimen's own motion, or a drift so slow that the filter follows it unaided.
_MOST_LEFT = 0.7
_FINENESS = 16  # Moves are whole multiples of 1 over this, so that their sums are exact.


def step_between(earlier: Array, later: Array) -> Array:
    """Return the move that takes one restored frame to the next, or zeros if none helps."""
    first, second = (standardised(x).reshape(-1, *x.shape[-2:]).mean(0) for x in (earlier, later))
    reach = min(_FURTHEST_STEP, min(first.shape) // _SIDE_PER_STEP)
    if reach < 2:
        return np.zeros(2)
    # The middle of the earlier frame is compared with each part of the later that is as large.
    middle = np.zeros_like(first, float)
    middle[reach:-reach, reach:-reach] = 1

    def correlated(moving: Array, fixed: Array) -> Array:
        spectrum = scipy.fft.rfft2(moving.astype(float)) * scipy.fft.rfft2(fixed).conj()
        every = np.roll(scipy.fft.irfft2(spectrum, first.shape), (reach, reach), (0, 1))
        return every[: 2 * reach + 1, : 2 * reach + 1]

    squares = correlated(second**2, middle) - 2 * correlated(second, middle * first)
    squares += np.sum(middle * first**2)
    row, column = np.add(np.unravel_index(squares[1:-1, 1:-1].argmin(), (2 * reach - 1,) * 2), 1)
    if squares[row, column] >= _MOST_LEFT * squares[reach, reach]:
        return np.zeros(2)
    lines = squares[row - 1 : row + 2, column], squares[row, column - 1 : column + 2]
    between = [(low - high) / (2 * (low - 2 * own + high) or np.inf) for low, own, high in lines]
    step = np.clip(between, -1, 1) + np.array([row, column]) - reach
    return np.round(step * _FINENESS) / _FINENESS


def moved(field: Array, move: Array) -> Array:
    """Move a periodic field by Fourier's shift theorem, which leaves white noise as it is."""
    down, across = np.fft.fftfreq(field.shape[-2]), np.fft.rfftfreq(field.shape[-1])
    phase = np.exp(-2j * np.pi * (down[:, None] * move[0] + across * move[1]))
    return scipy.fft.irfft2(scipy.fft.rfft2(field) * phase.astype(np.complex64), field.shape[-2:])


def rolled(field: Array, move: Array) -> Array:
    """Move a periodic field by the nearest whole pixels, which keeps it above 0 if it was."""
    return np.roll(field, np.rint(move).astype(int), (-2, -1))


def slid(field: Array, move: Array) -> Array:
    """Move a field by linear interpolation. What comes in is like its border."""
    if not move.any():
        return field
    return ndimage.shift(field, [0] * (field.ndim - 2) + list(move), order=1, mode="nearest")
