"""What the models have in common: the data terms, a split on the gradient, a Fourier solve."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry, unit_vector
from napari_dtgv.core.notices import Refusal
from napari_dtgv.models.data_term import DataSplits
from napari_dtgv.models.grid import Grid, as_rows
from napari_dtgv.models.method import Iterate
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.warm_start import SolverState, resume
from napari_dtgv.operators.differences import Stencil, add_adjoint, free_differences
from napari_dtgv.operators.fourier import Fourier
from napari_dtgv.solvers.admm import Split, admm
from napari_dtgv.solvers.compiled import allocating_kernel, power, times
from napari_dtgv.solvers.primal_dual import primal_dual
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.solvers.threads import for_bands

# ADMM's first penalty on the gradient, in the grid's units. It sets the speed.
_FIRST_PENALTY = 0.7


class GradientSplitting:
    """The splitting of min over u of data terms + g(∇̃u).

    A model supplies g, as the prox in `_update_rows`.

    The fields are u of each channel, then any that the model adds, then Au of each channel if
    there is a PSF. Before the solve, the same memory holds the right-hand side.
    """

    def __init__(self, problem: Problem, extra_fields: int = 0, gain: float = 0) -> None:
        self._start, self.problem = problem.start, replace(problem, start=None)
        self.grid = grid = self._start.grid if self._start else Grid(problem)
        self.stencil, self.field = self._orient(replace(problem.geometry, shape=grid.shape))
        self.gradient = self.stencil.gradient(len(problem.data_terms))
        zeros, terms = problem.zeros, enumerate(problem.data_terms)
        self.terms = [DataSplits(grid, channel, term, zeros) for channel, term in terms]
        differences = free_differences(as_rows(grid.start), self.stencil, zeros)
        self.first = Split(differences, _FIRST_PENALTY, gain, zeros=zeros)
        self.splits = [*(split for term in self.terms for split in term.splits), self.first]

        count = len(self.terms)
        self.fourier = Fourier(count * (1 + grid.blurred) + extra_fields, grid.shape, zeros)
        self.fields = self.fourier.fields
        self.u, self.x = self.fields[:count], self.fields[: count + extra_fields]
        self.au = self.fields[-count:] if grid.blurred else self.u
        self.u[:] = as_rows(grid.start)
        self.symbols = self.stencil.symbols(grid.shape)
        self.hessian_penalty = 0.0
        """The penalty on ∇²u, for a model that also splits on that."""

    def iterates(self) -> Iterator[Iterate]:
        if self.problem.schedule is not None:
            for n, split in enumerate(self.splits):
                split.script = [row[n] for row in self.problem.schedule]
        count = self.splits.index(self.first)
        splits = self.splits[:count], self.splits[count:]
        state = SolverState(self.problem, self.grid, self.stencil, self.u, *splits)
        if self._start:
            resume(state, self._start)
            self._start = None
        solver = primal_dual if self.problem.solver == "primal-dual" else admm
        previous, sampled = self.u.copy(), partial(self.grid.sampled, self.au)
        for residuals in solver(self):
            record = Record(self.grid.change(self.u, previous), *residuals)
            if not math.isfinite(record.change + sum(residuals)):
                raise Refusal(
                    "overflow", "The fidelity overflows on this image: leave it automatic."
                )
            penalties = tuple(split.penalty for split in self.splits)
            yield Iterate(self.grid, self.u, record, sampled, penalties, state)

    def _orient(self, geometry: Geometry) -> tuple[Stencil, Array]:
        """Turn the stencil to one direction. Or give cos, sin and a of each pixel, for the norms.

        Where a pixel's direction is in doubt, its a rises to 1.
        """
        problem, cross_weight = self.problem, self.problem.parameters.get("cross_weight", 1)
        none = np.empty((0,) * (1 + len(geometry.shape)), np.float32)
        if len(geometry.shape) == 3:
            is_plain = cross_weight == 1
            return (Stencil.of(geometry), none) if is_plain else self._tangents(geometry)
        if not isinstance(problem.angle, np.ndarray):
            return Stencil.of(geometry, problem.angle, cross_weight), none
        theta = np.radians(problem.angle)
        parts = np.cos(theta), -problem.down * np.sin(theta), cross_weight**problem.coherence
        field = self.grid.extended(np.stack(np.broadcast_arrays(*parts), dtype=np.float32), "edge")
        return Stencil.of(geometry, down=problem.down), field

    def _tangents(self, geometry: Geometry) -> tuple[Stencil, Array]:
        """Return a volume's stencil, and the fibres' unit vector along D_H, D_V and D_Z followed by
        a.

        One direction needs only one row of those.
        """
        problem, is_one = self.problem, np.ndim(self.problem.angle) == 0
        down = (-1 if problem.angle < 0 else 1) if is_one else problem.down
        deeper = -1 if is_one and problem.elevation > 0 else 1
        z, y, x = unit_vector(problem.angle, problem.elevation)
        across = problem.parameters["cross_weight"] ** problem.coherence
        field = np.stack(np.broadcast_arrays(x, down * y, deeper * z, across), dtype=np.float32)
        if is_one:
            field = np.tile(field.reshape(4, 1, 1, 1), self.grid.shape[-1])
        else:
            field = self.grid.extended(field, "edge")
        return Stencil.of(geometry, down=down, deeper=deeper), field

    def solve(self) -> None:
        self.fourier.solve(self._write_targets, self._solve_columns)

    def update(self) -> None:
        for_bands(self._update_all_rows, self.u.shape)

    def predict(self) -> None:
        if self.grid.blurred:
            for u, au, blur in zip(self.u, self.au, self.grid.blurs, strict=True):
                au[:] = blur.apply(u.reshape(self.grid.shape)).reshape(u.shape)

    def gather_targets(self) -> None:
        for_bands(self._write_targets, self.u.shape)
        if self.grid.blurred:
            for u, au, blur in zip(self.u, self.au, self.grid.blurs, strict=True):
                u += blur.adjoint(au.reshape(self.grid.shape)).reshape(u.shape)

    def curvatures(self) -> list[float]:
        gradient = self.first.penalty * self.stencil.largest_square
        return [float(sum(term.penalties)) + gradient for term in self.terms]

    def _write_targets(self, first: int, stop: int) -> None:
        for term, u, au in zip(self.terms, self.u, self.au, strict=True):
            term.write_targets(first, stop, u, au)
        self._add_targets(first, stop)

    def _update_all_rows(self, first: int, stop: int) -> None:
        for term, u, au in zip(self.terms, self.u, self.au, strict=True):
            term.update(first, stop, u, au)
        self._update_rows(first, stop)

    def _add_targets(self, first: int, stop: int) -> None:
        """Add the regulariser's share of the right-hand side."""
        table = np.float32(self.first.penalty) * self.gradient
        add_adjoint(first, stop, table, self.u, self.stencil.neighbours, self.first.state)

    def _solve_columns(self, first: int, stop: int) -> None:
        spectra, count = self.fourier.spectra, len(self.terms)
        for c, term in enumerate(self.terms):
            _solve(
                first, stop, spectra[c], spectra[c - count], self.grid.transfer(c), *self.symbols,
                *term.penalties, np.float32(self.first.penalty), np.float32(self.hessian_penalty),
            )  # fmt: skip

    def _update_rows(self, first: int, stop: int) -> None:
        """Update the regulariser's splits."""
        raise NotImplementedError


