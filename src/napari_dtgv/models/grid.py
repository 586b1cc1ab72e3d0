"""The data on the solver's padded grid and in its units, and the way back to an image."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing, sample_of
from napari_dtgv.models.problem import Problem
from napari_dtgv.solvers.compiled import kernel
from napari_dtgv.solvers.threads import for_bands


class Grid:
    """The observed channels on the solver's grid, each minus its mean and divided by their common
    contrast.

    Those units keep float32 accurate on a large offset, and let one tolerance serve every image.
    With open borders the grid is wider than the plane. The padding has no data, so the solver is
    free to put there whatever explains the light that spilled in.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, means = problem, np.array(problem.means, problem.data.dtype)
        self.periodic = problem.geometry.periodic
        offsets = [term.start_offset for term in problem.data_terms]
        self.origins = np.subtract(means.tolist(), offsets).tolist()
        """The value in each channel's result that is 0 on the grid."""
        self.unit = problem.contrast or float(np.abs(means).max()) or 1.0
        data = ((problem.data.T - means).T / self.unit).astype(np.float32, copy=False)
        data[np.isinf(data)] = np.nan
        self.data = np.pad(data, [(0, 0), *problem.padding], constant_values=np.nan)
        """The observed values on the grid, NaN where there is none."""
        filled = np.stack([fill_missing(plane) for plane in data])
        self.start = self.extended(filled) if data.ndim == 3 else _faded(filled, problem.padding)
        """A first guess at the whole grid."""
        self.shape = self.data.shape[1:]
        corner = [before for before, _ in problem.padding]
        self._inside = tuple(map(slice, corner, np.add(corner, data.shape[1:])))
        rows = np.arange(math.prod(self.shape[:-1])).reshape(self.shape[:-1])
        self._place = rows[self._inside[:-1]].flatten(), corner[-1]
        """The grid's row for each of the image's, and its column for the first."""
        forwards = [term.forward for term in problem.data_terms]
        self.blurred = any(each.blurs for each in forwards)
        self.blurs = [each.on_grid(self.shape) for each in forwards if self.blurred]

    def transfer(self, channel: int) -> Array:
        """Return a channel's transfer function for the kernels, to which an empty array means no
        blur.
        """
        if not self.blurred:
            return np.empty((0, 0), np.complex64)
        return self.blurs[channel].transfer.reshape(self.shape[0], -1)

    def extended(self, planes: Array, mode: Literal["symmetric", "edge"] = "symmetric") -> Array:
        """Pad planes of the image's shape out to the edge of the grid."""
        return np.pad(planes, [(0, 0), *self._problem.padding], mode=mode)

    def expected_data(self, channel: int) -> Array:
        """Return a new array of the data, filled from the first guess where there is none.

        In 2D that guess is blurred.
        """
        data, start = self.data[channel], self.start[channel]
        if self.blurred and data.ndim == 2 and (missing := np.isnan(data)).any():
            return np.where(missing, self.blurs[channel].apply(start), data)
        return start.copy()

    def change(self, u: Array, previous: Array) -> float:
        """Return the RMS change of u within the plane. `previous` then takes the values of `u`.

        Taking a volume's haze away raises its contrast many times, so there it counts against that.
        """
        shape = len(u), len(self._place[0]), self._problem.data.shape[-1]
        squares = np.zeros((*shape[:2], 2))
        for arrays in zip(u, previous, squares, strict=True):
            for_bands(_change, shape, *self._place, shape[-1], *arrays)
        change, own = squares.sum(axis=(0, 1)) / math.prod(shape)
        return math.sqrt(change / max(own, 1) if len(self.shape) == 3 else change)

    def image(self, u: Array) -> Array:
        """Return a new array of the plane's part of `u`, in the input's units.

        Missing pixels are NaN.
        """
        image = np.empty(self._problem.data.shape, np.float32)
        rows, data = as_rows(image), as_rows(self.data)
        for c, term in enumerate(self._problem.data_terms):
            units = np.array([self.unit, self.origins[c], term.lower_bound], np.float32)
            for_bands(_cut, rows.shape, *self._place, u[c], data[c], *units, rows[c])
        return image

    def sampled(self, fields: Array) -> Array:
        """Return fields at the `sample_of` the plane's pixels, in the input's units."""
        places, origins = self._sample
        return fields.reshape(len(origins), -1).take(places, axis=1) * self.unit + origins

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        """The flat index on the grid of each sampled pixel, and the origins as a column."""
        inside = sample_of(self._problem.data.shape[1:])
        places = [each + span.start for each, span in zip(inside, self._inside, strict=True)]
        return np.ravel_multi_index(places, self.shape), np.c_[self.origins]

    def predicted(self, u: Array, image: Array) -> Array:
        """Blur an image, with the light that `u` has in the padding and in the missing pixels."""
        result = np.empty_like(image) if self.blurred else image
        for c, (blur, origin) in enumerate(zip(self.blurs, self.origins, strict=False)):
            light = u[c].reshape(self.shape).copy()
            # The result serves as scratch space, since new arrays would cost more than the blur.
            own = np.subtract(image[c], origin, out=result[c])
            np.divide(own, self.unit, out=light[self._inside], where=np.isfinite(own))
            np.multiply(blur.apply(light)[self._inside], self.unit, out=own)
            own += origin
        return result


def _faded(volumes: Array, padding: Sequence[tuple[int, int]]) -> Array:
    """Mirror volumes into their padding, where each border fades into the opposite one.

    A step there is something that no light can make, and undoing it would take many iterations.
    """
    for axis, (before, after) in enumerate(padding, 1):
        along, count = np.moveaxis(volumes, axis, 0), before + after
        mirrored = np.pad(np.arange(len(along)), count, mode="symmetric")
        share = np.sin(np.pi / 2 * (np.arange(count, dtype=np.float32) + 0.5) / max(count, 1)) ** 2
        own, other = along[mirrored[len(mirrored) - count :]], along[mirrored[:count]]
        gap = own + share[:, None, None, None] * (other - own)
        parts = (np.moveaxis(each, 0, axis) for each in (gap[after:], along, gap[:after]))
        volumes = np.concatenate(list(parts), axis)
    return np.ascontiguousarray(volumes)


def as_rows(fields: Array) -> Array:
    """View fields as the kernels take them: (count, rows, columns), with a volume's planes one
    below another.
    """
    return fields.reshape(len(fields), -1, fields.shape[-1])


@kernel
def _change(
    first: int, stop: int, rows: Array, left: int, columns: int, u: Array, previous: Array,
    sums: Array,
) -> None:  # fmt: skip
    for i in range(first, stop):
        total, own, row = np.float32(0), np.float32(0), rows[i]
        for j in range(columns):
            at = row, np.uint64(left + j)
            total += (u[at] - previous[at]) ** 2
            own += u[at] ** 2
            previous[at] = u[at]
        sums[i, 0], sums[i, 1] = total, own


@kernel
def _cut(
    first: int, stop: int, rows: Array, left: int, u: Array, data: Array, unit: float,
    origin: float, floor: float, image: Array,
) -> None:  # fmt: skip
    for i in range(first, stop):
        row = rows[i]
        for j in range(image.shape[1]):
            at = row, np.uint64(left + j)
            image[i, j] = data[at] if np.isnan(data[at]) else max(u[at] * unit + origin, floor)
