"""What the Restore widget's worker computes."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

from napari_dtgv.imaging import metrics
from napari_dtgv.imaging.channels import Picture
from napari_dtgv.imaging.checks import Array
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.restore import prepare
from napari_dtgv.pipeline.results import Step
from napari_dtgv.tuning.search import Candidate
from napari_dtgv.viewer.layers import Pixels


@dataclass(frozen=True)
class Shot:
    """A step, with what it takes to show it and to score it."""

    step: Step
    observed: Picture
    truth: Array | None
    first_error: float | None
    """The RMSE of the observed image."""
    draft: bool = False
    """Whether the step is only a first guess, shown while the search runs."""
    candidates: tuple[Candidate, ...] = ()

    def headline(self, state: str) -> str:
        if self.draft:
            return f"{state}. The image is only a first guess."
        return f"{report.choices(self.step.settings)}. {state}."

    def scored(self, state: str) -> Generator[None, None, str]:
        """The closing words. They are a job, since the metrics of a large image take a while."""
        yield
        if self.truth is None:
            return self.headline(state)
        picture = self.observed
        scores = metrics.summary(self.step.image, self.truth, picture.light, picture.channel_axis)
        return f"{self.headline(state)}\n{scores}"


def restoration(
    pixels: Pixels, psf: Callable[[], Array | None], truth: Pixels | None, arguments: dict[str, Any]
) -> Generator[Shot | None, None, str]:
    """Yield a shot of each step, and return the closing words."""
    observed, clean = pixels.read(), None if truth is None else truth.read().light
    run = prepare(
        observed.light, psf(), channel_axis=observed.channel_axis, truth=clean, **arguments
    )
    error = None if clean is None else metrics.rmse(observed.light, clean)
    candidates: tuple[Candidate, ...] = ()
    if run.searches:
        for step in run.draft():
            yield (shot := Shot(step, observed, clean, error, draft=True))
        for candidates in run.search():
            yield replace(shot, candidates=candidates)
    for step in run.steps():
        yield (shot := Shot(step, observed, clean, error, candidates=candidates))
    return (yield from shot.scored(report.outcome(step)))
