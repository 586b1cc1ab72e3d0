"""The primal-dual method of Chambolle and Pock: Algorithm 2 of Kongskov, Dong and Knudsen (2017).

    yᵢ = prox of ρᵢgᵢ* at yᵢ + ρᵢHᵢx̄
    x⁺ = x − τ Σᵢ Hᵢᵀyᵢ
    x̄  = 2x⁺ − x

By Moreau's identity the first line is ADMM's own update, unrelaxed, with yᵢ = ρᵢμᵢ. So this solver
uses the same splits and kernels, and takes a gradient step where ADMM solves a system.
"""

from collections.abc import Iterator
from itertools import count
from typing import Protocol

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.admm import Splitting, residuals


class Saddle(Splitting, Protocol):
    x: Array
    """The unknown fields."""

    def predict(self) -> None:
        """Bring whatever `update` reads beside x up to date with it."""

    def gather_targets(self) -> None:
        """Overwrite x with Σᵢ ρᵢHᵢᵀ(targetᵢ)."""

    def curvatures(self) -> list[float]:
        """Return a diagonal matrix above Σᵢ ρᵢHᵢᵀHᵢ, as one value per field. τ is its inverse."""


def primal_dual(problem: Saddle) -> Iterator[tuple[float, float]]:
    """Iterate without end from the x that is given, and yield the residuals."""
    for split in problem.splits:
        split.relaxation, split.is_anchored = 1, False
    x, step = problem.x.copy(), np.zeros_like(problem.x)
    for iteration in count(1):
        np.add(x, step, out=problem.x)
        problem.predict()
        problem.update()
        problem.gather_targets()
        np.divide(problem.x, np.array(problem.curvatures(), np.float32)[:, None, None], out=step)
        x += step
        problem.x[:] = x
        yield residuals(problem.splits)
        for split in problem.splits:
            split.adapt(iteration)