@allocating_kernel
def _solve(
    first: int, stop: int, u: Array, au: Array, transfer: Array, of_rows: Array,
    of_columns: Array, rho_u: float, rho_au: float, rho1: float, rho2: float,
) -> None:  # fmt: skip
    """Divide by the symbol of ρᵤI + ρₐAᵀA + ρ₁∇̃ᵀ∇̃ + ρ₂(∇̃ᵀ∇̃)², in place."""
    left, right, diagonal = np.uint64(first), np.uint64(stop), np.empty(u.shape[1], np.float32)
    for i in range(len(u)):
        for j in range(left, right):
            diagonal[j] = 0
        for k in range(len(of_rows)):
            for j in range(left, right):
                diagonal[j] += power(of_rows[k, i] + of_columns[k, j])
        for j in range(left, right):
            diagonal[j] = rho_u + diagonal[j] * (rho1 + rho2 * diagonal[j])
        if transfer.size:
            for j in range(left, right):
                diagonal[j] += rho_au * power(transfer[i, j])
                u[i, j] += transfer[i, j].conjugate() * au[i, j]
        for j in range(left, right):
            u[i, j] = times(np.float32(1) / diagonal[j], u[i, j])
        if transfer.size:
            for j in range(left, right):
                au[i, j] = transfer[i, j] * u[i, j]
