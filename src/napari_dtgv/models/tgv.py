"""Directional total generalised variation: (3) of di Serafino, Landi and Viola (2021).

    DTGV²(u) = min over w of  β‖∇̃u − w‖₂,₁ + (1 − β)‖Ẽw‖₂,₁

∇̃ = (D₁, D₂) holds the difference along the angle θ, and a times the difference across it.
Ẽw = (D₁w₁, (D₂w₁ + D₁w₂)/√2, D₂w₂) has the norm of the paper's four components. TGV² is θ = 0,
a = 1. ADMM splits on z = ∇̃u − w and z = Ẽw, as in (7).

With a direction for each pixel, the splits are on the plain ∇u − w and Ew, and the direction
moves into the norms. The Fourier solve then holds no angle. So it is in a volume, with one
direction too. There w has three components, and Ew has six: xx, √2·xy, yy, √2·xz, √2·yz and zz.
"""

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.models.norms import ROOT_HALF, shrink_row, workspace
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting
from napari_dtgv.operators.differences import (
    Stencil,
    add_depth_adjoint,
    add_gradient_adjoint,
    gradient,
    penalised_columns,
)
from napari_dtgv.solvers.admm import Split, State, relax, settle, target
from napari_dtgv.solvers.compiled import kernel, power, times


class Tgv(GradientSplitting):
    """The fields are u, those of w and, under a PSF, Au."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, extra_fields=(n := len(problem.geometry.shape)))
        self._balance = problem.parameters["balance"]
        start = np.zeros((n * (n + 1) // 2, *self.u[0].shape), np.float32)
        self.second = Split(start, 3.0 if n == 2 else 1.5, gain=1)
        self.splits.append(self.second)

    def curvatures(self) -> list[float]:
        # By Young's inequality, ‖∇̃u − w‖² ≤ 1.5‖∇̃u‖² + 3‖w‖².
        (of_u,), square = super().curvatures(), self.stencil.largest_square
        of_w = 3 * self.first.penalty + self.second.penalty * square
        return [of_u + 0.5 * self.first.penalty * square, *[of_w] * self.stencil.components]

    def _add_targets(self, first: int, stop: int) -> None:
        states = self.first.state, self.second.state
        add_adjoints(first, stop, self.fields, self.stencil, *states, *self._penalties)

    def _solve_rows(self, first: int, stop: int) -> None:
        (term,) = self.terms
        _solve(
            first, stop, self.fourier.spectra, self.grid.transfer(0), *self.symbols,
            *term.penalties, *self._penalties,
        )  # fmt: skip

    def _update_rows(self, first: int, stop: int) -> None:
        _update(
            first, stop, self.fields, self.stencil, self.first.state, self.second.state,
            np.float32(self._balance / self.first.penalty),
            np.float32((1 - self._balance) / self.second.penalty), self.field,
        )  # fmt: skip

    @property
    def _penalties(self) -> tuple[np.float32, np.float32]:
        return np.float32(self.first.penalty), np.float32(self.second.penalty)


@kernel
def _update(
    first: int, stop: int, fields: Array, s: Stencil, order1: State, order2: State,
    threshold1: float, threshold2: float, field: Array | None,
) -> None:  # fmt: skip
    (_, rows, columns), n = fields.shape, s.components
    hx = np.empty((n * (n + 1) // 2, columns), np.float32)
    point, dw, work = np.empty_like(hx), np.empty((n, n, columns), np.float32), workspace(columns)
    point1 = point[:n]
    for i in range(first, stop):
        penalised = penalised_columns(i, rows, columns, s)

        gradient(fields, 0, i, s, hx)
        for k in range(n):
            for j in range(columns):
                hx[k, j] -= fields[1 + k, i, j]
        relax(order1, i, hx, point1)
        shrink_row(point1, threshold1, penalised, field, i, work)
        settle(order1, i, hx, point1)

        for a in range(n):
            gradient(fields, 1 + a, i, s, dw[a])
            for b in range(a + 1):
                k, share = a * (a + 1) // 2 + b, np.float32(0.5) if a == b else ROOT_HALF
                for j in range(columns):
                    hx[k, j] = share * (dw[a, b, j] + dw[b, a, j])
        relax(order2, i, hx, point)
        shrink_row(point, threshold2, penalised, field, i, work)
        settle(order2, i, hx, point)


@kernel
def add_adjoints(
    first: int, stop: int, fields: Array, s: Stencil, order1: State, order2: State,
    rho1: float, rho2: float,
) -> None:  # fmt: skip
    """The regulariser's share of the right-hand side of (17)."""
    columns = fields.shape[2]
    line, mixed = np.empty(columns + 1, np.float32), ROOT_HALF * rho2
    for i in range(first, stop):
        for k in range(s.components):
            for j in range(columns):
                fields[1 + k, i, j] = -rho1 * target(order1, k, i, j)
        add_gradient_adjoint(order1, 0, rho1, 1, rho1, i, s, line, fields[0, i])
        add_gradient_adjoint(order2, 0, rho2, 1, mixed, i, s, line, fields[1, i])
        add_gradient_adjoint(order2, 1, mixed, 2, rho2, i, s, line, fields[2, i])
        if s.components == 3:
            add_gradient_adjoint(order2, 3, mixed, 4, mixed, i, s, line, fields[3, i])
            add_depth_adjoint(order1, 2, rho1, i, s, fields[0, i])
            for k in range(3):
                add_depth_adjoint(order2, 3 + k, rho2 if k == 2 else mixed, i, s, fields[1 + k, i])


