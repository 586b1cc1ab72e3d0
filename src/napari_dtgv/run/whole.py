"""Run a plan on a single plane or volume in one piece. Each step is an iteration."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

from napari_dtgv.core.progress import Progress
from napari_dtgv.core.stack import Stack
from napari_dtgv.plan import Plan
from napari_dtgv.run.engine.iterating import Iteration, iterations
from napari_dtgv.run.engine.screening import screen
from napari_dtgv.run.engine.whole_plane import parts_of
from napari_dtgv.run.outputs import Outputs, Snapshot, Stepped
from napari_dtgv.simulation import metrics
from napari_dtgv.solvers.stopping import Record


def run_whole(plan: Plan, image: Stack, outputs: Outputs) -> Generator[Progress]:
    yield Progress("Restoring", 0, plan.channels[0].stopping.max_iterations)
    (planes,) = image.whole()
    truth = outputs.truth.whole()[0] if outputs.truth else None
    data, history = screen(planes, plan.channels), list[Record]()
    for now in iterations(data, parts_of(plan.channels), outputs.has_residual):
        if isinstance(now, Progress):
            yield now
            continue
        error = None if truth is None else metrics.rmse(now.image(), truth)
        history.append(replace(now.record, rmse=error))
        snapshot = partial(_snapshot, image, now, history)
        # The outputs are written before the last step is yielded, as a caller may stop there.
        if now.is_last and outputs.out is not None:
            outputs.out[...] = snapshot().image
        if now.is_last and not isinstance(outputs.residual, bool):
            outputs.residual[...] = snapshot().residual
        done = len(history)
        share = now.share_of_run(done)
        yield Stepped(f"Iteration {done}", done, now.expected, of_run=share, snapshot=snapshot)


def _snapshot(image: Stack, now: Iteration, history: list[Record]) -> Snapshot:
    residual = None if now.residual is None else image.shaped(now.residual)
    result = image.with_blank_planes(now.image(), next(image.indices()))
    return Snapshot(image.shaped(result), now.converged, tuple(history), residual)
