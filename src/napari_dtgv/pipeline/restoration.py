"""An image on its way: calibrated, then searched, then restored. Here it is a single plane."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from napari_dtgv.core.stack import Stack
from napari_dtgv.engine.run import groups, iterations
from napari_dtgv.models import Record
from napari_dtgv.noise.flaws import count_flaws, warn_of
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.results import Step
from napari_dtgv.settings import Settings
from napari_dtgv.simulation import metrics
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.policy import Policy
from napari_dtgv.tuning.search import Candidate

_DRAFT_ITERATIONS = 8
_LARGEST_DRAFT = 1024**2  # Pixels. A larger one would take as long as the search that it hides.


@dataclass(frozen=True)
class Request:
    """The arguments of `restore`, checked."""

    image: Stack
    settings: Settings
    channels: Sequence[Settings]
    truth: Stack | None
    out: Any
    residual: Any
    """False, True, or an array to fill."""
    scheduler: Any

    def resolved(self, channels: Sequence[Settings]) -> Settings:
        return channels[0] if len(channels) == 1 else self.settings.replace(channels=channels)


class Restoration(Protocol):
    def draft(self) -> Iterator[Step]:
        """A quick guess to look at while the search runs, where there is use for one."""

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        """Make the choices. It often yields the candidates so far of the channel that it is at."""

    def settings(self) -> Settings:
        """Every choice. It runs what is left of the search."""

    def steps(self) -> Iterator[Step]: ...

    def progress(self, step: Step) -> tuple[float, str]:
        """From 0 to 1, and in words."""


class PlaneRestoration:
    """One plane in one piece. A step is an iteration."""

    def __init__(self, request: Request) -> None:
        self._request = request
        (self._planes,) = request.image.whole()
        self._truth = request.truth.whole()[0] if request.truth else None
        calibrated = [
            calibrate(plane, each, request.residual is not False)
            for plane, each in zip(self._planes, request.channels, strict=True)
        ]
        channels = [each.settings for each in calibrated]
        warn_of(count_flaws(self._planes, channels))
        if self._truth is not None:
            metrics.rmse(self._planes, self._truth)  # Refuses a truth that is no use.
        self._choosers = [Policy(self._planes[g], calibrated[g]) for g in groups(channels)]
        self._chosen: list[list[Settings]] = []

    def draft(self) -> Iterator[Step]:
        if self._planes.size <= _LARGEST_DRAFT and any(each.searches for each in self._choosers):
            guesses = [each for chooser in self._choosers for each in chooser.first_guess()]
            limited = [each.replace(max_iterations=_DRAFT_ITERATIONS) for each in guesses]
            yield from (step for step, _ in self._steps(limited, residual=False))

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        for chooser in self._choosers[len(self._chosen) :]:
            self._chosen.append((yield from chooser.choose()))

    def settings(self) -> Settings:
        for _ in self.search():
            pass
        return self._request.resolved([each for group in self._chosen for each in group])

    def steps(self) -> Iterator[Step]:
        request, settings = self._request, self.settings()
        channels = settings.channels or [settings]
        for step, is_last in self._steps(channels, request.residual is not False):
            if is_last:  # Before it is yielded, since the caller need not ask for more.
                if request.out is not None:
                    request.out[...] = step.image
                if not isinstance(request.residual, bool):
                    request.residual[...] = step.residual
            yield step

    def progress(self, step: Step) -> tuple[float, str]:
        return report.progress(step), f"Iteration {step.iteration}"

    def _steps(self, channels: Sequence[Settings], residual: bool) -> Iterator[tuple[Step, bool]]:
        """Each, and whether it is the last."""
        shaped, settings = self._request.image.shaped, self._request.resolved(channels)
        history: tuple[Record, ...] = ()
        for planes, record, converged, left, is_last in iterations(
            self._planes, channels, residual
        ):
            if self._truth is not None:
                record = replace(record, rmse=metrics.rmse(planes, self._truth))
            history += (record,)
            left = None if left is None else shaped(left)
            yield Step(shaped(planes), converged, history, settings, left), is_last
