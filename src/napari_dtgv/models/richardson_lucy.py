"""RL-DTV: Richardson–Lucy with momentum, smoothed along the fibres.

The unknown is v, the square root of the light in photons, in which the noise is even. The run is
an accelerated descent on

    λ · KL(Av² + κ, b + κ) + Σ w · φ(|∇v|) + 1.25 · φ(Δv) + (1/a − 1) · φ(t · ∇v)

where t is the direction of the fibres, a is the cross weight, w grows with the brightness, and φ is
the absolute value, rounded near 0. For a very large Δv, φ turns into a square. A step on the data
term is that of Richardson (1972) and Lucy (1974). It is followed by a step on each penalty, which
`root_smoothing.py` takes, and by momentum. A is the core of the PSF, and `optics/skirt.py` and
`optics/haze.py` take care of the rest.

The run starts flat, and ends after a set number of iterations, long before the minimum. It has
then hardly touched the frequencies that the PSF passes weakly, where a PSF that is a little wrong
does the most harm. A converged solution digs holes there, and mottles what is even.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.statistics import sample_of
from napari_dtgv.direction.volume import tangent_field
from napari_dtgv.models.method import Iterate
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.root_smoothing import Smoother
from napari_dtgv.operators.fourier import Fourier
from napari_dtgv.operators.linear import Operator
from napari_dtgv.optics.haze import far_haze
from napari_dtgv.solvers.compiled import kernel
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.solvers.threads import for_bands

# Local directions are read from this iterate. It shows the fibres, and leaves two thirds of the
# run to follow them.
_DIRECTIONS_AT = 20
_NOISE_SLOPE = 0.02  # A slope of v below this may be leftover noise, and gives no direction.
# A voxel of the padding counts as sending at least this share of its light into the stack. One that
# sends less would take steps that are all noise.
_LEAST_SEEN = 0.02
_LEAST_FACTOR = np.float32(0.01)  # One step takes a voxel's light down to this share at most.
# Momentum takes v down to this share at most. A multiplicative step could never leave 0 again.
_LEAST_SHARE = np.float32(0.3)
_MOMENTUM_DELAY = 3  # The momentum after k iterations is k / (k + 3), as in Nesterov's method.
_LEAST_PHOTONS = 0.05  # The least κ and the least mean light, so that no ratio has 0 below it.


class _Photons:
    """The data in photons above the background, on a padded grid, and the way back to an image."""

    def __init__(self, problem: Problem) -> None:
        (data,), (term,), (mean,) = problem.data, problem.data_terms, problem.means
        self._image_shape, padding = problem.data.shape, [(0, 0), *problem.padding][-3:]
        data = data.reshape(-1, *data.shape[-2:])  # A plane is a volume of depth 1.
        gain, no_light = problem.parameters["gain"], term.lower_bound + term.background
        light = max(term.brightness or mean - no_light, _LEAST_PHOTONS * gain)
        # A multiplicative step is short where the background is most of the light. So κ is at most
        # the specimen's typical light, and a photon is as large as gives that its true noise.
        below = max(no_light + term.shift, _LEAST_PHOTONS * gain)
        kappa = min(below, light)
        self._unit, self._origin = gain * (light + below) / (light + kappa), term.lower_bound
        self.mean, self.kappa = light / self._unit, np.float32(kappa / self._unit)

        def in_photons(values: Array | float) -> Array:
            return np.asarray((values - no_light) / self._unit, np.float32)

        self.ceiling = np.float32(np.inf)
        if term.ceiling is not None:
            self.ceiling = np.float32(in_photons(data.dtype.type(term.ceiling)))
        self.data = np.pad(in_photons(data), padding, constant_values=np.nan)
        """The observed photons on the grid, NaN where there are none."""
        self.data[np.isinf(self.data)] = np.nan
        self.shape = self.data.shape
        corner = [before for before, _ in padding]
        self._inside = tuple(map(slice, corner, np.add(corner, data.shape)))
        self._psf, self._psf_fits = term.forward.split, term.forward.fits
        self.blur: Operator = self._psf.core_on_grid(self.shape)
        self.kept = np.float32(self._psf.kept)
        """The share of the light that the blur stands for. The rest is in the `haze`."""
        self.haze = np.zeros((1, 1, self.shape[-1]), np.float32)
        """The computed haze on the grid, or one row of zeros."""
        if self._psf.has_skirt and term.forward.haze_share:
            haze = far_haze(self.data[self._inside], self._psf, float(self.kappa))
            self.haze = np.pad(haze, padding)

    def image(self, root: Array) -> Array:
        """Return the volume that v stands for, in the input's units. Missing voxels are NaN."""
        image = self._specimen(root)
        image *= np.float32(self._unit)
        image += np.float32(self._origin)
        image[np.isnan(self.data[self._inside])] = np.nan
        return image.reshape(self._image_shape)

    def _specimen(self, root: Array) -> Array:
        planes, *sideways = self._inside
        return self._psf.without_glow(np.square(root[:, *sideways]), planes, self._psf_fits)

    def sampled(self, blurred: Array) -> Array:
        """Return the data that blurred light would give, at the `sample_of` the voxels."""
        own, haze = (np.broadcast_to(x, self.shape)[self._inside] for x in (blurred, self.haze))
        places = sample_of(own.shape)
        return (self.kept * own[places] + haze[places])[None] * self._unit + self._origin

    def predicted(self, root: Array, image: Array) -> Array:
        """Return the data that v would give, with whatever a finish has changed in its image."""
        change = (image[0] - self._origin) / self._unit - self._specimen(root)
        light = np.square(root)
        light[self._inside] += np.float32(self._psf.share) * np.nan_to_num(change, copy=False)
        haze = np.broadcast_to(self.haze, self.shape)[self._inside]
        blurred = (self.kept * self.blur.apply(light)[self._inside] + haze).astype(image.dtype)
        return (blurred * self._unit + self._origin).reshape(self._image_shape)


