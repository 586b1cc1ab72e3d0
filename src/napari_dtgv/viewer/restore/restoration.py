"""What the Restore widget's workers compute."""

import math
from collections.abc import Callable, Generator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.choose.search import Candidate
from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.limits import free_memory
from napari_dtgv.core.notices import Notice, WarningLog, ignore, listened_to, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Forecast, Progress, Work, mapped
from napari_dtgv.files.provenance import to_json, with_warnings
from napari_dtgv.files.write import Target
from napari_dtgv.pipeline.check import Call, check
from napari_dtgv.pipeline.memory import check_room
from napari_dtgv.pipeline.results import Step
from napari_dtgv.pipeline.shared_search import SharedSearch
from napari_dtgv.pipeline.steps import StepReady, choose, run
from napari_dtgv.pipeline.wait import Wait
from napari_dtgv.plan import Plan
from napari_dtgv.reports import report
from napari_dtgv.reports.sampling import sampling_in_words
from napari_dtgv.run.dispatch import runs_in_one_piece
from napari_dtgv.settings import Settings
from napari_dtgv.simulation import metrics
from napari_dtgv.viewer.placing import Slices
from napari_dtgv.viewer.region import Box
from napari_dtgv.viewer.restore.overview import WatchedTarget
from napari_dtgv.viewer.restore.plots import Curve
from napari_dtgv.viewer.restore.said import said

# At most this many iterates are kept, in at most this many bytes. The fewest are the input, the
# result and one between them.
_MOST_ITERATES, _MOST_BYTES, _FEWEST_ITERATES = 32, 2**28, 3
# A run keeps a residual that nobody has asked for yet if it takes at most this share of the free
# memory. So a long list of runs stops keeping them well before the memory is full.
_RESIDUAL_SHARE = 0.05


class Task(NamedTuple):
    """All that decides a result in the viewer."""

    observed: Picture
    part: Slices
    """Where the observed pixels lie in their layer."""
    search: SharedSearch
    strength: float | None
    psf_code: str | None
    psf_words: str


class Extras(NamedTuple):
    """What is wanted besides the result."""

    truth: Any
    residual: bool
    """Whether the residual is wanted at any cost. It is kept anyway where it costs little."""
    iterates: bool
    file: WatchedTarget | None = None
    """The file that takes a result which is too large for memory."""


@dataclass(frozen=True)
class RunState:
    """The newest step of a run, with what it takes to show it and to score it."""

    observed: Picture
    truth: Any
    task: str = "Measuring the image"
    """What the worker is doing, in words."""
    step: Step | None = None
    """The newest step. It is None until there is an image."""
    progress: Progress | None = None
    """How far the run has come. It is None during the search, when a step is only a first guess."""
    candidates: tuple[Candidate, ...] = ()
    by_iteration: bool = False
    """Whether a step is an iteration, and not a plane or a tile."""
    first_error: float | None = None
    """The RMSE of the observed image, if the history has an RMSE for every iteration."""
    seconds: float = 0
    """The whole wait so far, with the search and without any pause."""
    iterates: dict[int, Array] = field(default_factory=dict)
    outcome: str = ""
    """How the run ended, in words. It is empty until then."""
    scores: dict[str, float] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    """The warnings so far. A notification fades, but these stay beside the result."""

    @property
    def has_image(self) -> bool:
        """Whether there is an image to show. A job skips none of the first few that have one."""
        return self.step is not None

    def words(self) -> str:
        state = self.outcome or (self.progress.words if self.progress else self.task)
        if self.step is None:
            return f"{state}."
        if self.progress is None:
            return f"{state}. The image is only a first guess."
        details = [f"{report.summary(self.step.settings)}. {state}.", report.scored(self.scores)]
        if self.outcome:
            details.append(report.misfit(self.step.history[-1].misfit))
            details.append(sampling_in_words(self.step.settings, self.observed))
        is_usual = state.startswith(("Converged", "Ended"))
        words = report.in_short(self.step.settings, self.observed) if self.outcome else ""
        words = words if is_usual else f"{state}. {words}".strip()
        return said(words, "\n".join(filter(None, details)), self.warnings)

    def curve(self) -> Curve:
        if self.step is None:
            return Curve.of((), None)
        has_finish = any(x.finish for x in self.step.settings.channels or [self.step.settings])
        is_last = self.progress is not None and self.progress.done == self.progress.expected
        return Curve.of(self.step.history, self.first_error, has_finish and is_last)

    def scored(self) -> Generator[None, None, "RunState"]:
        """Add the scores against the truth. This is a job, since it is slow on a large image."""
        yield
        if self.truth is None or self.step is None:
            return self
        light, axis = self.observed.light, self.observed.channel_axis
        return replace(self, scores=report.scores(self.step.image, self.truth, light, axis))


_States = Generator[RunState | None, None, RunState]
"""A worker yields each new state, and None where it can only be stopped. It returns the last."""


