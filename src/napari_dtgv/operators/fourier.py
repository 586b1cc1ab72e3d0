"""Real transforms of a stack of fields, without allocating anything of their size."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.threads import band_count, for_bands

_CHUNK = 32_768  # Pixels of each field in one call: the result stays in the cache.


class Fourier:
    """`fields` and their half `spectra`, each transformed into the other.

    Both are (count, rows, columns). The planes of a volume lie one below the other, as rows.
    `scipy.fft.rfftn` allocates its result, and on large images the page faults cost a third as
    much as the transform. So rows go through it in small chunks, and the other axes in place.
    """

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        *self._leading, columns = shape
        self.fields = np.zeros((count, math.prod(self._leading), columns), np.float32)
        self.spectra = np.zeros((*self.fields.shape[:2], columns // 2 + 1), np.complex64)
        self._workers = band_count(self.fields.shape)
        self._chunk = max(8, _CHUNK // columns // 8 * 8)

    def forward(self, fill: Callable[[int, int], None]) -> None:
        """`fill(first, stop)` writes those rows of the fields, just before they are transformed."""
        for_bands(self._rows_forward, self.fields.shape, fill)
        self._across_rows(scipy.fft.fftn)

    def inverse(self) -> None:
        self._across_rows(scipy.fft.ifftn)
        for_bands(self._rows_inverse, self.fields.shape)

    def _across_rows(self, transform: Callable[..., Array]) -> None:
        unfolded = self.spectra.reshape(len(self.spectra), *self._leading, -1)
        how = {"axes": range(1, unfolded.ndim - 1), "overwrite_x": True, "workers": self._workers}
        self.spectra = transform(unfolded, **how).reshape(self.spectra.shape)

    def _chunks(self, first: int, stop: int) -> list[slice]:
        return [slice(row, min(row + self._chunk, stop)) for row in range(first, stop, self._chunk)]

    def _rows_forward(self, first: int, stop: int, fill: Callable[[int, int], None]) -> None:
        for rows in self._chunks(first, stop):
            fill(rows.start, rows.stop)
            self.spectra[:, rows] = scipy.fft.rfft(self.fields[:, rows])

    def _rows_inverse(self, first: int, stop: int) -> None:
        for rows in self._chunks(first, stop):
            self.fields[:, rows] = scipy.fft.irfft(self.spectra[:, rows], self.fields.shape[2])
