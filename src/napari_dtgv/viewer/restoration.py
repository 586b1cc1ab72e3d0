"""What the Restore widget's worker computes."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

from napari_dtgv.imaging import metrics
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.picture import Picture
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.restoration import PlaneRestoration
from napari_dtgv.pipeline.restore import prepare
from napari_dtgv.pipeline.results import Step
from napari_dtgv.tuning.search import Candidate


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
    first_error: float | None = None
    """The RMSE of the observed image, where the history has one for every iteration."""

    def headline(self, state: str) -> str:
        if self.step is None:
            return f"{state}."
        if self.progress is None:
            return f"{state}. The image is only a first guess."
        return f"{report.choices(self.step.settings)}. {state}."

    def scored(self, state: str) -> Generator[None, None, str]:
        """The closing words. They are a job, since the metrics of a large image take a while."""
        yield
        if self.truth is None or self.step is None:
            return self.headline(state)
        picture = self.observed
        scores = metrics.summary(self.step.image, self.truth, picture.light, picture.channel_axis)
        return f"{self.headline(state)}\n{scores}"


def restoration(
    observed: Picture, psf: Callable[[], Array | None], truth: Any, arguments: dict[str, Any]
) -> Generator[Shot | None, None, str]:
    """Yield a shot of each step, and return the closing words."""
    run = prepare(
        observed.light, psf(), channel_axis=observed.channel_axis, truth=truth, **arguments
    )
    shot = Shot(observed, truth)
    if truth is not None and isinstance(run, PlaneRestoration):
        shot = replace(shot, first_error=metrics.rmse(observed.light, truth))
    for step in run.draft():
        yield (shot := replace(shot, step=step))
    for candidates in run.search():
        yield (shot := replace(shot, candidates=candidates or shot.candidates))
    for step in run.steps():
        yield (shot := replace(shot, step=step, progress=run.progress(step)))
    return (yield from shot.scored(report.outcome(step)))
