"""What the Restore widget's workers compute."""

import math
import time
from collections.abc import Generator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, in_memory, warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.provenance import to_json
from napari_dtgv.files.write import Target
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.request import check_room, checked, restoration_of
from napari_dtgv.pipeline.restoration import PlaneRestoration
from napari_dtgv.pipeline.results import Step
from napari_dtgv.pipeline.shared_search import SharedSearch
from napari_dtgv.simulation import metrics
from napari_dtgv.tuning.search import Candidate
from napari_dtgv.viewer.placing import Part
from napari_dtgv.viewer.region import Box
from napari_dtgv.viewer.wording import for_the_window

_MOST_ITERATES, _MOST_BYTES = 32, 2**28


class Task(NamedTuple):
    """All that decides a result."""

    observed: Picture
    part: Part
    """Where in its layer that lies."""
    search: SharedSearch
    strength: float | None
    psf_code: str | None
    psf_words: str


class Extras(NamedTuple):
    """What is wanted beside the result."""

    truth: Any
    residual: bool
    iterates: bool
    file: Target | None = None
    """It takes a result that is too large for memory."""


@dataclass(frozen=True)
class Shot:
    """The newest step, with what it takes to show it and to score it."""

    observed: Picture
    truth: Any
    step: Step | None = None
    """None until there is an image."""
    progress: tuple[float, str] | None = None
    """None while the search runs. The step is then only a first guess."""
    candidates: tuple[Candidate, ...] = ()
    by_iteration: bool = False
    """Whether a step is an iteration, and not a plane or a tile."""
    first_error: float | None = None
    """The RMSE of the observed image, where the history has one for every iteration."""
    seconds: float = 0
    """Spent on the steps: not on the search, and not in a pause."""
    iterates: dict[int, Array] = field(default_factory=dict)
    state: str = ""
    """How the run ended."""
    scores: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    """Those of the choices. A notification fades, and these must stay beside the result."""

    def words(self) -> str:
        state = self.state or (self.progress or ("", report.searching(self.candidates)))[1]
        if self.step is None:
            return f"{state}."
        if self.progress is None:
            return f"{state}. The image is only a first guess."
        warnings = dict.fromkeys(f"Warning: {for_the_window(each)}" for each in self.warnings)
        lines = f"{report.summary(self.step.settings)}. {state}.", report.scored(self.scores)
        return "\n".join(filter(None, [*lines, *warnings]))

    def scored(self) -> Generator[None, None, "Shot"]:
        """It is a job, since the metrics of a large image take a while."""
        yield
        if self.truth is None or self.step is None:
            return self
        light, axis = self.observed.light, self.observed.channel_axis
        return replace(self, scores=report.scores(self.step.image, self.truth, light, axis))


def restoration(task: Task, extras: Extras) -> Generator[Shot | None, None, Shot]:
    """Yield a shot of each step, and return the last with its scores."""
    search, light, truth = task.search, task.observed.light, extras.truth
    wanted = {"truth": truth, "residual": extras.residual, "out": extras.file}
    wanted["z_axis"] = task.observed.z_axis
    request = partial(checked, light, channel_axis=task.observed.channel_axis, **wanted)
    check_room(request(settings=search.asked()))  # Before the search, which may be long.
    shot = Shot(task.observed, truth)
    for step in search.draft():
        yield (shot := replace(shot, step=step))
    for candidates in search.run():
        is_new, shot = candidates != shot.candidates, replace(shot, candidates=candidates)
        yield shot if is_new else None
    shot = replace(shot, warnings=search.warnings)
    run = restoration_of(request(settings=search.settings, strength=task.strength))
    for _ in run.search():
        yield None
    if isinstance(run, PlaneRestoration):
        error = None if truth is None else metrics.rmse(light, truth)
        first = {0: np.asarray(in_memory(light), np.float32)} if extras.iterates else {}
        shot = replace(shot, by_iteration=True, first_error=error, iterates=first)
    elif extras.iterates:
        warn("The steps are kept only for one plane or volume: choose that under Planes.")
    with extras.file.opened(to_json(run.settings())) if extras.file else nullcontext():
        began = time.perf_counter()
        for progress in run.advance():
            step = run.step()
            seconds, kept = (
                shot.seconds + time.perf_counter() - began,
                _thinned(shot.iterates, step),
            )
            shot = replace(shot, step=step, progress=progress, seconds=seconds, iterates=kept)
            yield shot
            began = time.perf_counter()
    return (yield from replace(shot, state=report.outcome(step)).scored())


def preview(task: Task, index: tuple[int, ...], box: Box) -> Generator[str | None, None, Array]:
    """Yield the progress of the search, and return the box's (channels, rows, columns)."""
    for candidates in task.search.run():
        yield None if task.search.settings else report.searching(candidates)
    return (yield from task.search.preview.restored(index, *box, task.strength))


def _thinned(iterates: dict[int, Array], step: Step) -> dict[int, Array]:
    """The input, the newest iterate, and evenly spaced ones between them."""
    if not iterates:
        return iterates
    most = min(max(_MOST_BYTES // step.image.nbytes, 3), _MOST_ITERATES)
    stride = 2 ** max(math.ceil(math.log2(step.iteration / (most - 1))), 0)
    return {n: x for n, x in iterates.items() if n % stride == 0} | {step.iteration: step.image}
