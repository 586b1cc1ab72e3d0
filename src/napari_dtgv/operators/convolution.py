"""Circular convolution, and other filters that multiply a spectrum."""

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.operators.linear import Crop, Mirror, Operator
from napari_dtgv.solvers.threads import band_count


class Filter(Operator):
    """Multiplication of each frequency of a periodic grid by its own gain."""

    def __init__(self, transfer: Array) -> None:
        self._transfer = transfer

    @property
    def transfer(self) -> Array:
        return self._transfer

    def apply(self, field: Array) -> Array:
        return filtered(field, self._transfer)

    def adjoint(self, field: Array) -> Array:
        return filtered(field, self._transfer.conj())


class Convolution(Filter):
    """Convolution on a periodic grid, with a kernel whose origin is its middle."""

    def __init__(self, kernel: Array, shape: tuple[int, ...], dtype: type = np.float32) -> None:
        if np.greater(kernel.shape, shape).any():
            kernel = _wrapped(kernel, shape)
        *leading, last = (np.arange(side) - side // 2 for side in kernel.shape)
        # Only the kernel's own rows are not zero, so only they need the first transform.
        rows: Array = np.zeros((*kernel.shape[:-1], shape[-1]), dtype)
        rows[..., last] = kernel
        half = scipy.fft.rfft(rows)
        grid = np.zeros((*shape[:-1], half.shape[-1]), half.dtype)
        grid[np.ix_(*leading)] = half
        super().__init__(scipy.fft.fftn(grid, axes=range(len(leading)), overwrite_x=True))


def blur_of_image(psf: Array, shape: tuple[int, ...], periodic: bool, dtype: type) -> Operator:
    """Make the blur of an image. Past an open border, the specimen is the image mirrored."""
    if periodic:
        return Convolution(psf, shape, dtype)
    radii = [side // 2 for side in psf.shape]
    wider = tuple(length + 2 * radius for length, radius in zip(shape, radii, strict=True))
    inside = Crop(wider, tuple(map(slice, radii, np.add(radii, shape))))
    return inside @ Convolution(psf, wider, dtype) @ Mirror([(radius, radius) for radius in radii])


def blurred(image: Array, psf: Array, periodic: bool) -> Array:
    """Blur an image by a PSF, in the image's own precision."""
    return blur_of_image(psf, image.shape, periodic, image.dtype.type).apply(image)


def _wrapped(kernel: Array, shape: tuple[int, ...]) -> Array:
    """Wind a kernel that is wider than the grid round that grid."""
    pairs = zip(kernel.shape, shape, strict=True)
    places, wound = [(np.arange(k) - k // 2 + n // 2) % n for k, n in pairs], np.zeros(shape)
    np.add.at(wound, np.ix_(*places), kernel)
    return wound


def filtered(field: Array, gain: Array) -> Array:
    """Return the field with each frequency of its half spectrum multiplied by `gain`."""
    spectrum = scipy.fft.rfftn(field, workers=(workers := band_count(field.shape)))
    spectrum *= gain
    return scipy.fft.irfftn(spectrum, field.shape, workers=workers)


def window_transfer(kernel: Array, shape: tuple[int, ...]) -> Array:
    """Return a kernel's half spectrum at the frequencies of a window, even if it is the wider."""
    transfer = kernel
    for axis, (side, length) in enumerate(zip(shape, kernel.shape, strict=True)):
        frequencies = (np.fft.rfftfreq if axis == kernel.ndim - 1 else np.fft.fftfreq)(side)
        waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(length) - length // 2))
        transfer = np.tensordot(transfer, waves, (0, 1))
    return transfer.astype(np.complex64, order="C")
