"""The data on the solver's padded grid and in its units, and the way back to an image."""

import math
from typing import Literal

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.models.problem import Problem
from napari_dtgv.operators.convolution import Convolution
from napari_dtgv.solvers.compiled import kernel
from napari_dtgv.solvers.threads import for_bands


class Grid:
    """The observed channels, each centred on its mean, over their common contrast.

    Those units keep float32 accurate on a large offset, and let one tolerance serve every image.
    With open borders the grid is wider than the plane. The padding has no data, so the solver is
    free to put there whatever explains the light that spilled in.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, origins = problem, np.array(problem.means, problem.data.dtype)
        self.origins, self.periodic = origins.tolist(), problem.geometry.periodic
        self.unit = problem.contrast or float(np.abs(origins).max()) or 1.0
        data = ((problem.data - origins[:, None, None]) / self.unit).astype(np.float32, copy=False)
        data[np.isinf(data)] = np.nan
        self.data = np.pad(data, [(0, 0), *problem.padding], constant_values=np.nan)
        """The observed values on the grid, NaN where there is none."""
        self.start = self.extended(np.stack([fill_missing(plane) for plane in data]))
        """A first guess at the whole grid."""
        self.shape = self.data.shape[1:]
        self._corner = [before for before, _ in problem.padding]
        self._inside = tuple(map(slice, self._corner, np.add(self._corner, data.shape[1:])))
        self.blurred = any(fit.psf for fit in problem.fits)
        self.blurs = [Convolution(fit.kernel, self.shape) for fit in problem.fits if self.blurred]

    def transfer(self, channel: int) -> Array:
        """For the kernels, to which an empty array means no blur."""
        return self.blurs[channel].transfer if self.blurred else np.empty((0, 0), np.complex64)

    def extended(self, planes: Array, mode: Literal["symmetric", "edge"] = "symmetric") -> Array:
        """Planes of the image's shape, carried on to the edge of the grid."""
        return np.pad(planes, [(0, 0), *self._problem.padding], mode=mode)

    def expected_data(self, channel: int) -> Array:
        """A new array of the data, and where there is none, of the first guess blurred."""
        data, start = self.data[channel], self.start[channel]
        if self.blurred and (missing := np.isnan(data)).any():
            return np.where(missing, self.blurs[channel](start), data)
        return start.copy()

    def change(self, u: Array, previous: Array) -> float:
        """The RMS difference within the plane. `previous` then takes the values of `u`."""
        squares, shape = np.zeros(self._problem.data.shape[:2]), self._problem.data.shape
        for arrays in zip(u, previous, squares, strict=True):
            for_bands(_change, shape, *self._corner, shape[-1], *arrays)
        return math.sqrt(squares.sum() / math.prod(shape))

    def image(self, u: Array) -> Array:
        """A new array of the plane's part of `u`, in the input's units. Missing pixels are NaN."""
        image = np.empty(self._problem.data.shape, np.float32)
        for c, fit in enumerate(self._problem.fits):
            units = np.array([self.unit, self.origins[c], -fit.shift], np.float32)
            for_bands(_cut, image.shape, *self._corner, u[c], self.data[c], *units, image[c])
        return image

    def predicted(self, u: Array, image: Array) -> Array:
        """`image` blurred, with the light that `u` has in the padding and the missing pixels."""
        result = np.empty_like(image) if self.blurred else image
        for c, (blur, origin) in enumerate(zip(self.blurs, self.origins, strict=False)):
            light = u[c].copy()
            known = np.isfinite(image[c])
            np.copyto(light[self._inside], (image[c] - origin) / self.unit, where=known)
            result[c] = blur(light)[self._inside].astype(image.dtype) * self.unit + origin
        return result


@kernel
def _change(
    first: int, stop: int, top: int, left: int, columns: int, u: Array, previous: Array, sums: Array
) -> None:
    for i in range(first, stop):
        total = np.float32(0)
        for j in range(columns):
            at = top + i, np.uint64(left + j)
            total += (u[at] - previous[at]) ** 2
            previous[at] = u[at]
        sums[i] = total


@kernel
def _cut(
    first: int, stop: int, top: int, left: int, u: Array, data: Array, unit: float, origin: float,
    floor: float, image: Array,
) -> None:  # fmt: skip
    for i in range(first, stop):
        for j in range(image.shape[1]):
            at = top + i, np.uint64(left + j)
            image[i, j] = data[at] if np.isnan(data[at]) else max(u[at] * unit + origin, floor)