@kernel
def _solve(
    first: int, stop: int, x: Array, transfer: Array, of_rows: Array, of_columns: Array,
    rho_u: float, rho_au: float, rho1: float, rho2: float,
) -> None:  # fmt: skip
    """Solve the system (19) of each frequency, in place.

    With d = (D₁, D₂, …), ẼᴴẼ = (|d|²I + ddᴴ)/2. So w's block has the eigenvectors d and d⊥, and the
    system has a closed form that needs no stored inverse.
    """
    one, half = np.float32(1), np.float32(0.5)
    columns, count, au = x.shape[2], len(of_rows), len(x) - 1
    diagonal, norm = np.full(columns, rho_u, np.float32), np.empty(columns, np.float32)
    d, dot = np.empty((count, columns), np.complex64), np.empty(columns, np.complex64)
    # Short loops, since one that writes to several planes of x at once is not vectorised.
    for i in range(first, stop):
        if transfer.size:
            for j in range(columns):
                diagonal[j] = rho_u + rho_au * power(transfer[i, j])
                x[0, i, j] += transfer[i, j].conjugate() * x[au, i, j]
        norm[:], dot[:] = 0, 0
        for k in range(count):
            down = of_rows[k, i]
            for j in range(columns):
                d[k, j] = of_columns[k, j] + down
                norm[j] += power(d[k, j])
            for j in range(columns):
                dot[j] += d[k, j].conjugate() * x[1 + k, i, j]
        for j in range(columns):
            n, along = norm[j], one / (rho1 + rho2 * norm[j])
            schur = diagonal[j] + rho1 * rho2 * n * n * along
            u = times(one / schur, x[0, i, j] + times(rho1 * along, dot[j]))
            x[0, i, j] = u
            dot[j] = times(rho1, u) - times(half * rho2 * along, dot[j] + times(rho1 * n, u))
        for k in range(count):
            for j in range(columns):
                across = one / (rho1 + half * rho2 * norm[j])
                x[1 + k, i, j] = times(across, x[1 + k, i, j] + d[k, j] * dot[j])
        if transfer.size:
            for j in range(columns):
                x[au, i, j] = transfer[i, j] * x[0, i, j]