class RichardsonLucy:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._grid = problem, _Photons(problem)
        shape = self._grid.shape
        self._fourier = Fourier(1, shape[-len(problem.padding) :])
        self._field = self._fourier.fields.reshape(shape)
        self._steps = np.array(
            problem.geometry.spacing or (1 if shape[0] > 1 else np.inf, 1, 1), float
        )
        self._field[:] = has_data = np.isfinite(self._grid.data)
        self._grid.blur.in_place(self._fourier, lambda first, stop: None, adjoint=True)
        self._light_passed = self._field.sum(dtype=float) / (np.count_nonzero(has_data) or 1) or 1
        """The share of an even light that the blur passes."""
        del has_data
        self._seen = np.maximum(self._field, np.float32(_LEAST_SEEN))
        # The spectrum is free between two convolutions, and is a little larger than a field.
        scratch = self._fourier.spectra.view(np.float32).ravel()[: self._field.size].reshape(shape)
        # A Richardson–Lucy step is a quarter of the gradient of KL with respect to v.
        weight = 1 / (4 * problem.data_terms[0].fidelity)
        scales, mean_root = self._steps[-1] / self._steps, math.sqrt(self._grid.mean)
        self._smoother = Smoother(weight, scales, mean_root, self._seen, self._grid.data, scratch)

    def iterates(self) -> Iterator[Iterate]:
        problem, grid, field = self._problem, self._grid, self._field
        rows = math.prod(grid.shape[:-1]), grid.shape[-1]
        root = np.full(grid.shape, math.sqrt(grid.mean / self._light_passed), np.float32)
        ahead, sums = root.copy(), np.zeros((rows[0], 2))
        flat = [each.reshape(rows) for each in (field, ahead, root, self._seen, grid.data)]
        field_rows, ahead_rows, root_rows, seen_rows, data_rows = flat

        of_haze = grid.haze.reshape(-1, rows[1]), grid.kept

        def light(first: int, stop: int) -> None:
            np.square(ahead_rows[first:stop], out=field_rows[first:stop])

        def misfit(first: int, stop: int) -> None:
            _relative_misfit(first, stop, field_rows, data_rows, *of_haze, grid.kappa, grid.ceiling)

        for iteration in count(1):
            if iteration == (_DIRECTIONS_AT if problem.reads_directions else 1):
                self._follow_fibres(root)
            grid.blur.in_place(self._fourier, light)
            sampled = grid.sampled(field)
            grid.blur.in_place(self._fourier, misfit, adjoint=True)
            for_bands(_multiply, rows, field_rows, ahead_rows, seen_rows)
            self._smoother.smooth(field, into=ahead)
            momentum = np.float32(iteration / (iteration + _MOMENTUM_DELAY))
            for_bands(_advance, rows, ahead_rows, root_rows, momentum, sums)
            change, size = sums.sum(axis=0)
            if not math.isfinite(change):
                raise Refusal("overflow", "The image overflows in photons: is it the right camera?")
            record = Record(math.sqrt(change / (size or 1)), 0, 0)
            yield Iterate(grid, root, record, sampled.copy)

    def _follow_fibres(self, root: Array) -> None:
        problem = self._problem
        cross_weight = problem.parameters["cross_weight"]
        if cross_weight == 1:
            return
        if problem.reads_directions:
            tangents = _local_tangents(root, self._steps)
        else:
            vector = np.array(unit_vector(problem.angle, problem.elevation), np.float32)
            tangents = np.tile(vector.reshape(3, 1, 1, 1), root.shape[-1])
        self._smoother.follow(tangents, 1 / cross_weight - 1)


