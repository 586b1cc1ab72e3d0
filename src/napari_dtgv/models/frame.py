"""An image laid on the solver's grid, in the solver's units, and the way back."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from napari_dtgv.imaging.blur import transfer_function
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import fill_missing, spread
from napari_dtgv.models import Iterate
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.compiled import kernel
from napari_dtgv.solvers.threads import for_bands

_MARGIN = 3  # Pixels past the PSF's reach, so that every difference at the border has neighbours.


class Frame:
    """The observed plane, centred on its mean and divided by its standard deviation.

    Those units keep float32 accurate on a large offset, and let one tolerance serve every image.
    With open borders the grid is wider than the plane. The extra pixels have no data, so the
    solver is free to put there whatever explains the light that spilled in.
    """

    def __init__(self, image: Array, settings: Settings) -> None:
        psf = None if settings.psf is None else np.array(settings.psf)
        self.periodic = settings.boundary == "periodic"
        known = np.isfinite(image)
        values = image if known.all() else image[known]
        self.origin = float(image.dtype.type(values.mean(dtype=np.float64)))
        self.unit = spread(values) or abs(self.origin) or 1.0
        data = ((image - self.origin) / self.unit).astype(np.float32, copy=False)
        data[~known] = np.nan

        sides = zip(image.shape, (0, 0) if psf is None else psf.shape, strict=True)
        self._pads = [(0, 0) if self.periodic else _pads(*pair) for pair in sides]
        self._plane = image.shape
        self.data = np.pad(data, self._pads, constant_values=np.nan)
        """The observed values on the grid, NaN where there is none."""
        self.start = np.pad(fill_missing(data), self._pads, mode="symmetric")
        """A first guess at the whole grid."""
        self.shape = self.data.shape
        self.transfer = None if psf is None else transfer_function(psf, self.shape)

    def expected_data(self) -> Array:
        """A new array of the data, and where there is none, of the first guess blurred."""
        missing = np.isnan(self.data)
        if self.transfer is None or not missing.any():
            return self.start.copy()
        blurred = scipy.fft.irfft2(scipy.fft.rfft2(self.start) * self.transfer, self.shape)
        return np.where(missing, blurred, self.data)

    def iterates(
        self, u: Array, floor: float, residuals: Iterator[tuple[float, float]]
    ) -> Iterator[Iterate]:
        """Follow a solver that works on `u` in place. Each image is a new array."""
        (top, _), (left, _) = self._pads
        previous, changes = self.start.copy(), np.zeros(self._plane[0])
        units = np.float32(self.unit), np.float32(self.origin), np.float32(floor)
        for primal, dual in residuals:
            image = np.empty(self._plane, np.float32)
            for_bands(_read, image.shape, u, previous, self.data, top, left, *units, image, changes)
            yield Iterate(image, math.sqrt(changes.sum() / image.size), primal, dual)


def _pads(side: int, psf_side: int) -> tuple[int, int]:
    extra = scipy.fft.next_fast_len(side + 2 * (psf_side // 2 + _MARGIN), real=True) - side
    return extra // 2, extra - extra // 2


@kernel
def _read(
    first: int, stop: int, u: Array, previous: Array, data: Array, top: int, left: int,
    unit: float, origin: float, floor: float, image: Array, changes: Array,
) -> None:  # fmt: skip
    """Cut the plane out of the grid, and sum the squares of each row's change."""
    for i in range(first, stop):
        change = np.float32(0)
        for j in range(image.shape[1]):
            at = top + i, np.uint64(left + j)
            change += (u[at] - previous[at]) ** 2
            previous[at] = u[at]
            image[i, j] = data[at] if np.isnan(data[at]) else max(u[at] * unit + origin, floor)
        changes[i] = change
