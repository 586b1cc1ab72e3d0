"""HTVp-OGS: (23) of Jon, Liu, Lv and Zhu (2021), in photon units.

    φ(D_H u) + φ(D_V u) + η‖∇²u‖ₚᵖ,    φ(v) = Σ over pixels of ‖the K × K group of v there‖₂

The problem is not convex, and the paper's fifty iterations end far from a minimum: with its small
penalty δ₁ the data enter gradually, and stopping is what keeps the noise out. So this follows its
ADMM, with fixed penalties and no over-relaxation. δ₁ grows with λ, or λ would do nothing.
"""

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.models.group_sparsity import group_shrink
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting
from napari_dtgv.operators.differences import Stencil, apply, following
from napari_dtgv.solvers.admm import Split, State, relax, settle, target
from napari_dtgv.solvers.compiled import Scalar, allocating_kernel, inlined
from napari_dtgv.solvers.threads import for_bands

_EPSILON = np.float32(2e-16)


class HtvpOgs(GradientSplitting):
    """The splitting of HTVp-OGS. ∇²u has three stored components, since the paper's two mixed ones
    are equal.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        grid, own, (term,) = self.grid, problem.parameters, self.terms
        rules, exponent = own["rules"], own["exponent"]
        photons = grid.unit / rules.photon  # In one of the solver's units.
        fit, gradient_penalty, self.hessian_penalty = (delta * photons for delta in rules.penalties)
        term.fit.hold(fit * problem.data_terms[0].fidelity / rules.fidelity)
        if term.bound:
            term.bound.hold(term.fit.penalty / 100)
        self.first.hold(gradient_penalty)
        self.second = Split(free_hessian(grid.start[0], grid.periodic), 0)
        self.second.hold(self.hessian_penalty)
        self.splits.append(self.second)

        self._group_size = own["group_size"]
        self._estimate, self._norms = np.empty((2, 2, *grid.shape), np.float32)
        strength = own["hessian_weight"] * exponent / rules.penalties[2]
        self._reweighting = np.float32(strength), np.float32(exponent), np.float32(photons)

    def update(self) -> None:
        """Update the splits.

        Algorithm 1 runs on whole fields, since the groups of one band reach into the next.
        """
        shape, state, threshold = self.grid.shape, self.first.state, 1 / self.first.penalty
        for_bands(_relax_gradient, shape, self.u, self.gradient, self.stencil, state)
        size, penalised = self._group_size, self.stencil.penalised
        group_shrink(self.first.t, threshold, size, penalised, self._estimate, self._norms)
        super().update()

    def _update_rows(self, first: int, stop: int) -> None:
        _update(
            first, stop, self.u, self.gradient, self.stencil, self.grid.periodic, self.first.state,
            self._estimate, self.second.state, *self._reweighting,
        )  # fmt: skip

    def _add_targets(self, first: int, stop: int) -> None:
        super()._add_targets(first, stop)
        add_hessian_adjoint(
            first, stop, self.u[0], self.second.state, np.float32(self.hessian_penalty)
        )


@inlined
def hessian(u: Array, i: int, lines: Array, out: Array) -> None:
    """Write row i of D₁₁⁻⁺u, D₁₂⁺⁺u and D₂₂⁻⁺u.

    `lines` is room for two rows with a pixel at each end.
    """
    rows, columns = u.shape
    above, below = u[(i - 1) % rows], u[(i + 1) % rows]
    here, under = lines[0], lines[1]
    for j in range(columns):
        here[following(j)], under[following(j)] = u[i, j], below[j]
    here[0], here[-1], under[-1] = u[i, -1], u[i, 0], below[0]
    for j in range(columns):
        middle, right = following(j), following(j + 1)
        out[0, j] = (here[j] - here[middle]) + (here[right] - here[middle])
        out[1, j] = (under[right] - under[middle]) - (here[right] - here[middle])
        out[2, j] = (above[j] - here[middle]) + (under[middle] - here[middle])


@allocating_kernel
def add_hessian_adjoint(first: int, stop: int, u: Array, state: State, rho: float) -> None:
    """Add the adjoint of ∇² on a split's target to these rows of u.

    The mixed component counts twice.
    """
    rows, columns = u.shape
    straight, mixed = np.empty(columns + 2, np.float32), np.empty(columns + 1, np.float32)
    two = np.float32(2)
    for i in range(first, stop):
        above, below = (i - 1) % rows, (i + 1) % rows
        for j in range(columns):
            straight[following(j)] = target(state, 0, i, j)
            mixed[following(j)] = target(state, 1, above, j) - target(state, 1, i, j)
        straight[0], straight[-1], mixed[0] = straight[-2], straight[1], mixed[-1]
        for j in range(columns):
            across = straight[j] - two * straight[following(j)] + straight[following(j + 1)]
            down = (
                target(state, 2, above, j)
                - two * target(state, 2, i, j)
                + target(state, 2, below, j)
            )
            u[i, j] += rho * (across + two * (mixed[j] - mixed[following(j)]) + down)


@inlined
def wraps(i: int, j: int, rows: int, columns: int, periodic: bool) -> bool:
    """Tell whether ∇²u here reaches round an open grid, and so costs nothing."""
    return not periodic and (i == 0 or j == 0 or i == rows - 1 or j == columns - 1)


@allocating_kernel
def free_hessian(start: Array, periodic: bool) -> Array:
    """Return ∇² of the first guess where it costs nothing, and 0 elsewhere, as `free_differences`
    does for ∇.
    """
    rows, columns = start.shape
    z, hx = np.zeros((rows, 3, columns), np.float32), np.empty((3, columns), np.float32)
    lines = np.empty((2, columns + 2), np.float32)
    for i in range(rows):
        hessian(start, i, lines, hx)
        for j in range(columns):
            if wraps(i, j, rows, columns, periodic):
                z[i, 0, j], z[i, 1, j], z[i, 2, j] = hx[0, j], hx[1, j], hx[2, j]
    return z


@inlined
def reweighted(point: Scalar, photons: Scalar, strength: Scalar, exponent: Scalar) -> Scalar:
    """Take a step of Algorithm 2 towards the prox of strength/p · |z|ᵖ. The weight is taken at a
    second difference of `photons`.
    """
    one = np.float32(1)
    return point / (one + strength * (photons**2 + _EPSILON) ** (np.float32(0.5) * exponent - one))


@allocating_kernel
def _relax_gradient(
    first: int, stop: int, u: Array, table: Array, s: Stencil, state: State
) -> None:
    hx, point = np.empty((2, u.shape[2]), np.float32), np.empty((2, u.shape[2]), np.float32)
    for i in range(first, stop):
        apply(table, u, s.neighbours, i, hx)
        relax(state, i, hx, point)


@allocating_kernel
def _update(
    first: int, stop: int, u: Array, table: Array, s: Stencil, periodic: bool, order1: State,
    shrunk: Array, order2: State, strength: float, exponent: float, photons: float,
) -> None:  # fmt: skip
    _, rows, columns = u.shape
    hx, point = np.empty((3, columns), np.float32), np.empty((3, columns), np.float32)
    lines = np.empty((2, columns + 2), np.float32)
    for i in range(first, stop):
        apply(table, u, s.neighbours, i, hx)
        for k in range(2):
            for j in range(columns):
                point[k, j] = shrunk[k, i, j] if j < s.penalised[i] else order1[0][i, k, j]
        settle(order1, i, hx, point)

        hessian(u[0], i, lines, hx)
        relax(order2, i, hx, point)
        for k in range(3):
            for j in range(columns):
                if not wraps(i, j, rows, columns, periodic):
                    point[k, j] = reweighted(point[k, j], photons * hx[k, j], strength, exponent)
        settle(order2, i, hx, point)
