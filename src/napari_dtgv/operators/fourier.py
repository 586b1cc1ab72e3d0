"""Real transforms inside the solver and the finish, by rocket-fft.

It has vector instructions twice as wide as SciPy's, and writes into the arrays that it is given.
"""

import math
from collections.abc import Callable

import numpy as np
import rocket_fft

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.compiled import kernel, kernel_for
from napari_dtgv.solvers.threads import for_blocks, for_columns

# The values of each field that one call transforms, so that the next finds them in the cache.
# Columns come in far larger blocks, since a solve's loops run across them.
_IN_ROWS, _IN_COLUMNS = 65_536, 320_000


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
        self._axes = range(5 - len(shape), 4)

    def solve(self, fill: Callable[[int, int], None], divide: Callable[[int, int], None]) -> None:
        """Solve a system that is diagonal in frequency, in place.

        `fill(first, stop)` writes those rows of the fields, just before they are transformed.
        `divide(first, stop)` changes those columns of the spectra, before they are turned back.
        """
        _, length, rows, columns = self._real.shape

        def forward(first: int, stop: int) -> None:
            fill(first * rows, stop * rows)
            to_spectrum(self._real[:, first:stop], self._half[:, first:stop], self._axes)

        def across(first: int, stop: int) -> None:
            part = _of_any_shape(self.spectra[..., first:stop])
            _complex(part, np.array([part.ndim - 2]), True, 1.0)
            divide(first, stop)
            _complex(part, np.array([part.ndim - 2]), False, 1 / length)

        def back(first: int, stop: int) -> None:
            from_spectrum(self._half[:, first:stop], self._real[:, first:stop], self._axes)

        for_blocks(forward, length, rows * columns, _IN_ROWS)
        for_columns(across, self.spectra.shape[-1], 2 * length, _IN_COLUMNS)
        for_blocks(back, length, rows * columns, _IN_ROWS)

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
    own, half = np.add(axes, 6 - real.ndim), _of_any_shape(half)
    if len(own) > 1:
        _complex(half, own[:-1], False, 1.0)
    _real(_of_any_shape(real), half, own[-1:], scale)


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


@kernel_for("void(c8[:, :, :, :, :, :], i8[::1], b1, f8)")
def _complex(half: Array, axes: Array, forward: bool, scale: float) -> None:
    rocket_fft.c2c(half, half, axes, forward, scale, 1)
