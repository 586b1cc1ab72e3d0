"""Circular convolution, and other filters that multiply a spectrum."""

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.threads import band_count


class Convolution:
    """By a kernel whose origin is its middle, on a periodic grid of the same dimension."""

    def __init__(self, kernel: Array, shape: tuple[int, ...], dtype: type = np.float32) -> None:
        *leading, last = (np.arange(side) - side // 2 for side in kernel.shape)
        # Only the kernel's own rows are not zero, so only they need the first transform.
        rows: Array = np.zeros((*kernel.shape[:-1], shape[-1]), dtype)
        rows[..., last] = kernel
        half = scipy.fft.rfft(rows)
        grid = np.zeros((*shape[:-1], half.shape[-1]), half.dtype)
        grid[np.ix_(*leading)] = half
        self.transfer: Array = scipy.fft.fftn(grid, axes=range(len(leading)), overwrite_x=True)
        """The kernel's half spectrum."""

    def __call__(self, field: Array) -> Array:
        return filtered(field, self.transfer)

    def adjoint(self, field: Array) -> Array:
        return filtered(field, self.transfer.conj())


def filtered(field: Array, gain: Array) -> Array:
    """The field with each frequency of its half spectrum multiplied by `gain`."""
    spectrum = scipy.fft.rfftn(field, workers=(workers := band_count(field.shape)))
    spectrum *= gain
    return scipy.fft.irfftn(spectrum, field.shape, workers=workers)


def window_transfer(kernel: Array, side: int) -> Array:
    """A 2D kernel's half spectrum at a square window's frequencies, even if it is the wider."""
    down, across = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(length) - length // 2))
        for frequencies, length in zip(
            (np.fft.fftfreq(side), np.fft.rfftfreq(side)), kernel.shape, strict=True
        )
    )
    return np.einsum("ik,jk->ij", np.einsum("il,lk->ik", down, kernel), across).astype(np.complex64)
