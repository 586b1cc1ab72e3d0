"""An image laid on the solver's grid, in the solver's units, and the way back."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import contrast, fill_missing, finite_values
from napari_dtgv.engine.whole_plane import pads
from napari_dtgv.models import Iterate, Record
from napari_dtgv.optics.psf import transfer_function
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.admm import Split
from napari_dtgv.solvers.compiled import kernel
from napari_dtgv.solvers.threads import band_count, for_bands


class Frame:
    """The observed channels, each centred on its mean, over their common contrast.

    Those units keep float32 accurate on a large offset, and let one tolerance serve every image.
    With open borders the grid is wider than the plane. The extra pixels have no data, so the
    solver is free to put there whatever explains the light that spilled in.
    """

    def __init__(self, planes: Array, settings: Sequence[Settings]) -> None:
        self.periodic = settings[0].boundary == "periodic"
        self.blurred = any(each.psf for each in settings)
        psfs = [np.array(each.psf or [[1.0]]) for each in settings]
        means, contrasts = zip(*map(mean_and_contrast, planes, settings), strict=True)
        origins = np.array(means, planes.dtype)
        self.origins = origins.tolist()
        common = math.hypot(*contrasts) / math.sqrt(len(planes))
        self.unit = common or float(np.abs(origins).max()) or 1.0
        data = ((planes - origins[:, None, None]) / self.unit).astype(np.float32, copy=False)
        data[np.isinf(data)] = np.nan

        self._plane = planes.shape[1:]
        sides = zip(self._plane, np.max([psf.shape for psf in psfs], axis=0).tolist(), strict=True)
        wholes = settings[0].scene.wholes if settings[0].scene else (None, None)
        self._pads = [
            (0, 0) if self.periodic else pads(whole or side, psf_side)
            for (side, psf_side), whole in zip(sides, wholes, strict=True)
        ]
        self.data = np.pad(data, [(0, 0), *self._pads], constant_values=np.nan)
        """The observed values on the grid, NaN where there is none."""
        self.start = self.extended(np.stack([fill_missing(plane) for plane in data]))
        """A first guess at the whole grid."""
        self.shape = self.data.shape[1:]
        self.transfers = [
            transfer_function(psf, self.shape) if self.blurred else np.empty((0, 0), np.complex64)
            for psf in psfs
        ]

    def extended(self, planes: Array, mode: Literal["symmetric", "edge"] = "symmetric") -> Array:
        """Planes of the image's shape, carried on to the edge of the grid."""
        return np.pad(planes, [(0, 0), *self._pads], mode=mode)

    def blur(self, field: Array, channel: int, adjoint: bool = False) -> Array:
        transfer = self.transfers[channel]
        spectrum = scipy.fft.rfft2(field, workers=band_count(self.shape))
        spectrum *= transfer.conj() if adjoint else transfer
        return scipy.fft.irfft2(spectrum, self.shape, workers=band_count(self.shape))

    def expected_data(self, channel: int) -> Array:
        """A new array of the data, and where there is none, of the first guess blurred."""
        data, start = self.data[channel], self.start[channel]
        if self.blurred and (missing := np.isnan(data)).any():
            return np.where(missing, self.blur(start, channel), data)
        return start.copy()

    def iterates(
        self,
        u: Array,
        floors: Sequence[float],
        residuals: Iterator[tuple[float, float]],
        splits: Sequence[Split],
    ) -> Iterator[Iterate]:
        """Follow a solver that works on `u` in place. Each image is a new array."""
        (top, _), (left, _) = self._pads
        previous, changes = self.start.copy(), np.zeros((len(u), self._plane[0]))
        for primal, dual in residuals:
            image = np.empty((len(u), *self._plane), np.float32)
            for c, floor in enumerate(floors):
                units = np.float32(self.unit), np.float32(self.origins[c]), np.float32(floor)
                grids = u[c], previous[c], self.data[c]
                for_bands(_read, image.shape, *grids, top, left, *units, image[c], changes[c])
            record = Record(math.sqrt(changes.sum() / image.size), primal, dual)
            if not math.isfinite(record.change + primal + dual):
                raise ValueError("The fidelity overflows on this image: leave it automatic.")
            yield Iterate(
                image, record, partial(self._blurred_amid, u), tuple(s.penalty for s in splits)
            )

    def _blurred_amid(self, u: Array, planes: Array) -> Array:
        if not self.blurred:
            return planes
        (top, _), (left, _) = self._pads
        inside = slice(top, top + self._plane[0]), slice(left, left + self._plane[1])
        result = np.empty_like(planes)
        for c, (plane, origin) in enumerate(zip(planes, self.origins, strict=True)):
            scene = u[c].copy()
            np.copyto(scene[inside], (plane - origin) / self.unit, where=np.isfinite(plane))
            result[c] = self.blur(scene, c)[inside].astype(planes.dtype) * self.unit + origin
        return result


def mean_and_contrast(plane: Array, settings: Settings) -> tuple[float, float]:
    if settings.scene:
        return settings.scene.mean, settings.scene.contrast
    values = finite_values(plane)
    return float(values.mean(dtype=np.float64)), contrast(values)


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
