"""The second and third steps of a checked call: choose its plan, and run that."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial

from napari_dtgv.choose import planning
from napari_dtgv.core.notices import WarningLog, listened_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.files.in_use import paths_behind, reading
from napari_dtgv.pipeline.check import Call
from napari_dtgv.pipeline.results import Glimpse, Step
from napari_dtgv.plan import Plan
from napari_dtgv.run import dispatch
from napari_dtgv.run.outputs import Stepped
from napari_dtgv.run.stack import FinishedTiles
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.threads import on_threads, using


@dataclass(frozen=True, kw_only=True)
class StepReady(Progress):
    """The progress of a run that has more of its result to show."""

    step: Callable[[], Step]
    """A function that makes the image only if it is wanted. Call it before the run goes on."""


def choose(call: Call) -> Work[Plan]:
    """Make every choice that the call leaves open. The plan keeps the warnings given so far."""
    if call.outputs.scheduler is not None:
        from napari_dtgv.run.tiling import cluster  # It loads dask.

        cluster.check(call.outputs.scheduler)
    log = WarningLog(call.warnings)
    with reading(paths_behind(call.request.image.values)):
        work = on_threads(planning.choose(call.request), call.outputs.threads)
        plan = yield from listened_to(work, log)
    return replace(plan, warnings=log.warnings)


def run(call: Call, plan: Plan, finished: FinishedTiles | None = None) -> Generator[Progress]:
    """Follow the plan. The last progress is a `StepReady` with the result.

    A run in pieces goes on from the `finished` tiles, and adds each new tile to them.
    """
    image, log, settings = call.request.image, WarningLog(plan.warnings), call.settings_of(plan)
    glimpse = Glimpse.of(image)
    with reading(paths_behind(image.values)):
        work = on_threads(dispatch.run(plan, image, call.outputs, finished), call.outputs.threads)
        for progress in listened_to(work, log):
            if isinstance(progress, Stepped):
                step = partial(_step, progress, settings, log, call.outputs.threads, glimpse)
                progress = StepReady(
                    progress.words,
                    progress.done,
                    progress.expected,
                    of_run=progress.of_run,
                    step=step,
                )
            yield progress


def _step(
    progress: Stepped, settings: Settings, log: WarningLog, threads: int, glimpse: Glimpse | None
) -> Step:
    with using(threads):
        image, converged, history, residual = progress.snapshot()
    return Step(image, converged, history, settings, residual, log.warnings, glimpse)
