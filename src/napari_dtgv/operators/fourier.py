"""Real transforms inside the solver and the finish, by rocket-fft.

It has vector instructions twice as wide as SciPy's, and writes into the arrays that it is given.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import rocket_fft

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.compiled import kernel, kernel_for
from napari_dtgv.solvers.threads import for_blocks, for_lanes

# One call takes at most so many values of each field. Larger blocks leave the cache, and smaller
# ones lose more time in Python than they win.
_IN_PLANES, _IN_LINES = 65_536, 320_000
# The transforms take so many rows at a time, and a solve's loops so many columns.
_ROW_LANES, _COLUMN_LANES = 8, 32
_FIRST_AXIS = np.array([4])  # Where `_of_any_shape` puts the rows of `Fourier.spectra`.


class Fourier:
    """Real `fields` and their half `spectra`, each of which can be transformed into the other.

    The fields are (count, rows, columns), and the planes of a volume lie one below the other. The
    spectra have the grid's first axis as their rows, and all its others as their columns.
    """

    def __init__(self, count: int, shape: tuple[int, ...], zeros: Zeros = np.zeros) -> None:
        self.shape = shape
        self.fields = zeros((count, math.prod(shape[:-1]), shape[-1]), np.float32)
        self._real = self.fields.reshape(count, shape[0], -1, shape[-1])
        self._half = zeros((*self._real.shape[:-1], shape[-1] // 2 + 1), np.complex64)
        self.spectra = self._half.reshape(count, shape[0], -1)
        self._axes = np.arange(7 - len(shape), 6)

    def solve(self, fill: Callable[[int, int], None], divide: Callable[[int, int], None]) -> None:
        """Solve a system that is diagonal in frequency, in place.

        `fill(first, stop)` writes those rows of the fields, just before they are transformed.
        `divide(first, stop)` changes those columns of the spectra, before they are turned back.
        """
        _, length, rows, columns = self._real.shape
        real, half, spectra = map(_of_any_shape, (self._real, self._half, self.spectra))

        def forward(first: int, stop: int) -> None:
            fill(first * rows, stop * rows)
            _real(real[..., first:stop, :, :], half[..., first:stop, :, :], self._axes, 0.0)

        def across(first: int, stop: int) -> None:
            _complex(spectra[..., first:stop], _FIRST_AXIS, True)
            divide(first, stop)
            _complex(spectra[..., first:stop], _FIRST_AXIS, False)

        def back(first: int, stop: int) -> None:
            scale = 1 / math.prod(self.shape)
            _back(half[..., first:stop, :, :], real[..., first:stop, :, :], self._axes, scale)

        in_rows = partial(for_lanes, most=_IN_LINES, lanes=_ROW_LANES)
        along_first_axis = in_rows if len(self.shape) == 2 else partial(for_blocks, most=_IN_PLANES)
        along_first_axis(forward, length, rows * columns)
        for_lanes(across, self.spectra.shape[-1], 2 * length, _IN_LINES, _COLUMN_LANES)
        along_first_axis(back, length, rows * columns)

    def filter(self, fill: Callable[[int, int], None], transfer: Array, adjoint: bool) -> None:
        """Have `fill` write the one field, and filter it by a transfer function or its adjoint."""
        (spectrum,) = self.spectra
        gain = transfer.reshape(spectrum.shape)
        self.solve(fill, lambda first, stop: _multiply(first, stop, spectrum, gain, adjoint))


def to_spectrum(real: Array, half: Array, axes: range) -> None:
    """Transform as `scipy.fft.rfftn` does, into `half`."""
    _real(_of_any_shape(real), _of_any_shape(half), np.add(axes, 6 - real.ndim), 0.0)


def from_spectrum(half: Array, real: Array, axes: range) -> None:
    """Transform back as `scipy.fft.irfftn` does, into `real`. This overwrites `half` too."""
    scale = 1 / math.prod(real.shape[axes.start : axes.stop])
    _back(_of_any_shape(half), _of_any_shape(real), np.add(axes, 6 - real.ndim), scale)


def _back(half: Array, real: Array, axes: Array, scale: float) -> None:
    if len(axes) > 1:
        _complex(half, axes[:-1], False)
    _real(real, half, axes[-1:], scale)


def _of_any_shape(array: Array) -> Array:
    """View an array with six axes, so that one compiled kernel serves every array."""
    return array[(None,) * (6 - array.ndim)]


@kernel
def _multiply(first: int, stop: int, spectrum: Array, gain: Array, adjoint: bool) -> None:
    left, right = np.uint64(first), np.uint64(stop)
    for i in range(len(spectrum)):
        for j in range(left, right):
            spectrum[i, j] *= gain[i, j].conjugate() if adjoint else gain[i, j]


@kernel_for("void(f4[:, :, :, :, :, :], c8[:, :, :, :, :, :], i8[::1], f8)")
def _real(real: Array, half: Array, axes: Array, back: float) -> None:
    if back:
        rocket_fft.c2r(half, real, axes, False, back, 1)
    else:
        rocket_fft.r2c(real, half, axes, True, 1.0, 1)


@kernel_for("void(c8[:, :, :, :, :, :], i8[::1], b1)")
def _complex(half: Array, axes: Array, forward: bool) -> None:
    rocket_fft.c2c(half, half, axes, forward, 1.0, 1)
