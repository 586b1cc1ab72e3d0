"""Go on from where a run with another weight, or with other directions, has come to."""

import math
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.models.grid import Grid
from napari_dtgv.models.problem import Problem
from napari_dtgv.operators.differences import Stencil
from napari_dtgv.solvers.admm import Split


class SolverState(NamedTuple):
    problem: Problem
    grid: Grid
    stencil: Stencil
    u: Array
    of_data: list[Split]
    of_regulariser: list[Split]
    """The regulariser's splits: one on (x, y), and for TGV one more on (xx, xy, yy)."""


def resume(new: SolverState, old: SolverState) -> None:
    """Start a plane's new run from the state of an old one.

    Under a stencil that was turned or stretched it does nothing, since the old multipliers save no
    iterations there.
    """
    if not np.array_equal(new.stencil.weights, old.stencil.weights):
        return
    across, before = (each.problem.parameters.get("cross_weight", 1) for each in (new, old))
    # The multipliers keep their size under another λ, and shrink with the cost across the fibres.
    share = math.sqrt(across / before)
    growth = new.problem.data_terms[0].fidelity / old.problem.data_terms[0].fidelity
    new.u[:] = old.u
    for own, other in zip(new.of_data, old.of_data, strict=True):
        own.take(other, growth * other.penalty, share)

    mirrored = np.float32(new.stencil.down * old.stencil.down)
    for own, other in zip(new.of_regulariser, old.of_regulariser, strict=True):
        own.take(other, other.penalty if across == before else own.penalty, share)
        own.z[:, 1] *= mirrored
        own.t[:, 1] *= mirrored