def _local_tangents(root: Array, steps: Array) -> Array:
    """Return the direction of the fibres, as long as the root of its coherence, in every other row.

    Directions change slowly, so they are found on means of 2 × 2 pixels, at a quarter of the cost.
    """
    even = np.pad(root, [(0, 0), (0, root.shape[1] % 2), (0, root.shape[2] % 2)], "edge")
    pairs = even[:, ::2] + even[:, 1::2]
    binned = (pairs[..., ::2] + pairs[..., 1::2]) / np.float32(4)
    floor = np.full(binned.shape, (2 * _NOISE_SLOPE) ** 2, np.float32)
    found = tangent_field(binned, (steps * (1, 2, 2)).tolist(), floor, "wrap", fineness=2)
    vectors = np.stack(unit_vector(found.angle, found.elevation)) * np.sqrt(found.coherence)
    return np.repeat(vectors.astype(np.float32), 2, axis=-1)[..., : root.shape[-1]].copy()


@kernel
def _relative_misfit(
    first: int, stop: int, field: Array, data: Array, haze: Array, kept: float, kappa: float,
    ceiling: float,
) -> None:  # fmt: skip
    """Turn Av² into (b − Av²) / (Av² + κ), where b is the data less the haze, divided by `kept`.

    A missing or rightly saturated voxel has no misfit.
    """
    for i in range(first, stop):
        own_haze = haze[i % len(haze)]
        for j in range(field.shape[1]):
            blurred, observed = max(field[i, j], np.float32(0)), data[i, j]
            predicted = kept * blurred + own_haze[j]
            is_silent = np.isnan(observed) | (min(predicted, observed) >= ceiling)
            misfit = (observed - predicted) / (kept * (blurred + kappa))
            field[i, j] = np.float32(0) if is_silent else misfit


@kernel
def _multiply(first: int, stop: int, field: Array, ahead: Array, seen: Array) -> None:
    """Turn the misfit, carried back by the adjoint, into v after a Richardson–Lucy step."""
    for i in range(first, stop):
        for j in range(field.shape[1]):
            factor = max(np.float32(1) + field[i, j] / seen[i, j], _LEAST_FACTOR)
            field[i, j] = ahead[i, j] * np.sqrt(factor)


@kernel
def _advance(
    first: int, stop: int, ahead: Array, root: Array, momentum: float, sums: Array
) -> None:
    """Take `ahead` as the new v, and move it on by the momentum. Sum ‖the change‖² and ‖v‖²."""
    for i in range(first, stop):
        change = size = np.float32(0)
        for j in range(root.shape[1]):
            new = abs(ahead[i, j])
            step = new - root[i, j]
            root[i, j], ahead[i, j] = new, max(new + momentum * step, _LEAST_SHARE * new)
            change += step * step
            size += new * new
        sums[i, 0], sums[i, 1] = change, size