def restoration(task: Task, extras: Extras, tell: Callable[[Forecast], object]) -> _States:
    """Check, choose and run, and return the last state with its scores. `tell` gets forecasts."""
    call = task.search.call().with_outputs(extras.truth, extras.residual, extras.file)
    check_room(call.request, call.outputs)  # Before the search, which may be long.
    wait, state = Wait(call, tell), RunState(task.observed, extras.truth)
    plan, state = yield from _searched(task.search, wait, state)
    plan = plan.with_strength(task.strength)
    light, knows_camera = task.observed.light, all(each.knows_camera for each in plan.channels)
    has_room = not extras.file and 4 * math.prod(light.shape) <= _RESIDUAL_SHARE * free_memory()
    if extras.residual and not knows_camera:
        plan = yield from mapped(_with_camera(task.observed, call, plan), lambda _: None)
    elif knows_camera and has_room:  # The last misfit is computed from it in any case.
        call = call.with_outputs(extras.truth, residual=True)

    if runs_in_one_piece(plan, call.request.image, call.outputs):
        error = None if extras.truth is None else metrics.rmse(light, extras.truth)
        first = {0: np.asarray(in_memory(light), np.float32)} if extras.iterates else {}
        state = replace(state, by_iteration=True, first_error=error, iterates=first)
    elif extras.iterates:
        finding = "The steps are kept only for one plane or volume."
        warn("steps_not_kept", finding, "Choose that under Planes.")
    state = yield from _run(call, plan, wait, state, extras.file)
    return (yield from state.scored())


def _searched(
    search: SharedSearch, wait: Wait, state: RunState
) -> Generator[RunState | None, None, tuple[Plan, RunState]]:
    """Take the search to its end. Before it tries anything, its draft is run and shown."""
    choosing, has_drafted = wait.choosing(search.chosen()), False
    while True:
        try:
            words = next(choosing).words
        except StopIteration as end:
            return end.value, replace(state, candidates=search.candidates, warnings=search.warnings)
        if search.draft and not has_drafted:
            has_drafted = True
            for progress in run(search.call(), search.draft):
                if isinstance(progress, StepReady):
                    state = replace(state, step=progress.step())
                yield state if isinstance(progress, StepReady) else None
        is_new = (words, search.candidates) != (state.task, state.candidates)
        state = replace(state, task=words, candidates=search.candidates)
        yield state if is_new else None


def _with_camera(observed: Picture, call: Call, plan: Plan) -> Work[Plan]:
    """Measure the camera of a plan that had no use for one, since a residual needs it."""
    axes: dict[str, Any] = {"channel_axis": observed.channel_axis, "z_axis": observed.z_axis}
    again = check(observed.light, settings=call.settings_of(plan), residual=True, **axes)
    return choose(replace(again, warnings=plan.warnings))


def _run(call: Call, plan: Plan, wait: Wait, state: RunState, file: Target | None) -> _States:
    log = WarningLog(plan.warnings)

    def provenance() -> str:
        return with_warnings(to_json(call.settings_of(plan)), log.warnings)

    with file.opened(provenance) if file else nullcontext():
        for progress in listened_to(wait.running(plan, run(call, plan)), log):
            state = replace(state, seconds=wait.spent)
            if isinstance(progress, StepReady):
                step, shown = (
                    progress.step(),
                    Progress(progress.words, progress.done, progress.expected),
                )
                state = replace(
                    state, step=step, progress=shown, iterates=_thinned(state.iterates, step)
                )
            yield state if isinstance(progress, StepReady) else None
    return replace(state, outcome=report.outcome(step))


def residual(observed: Picture, settings: Settings) -> Generator[None, None, Array]:
    """Follow the settings of a finished run again, for the residual that it did not keep."""
    yield
    axes: dict[str, Any] = {"channel_axis": observed.channel_axis, "z_axis": observed.z_axis}
    with warnings_sent_to(ignore):  # The run has given them.
        call = check(observed.light, settings=settings, residual=True, **axes)
    check_room(call.request, call.outputs)
    plan = yield from mapped(listened_to(choose(call), ignore), lambda _: None)
    for progress in listened_to(run(call, plan), ignore):
        if isinstance(progress, StepReady):
            last = progress
        yield
    return np.asarray(last.step().residual)


def preview(task: Task, index: tuple[int, ...], box: Box) -> Generator[str | None, None, Array]:
    """Yield the search's progress in words, and return the box as (channels, rows, columns)."""
    previews = yield from mapped(task.search.preview(), lambda progress: progress.words)
    return (yield from mapped(previews.restored(index, *box, task.strength), lambda _: None))


def _thinned(iterates: dict[int, Array], step: Step) -> dict[int, Array]:
    """Add the newest iterate, and keep only the input and evenly spaced iterates before it."""
    if not iterates:
        return iterates
    most = min(max(_MOST_BYTES // step.image.nbytes, _FEWEST_ITERATES), _MOST_ITERATES)
    stride = 2 ** max(math.ceil(math.log2(step.iteration / (most - 1))), 0)
    return {n: x for n, x in iterates.items() if n % stride == 0} | {step.iteration: step.image}
