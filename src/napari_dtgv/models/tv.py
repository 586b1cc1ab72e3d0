"""Directional total variation, ‖∇̃u‖₂,₁, as in Kongskov, Dong and Knudsen (2017). TV is a = 1."""

from napari_dtgv.models import norms
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting


class Tv(GradientSplitting):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, gain=0.7)

    def _update_rows(self, first: int, stop: int) -> None:
        norms.update(first, stop, self.gradient, self.u, self.stencil, self.first, 1, self.field)
