"""An image on its way: calibrated, then searched, then restored. Here it is a single plane
or volume."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari_dtgv.core.stack import Stack
from napari_dtgv.engine.channel import coupled
from napari_dtgv.engine.run import Iteration, iterations, stopping_rule
from napari_dtgv.engine.screening import counted, screen
from napari_dtgv.engine.whole_plane import Part, parts_of
from napari_dtgv.noise.flaws import warn_of
from napari_dtgv.pipeline.results import Step
from napari_dtgv.settings import Settings
from napari_dtgv.simulation import metrics
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.tuning.background import with_background
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.policy import Policy
from napari_dtgv.tuning.search import Candidate

Progress = tuple[float, str]
"""From 0 to 1, and in words."""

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

    @property
    def is_series(self) -> bool:
        """Whether there are frames that draw on one another."""
        axis = self.settings.time_axis
        return axis is not None and self.image.shape[axis] > 1

    def resolved(self, channels: Sequence[Settings]) -> Settings:
        return channels[0] if len(channels) == 1 else self.settings.replace(channels=channels)


class Restoration(ABC):
    def __init__(self, request: Request) -> None:
        self._request = request
        self._chosen: list[Settings] = []

    def draft(self) -> Iterator[Step]:
        """A quick guess to look at while the search runs, where there is use for one."""
        return iter(())

    @abstractmethod
    def search(self) -> Iterator[tuple[Candidate, ...]]:
        """Make the choices. It often yields the candidates so far of the channel that it is at."""

    def settings(self) -> Settings:
        """Every choice. It runs what is left of the search."""
        deque(self.search(), maxlen=0)
        return self._request.resolved(self._chosen)

    @abstractmethod
    def advance(self) -> Iterator[Progress]:
        """Restore the image, a step at a time."""

    @abstractmethod
    def step(self) -> Step:
        """The step that `advance` has come to. Only this makes its image."""


class PlaneRestoration(Restoration):
    """One plane or one volume in one piece. A step is an iteration."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        (planes,) = request.image.whole()
        self._truth = request.truth.whole()[0] if request.truth else None
        calibrated = [
            calibrate(plane, each, request.residual is not False)
            for plane, each in zip(planes, request.channels, strict=True)
        ]
        self._data = screen(planes, channels := [each.settings for each in calibrated])
        warn_of(counted(self._data.flaws))
        if self._truth is not None:
            metrics.rmse(planes, self._truth)  # Refuses a truth that is no use.
        usable = self._data.usable()
        calibrated = list(map(with_background, usable, calibrated))
        self._policies = [Policy(usable[c], calibrated[c]) for c in coupled(channels)]

    def draft(self) -> Iterator[Step]:
        is_small = self._data.flaws.size <= _LARGEST_DRAFT
        if is_small and any(each.searches for each in self._policies):
            guesses = (each for policy in self._policies for each in policy.first_guess())
            limited = [each.replace(max_iterations=_DRAFT_ITERATIONS) for each in guesses]
            yield from (self.step() for _ in self._iterations(limited, residual=False))

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        while self._policies:
            self._chosen += yield from self._policies[0].choose()
            del self._policies[0]

    def advance(self) -> Iterator[Progress]:
        self.settings()
        request, rule, least = self._request, stopping_rule(Part(self._chosen)), math.inf
        for now in self._iterations(self._chosen, request.residual is not False):
            # Before it is yielded, since the caller need not ask for more.
            if now.is_last and request.out is not None:
                request.out[...] = self.step().image
            if now.is_last and not isinstance(request.residual, bool):
                request.residual[...] = self.step().residual
            count, least = len(self._history), min(least, now.record.unrest)
            done = 1.0 if now.converged else rule.progress(count, self._history[0].unrest, least)
            yield done, f"Iteration {count}"

    def step(self) -> Step:
        shaped, now = self._request.image.shaped, self._now
        left = None if now.residual is None else shaped(now.residual)
        return Step(shaped(now.image()), now.converged, tuple(self._history), self._running, left)

    def _iterations(self, channels: list[Settings], residual: bool) -> Iterator[Iteration]:
        self._running = self._request.resolved(channels)
        self._history: list[Record] = []
        for now in iterations(self._data, parts_of(channels), residual):
            self._now = now
            error = None if self._truth is None else metrics.rmse(now.image(), self._truth)
            self._history.append(replace(now.record, rmse=error))
            yield now
