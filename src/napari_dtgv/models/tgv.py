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

from napari_dtgv.core.by_dimension import SECOND_ORDER_PENALTY
from napari_dtgv.core.checks import Array
from napari_dtgv.models import norms
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting
from napari_dtgv.operators.differences import ITSELF, Stencil, add_adjoint
from napari_dtgv.solvers.admm import Split
from napari_dtgv.solvers.compiled import kernel, power, times


class Tgv(GradientSplitting):
    """The splitting of TGV and DTGV. Its fields are u, those of w and, under a PSF, Au."""

    def __init__(self, problem: Problem) -> None:
        n = len(problem.geometry.shape)
        super().__init__(problem, extra_fields=n)
        start = problem.zeros((self.u.shape[1], n * (n + 1) // 2, self.u.shape[2]), np.float32)
        self.second = Split(start, SECOND_ORDER_PENALTY[n], gain=1, zeros=problem.zeros)
        self.splits.append(self.second)
        weights = problem.parameters["balance"], 1 - problem.parameters["balance"]
        self._orders = list(zip(tables(self.stencil), self.splits[-2:], weights, strict=True))

    def curvatures(self) -> list[float]:
        # By Young's inequality, ‖∇̃u − w‖² ≤ 1.5‖∇̃u‖² + 3‖w‖².
        (of_u,), square = super().curvatures(), self.stencil.largest_square
        of_w = 3 * self.first.penalty + self.second.penalty * square
        return [of_u + 0.5 * self.first.penalty * square, *[of_w] * (len(self.x) - 1)]

    def _add_targets(self, first: int, stop: int) -> None:
        """Add the regulariser's share of the right-hand side of (17)."""
        self.x[1:, first:stop] = 0
        for table, split, _ in self._orders:
            weighed = np.float32(split.penalty) * table
            add_adjoint(first, stop, weighed, self.x, self.stencil.neighbours, split.state)

    def _solve_columns(self, first: int, stop: int) -> None:
        (term,), width = self.terms, stop - first
        _solve(
            first, self.fourier.spectra, self.grid.transfer(0), *self.symbols, *term.penalties,
            np.float32(self.first.penalty), np.float32(self.second.penalty),
            *np.empty((2, width), np.float32), np.empty(width, np.complex64),
        )  # fmt: skip

    def _update_rows(self, first: int, stop: int) -> None:
        for table, split, weight in self._orders:
            norms.update(first, stop, table, self.x, self.stencil, split, weight, self.field)


def tables(stencil: Stencil) -> tuple[Array, Array]:
    """Return the tables of the operators ∇̃u − w and Ẽw, on the fields u, w₁, w₂, …"""
    n = len(stencil.weights)
    first, second = (np.zeros((count, 1 + n, 4), np.float32) for count in (n, n * (n + 1) // 2))
    first[:, 0], first[:, 1:, ITSELF] = stencil.weights, -np.eye(n)
    for component, a, b in zip(second, *np.tril_indices(n), strict=True):
        share = 0.5 if a == b else norms.ROOT_HALF
        component[1 + a] += share * stencil.weights[b]
        component[1 + b] += share * stencil.weights[a]
    return first, second


@kernel
def _solve(
    first: int, x: Array, transfer: Array, of_rows: Array, of_columns: Array, rho_u: float,
    rho_au: float, rho1: float, rho2: float, diagonal: Array, norm: Array, dot: Array,
) -> None:  # fmt: skip
    """Solve the system (19) of each frequency, in place. The last three arrays are room to work in,
    as long as the columns that are solved.

    With d = (D₁, D₂, …), ẼᴴẼ = (|d|²I + ddᴴ)/2. So w's block has the eigenvectors d and d⊥, and the
    system has a closed form that needs no stored inverse.
    """
    one, half = np.float32(1), np.float32(0.5)
    width, count, au = len(dot), len(of_rows), len(x) - 1
    # Short loops, since one that writes to several planes of x at once is not vectorised.
    for i in range(x.shape[1]):
        for j in range(width):
            diagonal[j], norm[j], dot[j] = rho_u, 0, 0
        for j in range(width if transfer.size else 0):
            c = np.uint64(first + j)
            diagonal[j] += rho_au * power(transfer[i, c])
            x[0, i, c] += transfer[i, c].conjugate() * x[au, i, c]
        for k in range(count):
            down = of_rows[k, i]
            for j in range(width):
                c = np.uint64(first + j)
                d = of_columns[k, c] + down
                norm[j] += power(d)
                dot[j] += d.conjugate() * x[1 + k, i, c]
        for j in range(width):
            c, n, along = np.uint64(first + j), norm[j], one / (rho1 + rho2 * norm[j])
            schur = diagonal[j] + rho1 * rho2 * n * n * along
            u = times(one / schur, x[0, i, c] + times(rho1 * along, dot[j]))
            x[0, i, c] = u
            dot[j] = times(rho1, u) - times(half * rho2 * along, dot[j] + times(rho1 * n, u))
        for k in range(count):
            down = of_rows[k, i]
            for j in range(width):
                c, across = np.uint64(first + j), one / (rho1 + half * rho2 * norm[j])
                x[1 + k, i, c] = times(across, x[1 + k, i, c] + (of_columns[k, c] + down) * dot[j])
        for j in range(width if transfer.size else 0):
            c = np.uint64(first + j)
            x[au, i, c] = transfer[i, c] * x[0, i, c]
