"""Have the kernels of an automatic restoration compiled or loaded before they are needed."""

from collections.abc import Generator

import numpy as np

from napari_dtgv.finish.stages import MultiplicativeBlend, WienerBlend
from napari_dtgv.models.problem import DataTerm
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan.channel import ChannelPlan, Corrections
from napari_dtgv.plan.regulariser import Regulariser
from napari_dtgv.run.engine.iterating import iterations, screen_parts
from napari_dtgv.run.engine.whole_plane import parts_of
from napari_dtgv.solvers.stopping import StoppingRule

_ITERATIONS = 7  # The penalties first adapt after the sixth, which takes a kernel of its own.


def warm_up() -> Generator[None]:
    """Restore a tiny plane, and yield wherever that can be cancelled."""
    plane = np.random.default_rng(0).poisson(9, (1, 24, 24)).astype(np.float32)
    plan = ChannelPlan(
        Corrections(),
        Camera(),
        DataTerm(Forward(), "auto", shift=0, fidelity=1, floor=0),
        Regulariser.plain_tgv(),
        StoppingRule.exactly(_ITERATIONS),
        stages=(WienerBlend(shares=((9, 1),), two_passes=True), MultiplicativeBlend(1, 1, 1)),
        tuned_fidelity=1,
    )
    parts = parts_of([plan])
    for _ in iterations(screen_parts(plane, parts), parts, residual=False):
        yield
