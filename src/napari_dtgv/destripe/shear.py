"""A coarse grid on which stripes at any angle run along the rows."""

import math

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.threads import each_of

BIN = 4
"""A bin is the mean of so many pixels along a stripe. With 2 or 8 the benchmark lost 0.2 dB."""

_RINGING = 8  # Rows of padding, which keep the two ends of a shifted column apart.
_BLOCK = 32  # So many columns of the grid are transformed at once.


class Shear:
    """The shift of each column of a plane that makes its stripes level, and the way back.

    A plane whose stripes are steeper than 45° is transposed first.
    """

    def __init__(self, shape: tuple[int, ...], angle: float) -> None:
        self._is_steep = abs(angle) > 45
        self._rows, self._columns = shape[::-1] if self._is_steep else shape
        self._slope = round(math.tan(math.radians(90 - angle if self._is_steep else angle)), 9)
        rise = math.ceil(abs(self._slope) * self._columns) + 2 * _RINGING
        height = scipy.fft.next_fast_len(self._rows + rise, True) if self._slope else self._rows
        self.shape = height, -(-self._columns // BIN)
        """The shape of the coarse grid."""
        self._top = (height - self._rows) // 2

    def level(self, plane: Array) -> Array:
        """Return a plane on the coarse grid. Beyond the plane's border it is mirrored."""
        height, width = self.shape
        plane, found = plane.T if self._is_steep else plane, np.empty(self.shape, np.float32)

        def of_block(first: int) -> None:
            own = plane[:, BIN * first : BIN * (first + _BLOCK)]
            padding = (self._top, height - self._rows - self._top), (0, -own.shape[1] % BIN)
            own = np.pad(own, padding, "symmetric")
            if self._slope:
                own = scipy.fft.rfft(own, axis=0) * self._phases(BIN * first, own.shape[1])
            own = np.add.reduce([own[:, n::BIN] for n in range(BIN)]) / BIN
            own = scipy.fft.irfft(own, height, axis=0) if self._slope else own
            found[:, first : first + _BLOCK] = own

        each_of(of_block, range(0, width, _BLOCK), height * BIN * _BLOCK)
        return found

    def known(self, is_known: Array) -> Array:
        """Return the share of each cell of the coarse grid that lies on known pixels."""
        is_known = is_known.T if self._is_steep else is_known
        rows, shares = np.arange(self.shape[0])[:, None] - self._top, np.zeros(self.shape, "f4")
        for offset in range(BIN):
            columns = np.minimum(np.arange(offset, BIN * self.shape[1], BIN), self._columns - 1)
            own = rows - np.rint(self._shifts(columns)).astype(np.int32)
            is_inside = (own >= 0) & (own < self._rows)
            shares += is_inside & is_known[own.clip(0, self._rows - 1), columns]
        return shares / BIN

    def back(self, coarse: Array) -> Array:
        """Interpolate a field on the coarse grid to the pixels of the plane."""
        height, width = self.shape
        values = scipy.fft.rfft(coarse, axis=0) if self._slope else coarse
        found = np.empty((self._rows, self._columns), np.float32)

        def of_block(first: int) -> None:
            columns = np.arange(first, min(first + BIN * _BLOCK, self._columns))
            places = np.clip((columns - (BIN - 1) / 2) / BIN, 0, width - 1)
            left = np.minimum(places.astype(int), width - 2)
            own = values[:, left]
            own += (places - left).astype(np.float32) * (values[:, left + 1] - own)
            if self._slope:
                own = scipy.fft.irfft(
                    own * self._phases(first, len(columns)).conj(), height, axis=0
                )
            found[:, first : first + len(columns)] = own[self._top : self._top + self._rows]

        each_of(of_block, range(0, self._columns, BIN * _BLOCK), height * BIN * _BLOCK)
        return found.T if self._is_steep else found

    def _shifts(self, columns: Array) -> Array:
        return self._slope * (columns - (self._columns - 1) / 2)

    def _phases(self, first: int, count: int) -> Array:
        """Return the factors that shift so many columns down, for each of their frequencies."""
        turns = np.outer(scipy.fft.rfftfreq(self.shape[0]), self._shifts(first + np.arange(count)))
        radians = (-2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.cos(radians) + 1j * np.sin(radians)
