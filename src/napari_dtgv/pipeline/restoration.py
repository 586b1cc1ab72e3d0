"""One image on its way: calibrated at once, then searched, then iterated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from napari_dtgv.imaging import metrics
from napari_dtgv.imaging.channels import from_channels
from napari_dtgv.imaging.checks import Array, warn
from napari_dtgv.models import MODELS, Record, candidates
from napari_dtgv.models.finish import finished, misfit
from napari_dtgv.pipeline.results import Step
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.calibrate import Channel, calibrate
from napari_dtgv.tuning.choose import Chooser
from napari_dtgv.tuning.search import Candidate

_DRAFT_ITERATIONS = 8


class _News(NamedTuple):
    """One iteration of one group of channels."""

    planes: Array
    record: Record
    converged: bool
    residual: Array | None


class Restoration:
    def __init__(
        self,
        planes: Array,
        request: Settings,
        requests: Sequence[Settings],
        channel_axis: int | None,
        truth: Array | None,
        residual: bool,
    ) -> None:
        self._planes, self._request, self._channel_axis = planes, request, channel_axis
        self._truth, self._residual = truth, residual
        self._channels = [
            calibrate(plane, each, residual) for plane, each in zip(planes, requests, strict=True)
        ]
        coupled = all(MODELS[candidates(each)[0]].couples_channels for each in requests)
        groups = [self._channels] if coupled else [[channel] for channel in self._channels]
        self._choosers = [Chooser(group) for group in groups]
        self._chosen: list[list[Settings]] = []

    @property
    def searches(self) -> bool:
        return any(chooser.searches for chooser in self._choosers)

    def draft(self) -> Iterator[Step]:
        """A few iterations at a first guess, to look at while the search runs."""
        limit = {"max_iterations": _DRAFT_ITERATIONS}
        guesses = [[each.replace(**limit) for each in c.first_guess()] for c in self._choosers]
        return self._steps(guesses, residual=False)

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        """Make the choices. It often yields the candidates so far of the channel that it is at."""
        for chooser in self._choosers[len(self._chosen) :]:
            self._chosen.append((yield from chooser.choose()))

    def steps(self) -> Iterator[Step]:
        for _ in self.search():
            pass
        yield from self._steps(self._chosen, self._residual)

    def _steps(self, groups: list[list[Settings]], residual: bool) -> Iterator[Step]:
        """Advance the channels side by side. One that has ended keeps its last image."""
        channels = [each for group in groups for each in group]
        settings = channels[0] if len(channels) == 1 else self._request.replace(channels=channels)
        pairs = zip(self._choosers, groups, strict=True)
        runs = [_run(chooser.planes, group, residual) for chooser, group in pairs]
        latest: dict[int, _News] = {}
        history: tuple[Record, ...] = ()
        for news in zip_longest(*runs):
            latest |= {group: new for group, new in enumerate(news) if new}
            planes, records, converged, residuals = zip(*latest.values(), strict=True)
            image = self._joined(planes, self._planes)
            record = max(records, key=lambda each: each.unrest)
            if self._truth is not None:
                record = replace(record, rmse=metrics.rmse(image, self._truth))
            history += (record,)
            ended = all(each is not None for each in residuals)
            left = (
                self._joined(residuals, np.broadcast_to(0, self._planes.shape)) if ended else None
            )
            yield Step(image, all(converged), history, settings, left)

    def _joined(self, groups: Sequence[Array], strays: Array) -> Array:
        """In the input's shape, with `strays` in the pixels that were kept out of the fit."""
        planes = [plane for group in groups for plane in group]
        return from_channels(
            list(map(_patched, planes, self._channels, strays)), self._channel_axis
        )


def _patched(plane: Array, channel: Channel, strays: Array) -> Array:
    if channel.stray is None:
        return plane
    return np.where(channel.stray, strays, plane).astype(np.float32, copy=False)


def _run(planes: Array, channels: list[Settings], residual: bool) -> Iterator[_News]:
    """One model's iterates until they settle. The last is finished, where the settings say so."""
    settings, model = channels[0], MODELS[channels[0].model]
    iterates = model.iterates(planes, channels)
    for count, last in enumerate(iterates, 1):
        converged = last.record.unrest <= (settings.tolerance or 0)
        if converged or count == settings.max_iterations:
            break
        yield _News(last.image, last.record, False, None)
    image, record, blurred = last
    del iterates  # The finish needs the solver's memory.
    if settings.finish:
        parts = zip(planes, image, blurred(image), channels, strict=True)
        image = np.stack([finished(*each) for each in parts])
    left = np.stack(list(map(_residual, planes, blurred(image), channels))) if residual else None
    # Whoever set a limit of their own expects to meet it.
    default = model.stopping(settings.solver)["max_iterations"]
    if not converged and settings.max_iterations == default and not model.ends_early:
        warn(f"Not converged after {settings.max_iterations} iterations: raise max_iterations.")
    del last, blurred  # They hold the grid, which need not wait for the other channels.
    yield _News(image, record, converged, left)


def _residual(observed: Array, predicted: Array, settings: Settings) -> Array:
    """In deviations of the noise, which is taken as at least that of a tenth of a photon."""
    assert settings.camera
    photon = settings.camera.gain
    deviation = np.sqrt(np.maximum(settings.camera.variance(predicted, photon), 0.1))
    return (misfit(observed, predicted, settings) / photon / deviation).astype(np.float32)
