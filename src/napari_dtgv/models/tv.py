"""Directional total variation, ‖∇̃u‖₂,₁, as in Kongskov, Dong and Knudsen (2017). TV is a = 1."""

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.models.norms import shrink_row, workspace
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting
from napari_dtgv.operators.differences import Stencil, gradient, penalised_columns
from napari_dtgv.solvers.admm import State, relax, settle
from napari_dtgv.solvers.compiled import kernel


class Tv(GradientSplitting):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, gain=0.7)

    def _update_rows(self, first: int, stop: int) -> None:
        threshold = np.float32(1 / self.first.penalty)
        _update(first, stop, self.u, self.stencil, self.first.state, threshold, self.field)


@kernel
def _update(
    first: int, stop: int, u: Array, s: Stencil, state: State, threshold: float, field: Array | None
) -> None:
    _, rows, columns = u.shape
    hx = np.empty((s.components, columns), np.float32)
    point = np.empty_like(hx)
    work = workspace(columns)
    for i in range(first, stop):
        gradient(u, 0, i, s, hx)
        relax(state, i, hx, point)
        shrink_row(point, threshold, penalised_columns(i, rows, columns, s), field, i, work)
        settle(state, i, hx, point)
