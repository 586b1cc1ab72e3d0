"""Stacks and large planes: one set of choices a channel, and then tile after tile."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.imaging.checks import Array, warn, warnings_sent_to
from napari_dtgv.models import Record
from napari_dtgv.pipeline.plane import groups, iterations
from napari_dtgv.pipeline.rehearsal import for_tile, on_overview, rehearsed
from napari_dtgv.pipeline.restoration import Request
from napari_dtgv.pipeline.results import Step
from napari_dtgv.pipeline.tiles import Blender, Tile, tiles
from napari_dtgv.pipeline.workers import results
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.choose import Chooser, for_plane, plane_angle
from napari_dtgv.tuning.flaws import count_flaws, warn_of
from napari_dtgv.tuning.sample import crop_gap
from napari_dtgv.tuning.search import Candidate
from napari_dtgv.tuning.survey import Survey, survey


class _Done(NamedTuple):
    """A tile, restored."""

    planes: Array
    """(result and perhaps residual, channels, rows, columns)."""
    history: list[Record]
    converged: bool
    flaws: Counter[str]
    warnings: list[str]


class StackRestoration:
    """A step is a tile or a plane. All steps share one image, which is NaN until it is filled."""

    def __init__(self, request: Request, workers: int) -> None:
        self._request, self._workers, self._image = request, workers, request.image
        self._tiles = tiles(request.image, request.channels)
        self._chosen: list[Settings] = []
        self._done = 0

    def draft(self) -> Iterator[Step]:
        return iter(())

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        if self._chosen:
            return
        found = yield from _silently(survey(self._image))
        chosen = []
        for group in groups(self._request.channels):
            chosen += yield from self._choose(found, group)
        self._chosen = yield from _silently(self._with_angles(chosen))

    def settings(self) -> Settings:
        for _ in self.search():
            pass
        return self._request.resolved(self._chosen)

    def progress(self, step: Step) -> tuple[float, str]:
        total = self._image.count * len(self._tiles)
        return (
            self._done / total,
            f"{'Tile' if self._tiles[1:] else 'Plane'} {self._done} of {total}",
        )

    def steps(self) -> Iterator[Step]:
        request, settings = self._request, self.settings()
        outs = [self._target(request.out)]
        if request.residual is not False:
            outs.append(self._target(None if request.residual is True else request.residual))
        history: list[Record] = []
        flaws, warnings, converged = Counter[str](), dict[str, None](), True
        blender, errors = Blender(), np.zeros(2)
        places = product(self._image.indices(), self._tiles)
        restored = results(self._calls(), self._workers, request.scheduler)
        for self._done, ((index, tile), done) in enumerate(zip(places, restored, strict=True), 1):
            cells = blender.completed(tile, done.planes)
            rows, columns = (slice(span.cell.start, span.cell.stop) for span in tile)
            for out, cell in zip(outs, cells, strict=True):
                self._image.write(out, index, rows, columns, cell)
            history = [_least_settled(pair) for pair in zip_longest(history, done.history)]
            flaws, converged = flaws + done.flaws, converged and done.converged
            warnings |= dict.fromkeys(done.warnings)
            records = tuple(history)
            if request.truth:
                errors += _squared_error(cells[0], request.truth.read(index, rows, columns))
                rmse = math.sqrt(errors[0] / errors[1]) if errors[1] else None
                records = (*history[:-1], replace(history[-1], rmse=rmse))
            if last := self._done == self._image.count * len(self._tiles):
                warn_of(flaws)
                for message in warnings:
                    warn(message)
            yield Step(outs[0], last and converged, records, settings, *outs[1:] if last else ())

    def _target(self, given: Any) -> Any:
        return np.full(self._image.shape, np.nan, np.float32) if given is None else given

    def _choose(
        self, found: Survey, group: slice
    ) -> Generator[tuple[Candidate, ...], None, list[Settings]]:
        image, asked = self._image, self._request.channels[group]
        index, planes = found.typical(group, crop_gap(asked))
        numbers = range(image.channels)[group]
        need_noise = self._request.residual is not False
        calibrated = [
            calibrate(found.for_camera(number, plane), each, need_noise)
            for number, plane, each in zip(numbers, planes, asked, strict=True)
        ]
        calibrated = [
            c._replace(settings=on_overview(c.settings, image, index)) for c in calibrated
        ]
        chosen = yield from Chooser(planes, calibrated).choose()
        given = asked[0].angle
        return chosen if given is None else [each.replace(angle=given) for each in chosen]

    def _with_angles(self, channels: list[Settings]) -> Generator[None, None, list[Settings]]:
        """Each plane has a direction of its own, unless one was given or they were stored."""
        open_ = [c for c, each in enumerate(channels) if each.angle_estimated and not each.angles]
        if not open_ or self._image.count == 1:
            return channels
        angles = []
        for index in self._image.indices():
            planes = self._image.overview(index)
            angles.append([plane_angle(planes[c], channels[c]) for c in open_])
            yield None
        own = dict(zip(open_, zip(*angles, strict=True), strict=True))
        return [each.replace(angles=own.get(c, each.angles)) for c, each in enumerate(channels)]

    def _calls(self) -> Iterator[Callable[[], _Done]]:
        for number, index in enumerate(self._image.indices()):
            channels = [for_plane(each, number) for each in self._chosen]
            if self._tiles[1:]:
                channels = rehearsed(self._image, index, channels)
            for tile in self._tiles:
                own = [for_tile(each, self._image, index, tile) for each in channels]
                window = tile.read(self._image, index)
                yield partial(_restore, tile, window, own, self._request.residual is not False)


def _restore(tile: Tile, window: Array, channels: Sequence[Settings], residual: bool) -> _Done:
    """It may run on another machine, so its warnings come back with it."""
    history, warnings = [], list[str]()
    with warnings_sent_to(warnings.append):
        for last in iterations(window, channels, residual):
            history.append(last.record)
    kept = np.stack([tile.kept(each) for each in (last.planes, last.residual) if each is not None])
    return _Done(kept, history, last.converged, count_flaws(tile.cell(window), channels), warnings)


def _least_settled(records: Sequence[Record | None]) -> Record:
    return max(filter(None, records), key=lambda each: each.unrest)


@np.errstate(invalid="ignore")
def _squared_error(image: Array, truth: Array) -> tuple[float, int]:
    squares = np.square(image - truth, dtype=float)
    known = np.isfinite(squares)
    return float(squares[known].sum()), int(known.sum())


def _silently(work: Generator[None, None, Any]) -> Generator[tuple[Candidate, ...], None, Any]:
    """Its pauses, as those of a search that has no candidate to show."""
    try:
        while True:
            next(work)
            yield ()
    except StopIteration as end:
        return end.value
