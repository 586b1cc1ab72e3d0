"""Stacks and large planes: one set of choices a channel, and then tile after tile."""

import math
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice, product, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, warn, warnings_sent_to
from napari_dtgv.core.stack import Index
from napari_dtgv.engine.channel import coupled
from napari_dtgv.engine.run import iterations, screen_parts
from napari_dtgv.engine.screening import counted, screen
from napari_dtgv.engine.whole_plane import Part, parts_of
from napari_dtgv.files.in_use import paths_behind, reading
from napari_dtgv.noise.flaws import warn_of
from napari_dtgv.pipeline.restoration import Progress, Request, Restoration
from napari_dtgv.pipeline.results import Step
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.tiling.shared import for_tile, on_overview, scheduled, whole_window
from napari_dtgv.tiling.tiles import Blender, Tile, tiles
from napari_dtgv.tiling.workers import Call, results
from napari_dtgv.tuning.background import with_background
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.policy import Policy, for_plane, plane_direction
from napari_dtgv.tuning.sample import crop_gap
from napari_dtgv.tuning.search import Candidate, Searching
from napari_dtgv.tuning.survey import Survey, survey


class Done(NamedTuple):
    """A tile, restored."""

    planes: Array
    """(layers, channels, rows, columns): the result, then what else was asked of `Iteration`."""
    history: list[Record]
    converged: bool
    flaws: Counter[str]
    warnings: list[str]


@dataclass
class Reached:
    """All that a run needs of its finished tiles to go on."""

    tiles: int = 0
    blender: Blender = field(default_factory=Blender)
    history: list[Record] = field(default_factory=list)
    flaws: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    converged: bool = True

    def add(self, done: Done) -> None:
        self.tiles += 1
        self.history = [_least_settled(pair) for pair in zip_longest(self.history, done.history)]
        self.flaws += done.flaws
        self.warnings = list(dict.fromkeys(self.warnings + done.warnings))
        self.converged &= bool(done.converged)


class StackRestoration(Restoration):
    """A step is a tile or a plane. All steps share one image, which is NaN until it is filled."""

    def __init__(self, request: Request, workers: int) -> None:
        super().__init__(request)
        self._workers, self._image = workers, request.image
        self._tiles = tiles(request.image, request.channels)
        self.reached = Reached()
        """`advance` goes on from there."""

    def search(self) -> Iterator[tuple[Candidate, ...]]:
        if self._chosen:
            return
        with reading(paths_behind(self._image.values)):
            found = yield from survey(self._image)
            chosen = []
            for together in coupled(self._request.channels):
                chosen += yield from self._choose(found, together)
            self._chosen = yield from self._with_angles(chosen)

    def cells(self) -> Iterator[tuple[int | slice, ...]]:
        """Where in the image each step writes."""
        return (self._image.key(index, *tile.slices) for index, tile in self._places())

    def advance(self) -> Iterator[Progress]:
        total = self._image.count * len(self._tiles)
        unit = "Plane" if len(self._image.sides) == 2 else "Volume"
        with reading(paths_behind(self._image.values)):
            for step in self._steps():
                self._step, done = step, self.reached.tiles
                yield done / total, f"{'Tile' if self._tiles[1:] else unit} {done} of {total}"

    def step(self) -> Step:
        return self._step

    def _steps(self) -> Iterator[Step]:
        request, settings, reached = self._request, self.settings(), self.reached
        outs, errors = [self._target(request.out)], np.zeros(2)
        if request.residual is not False:
            outs.append(self._target(None if request.residual is True else request.residual))
        places = islice(self._places(), reached.tiles, None)
        for (index, tile), done in zip(places, self._completed(), strict=True):
            for out, cell in zip(outs, done.planes, strict=True):
                self._image.write(out, index, tile.slices, cell)
            reached.add(done)
            records = tuple(reached.history)
            if request.truth:
                errors += _squared_error(done.planes[0], request.truth.read(index, *tile.slices))
                rmse = math.sqrt(errors[0] / errors[1]) if errors[1] else None
                records = (*records[:-1], replace(records[-1], rmse=rmse))
            if last := reached.tiles == self._image.count * len(self._tiles):
                warn_of(reached.flaws)
                for message in reached.warnings:
                    warn(message)
            converged = last and reached.converged
            yield Step(outs[0], converged, records, settings, *outs[1:] if last else ())

    def _places(self) -> Iterator[tuple[Index, Tile]]:
        """In the order in which they are restored."""
        return product(self._image.indices(), self._tiles)

    def _completed(self) -> Iterator[Done]:
        """The cells that are not yet reached, with the residual if that is wanted."""
        layers = [] if self._request.residual is False else ["residual"]
        return self._blended(self.reached.tiles, self.reached.blender, layers)

    def _blended(self, skipped: int, blender: Blender, layers: Sequence[str]) -> Iterator[Done]:
        restored = self._restored(skipped, layers)
        for (_, tile), done in zip(islice(self._places(), skipped, None), restored, strict=True):
            yield done._replace(planes=blender.completed(tile, done.planes))

    def _target(self, given: Any) -> Any:
        return np.full(self._image.shape, np.nan, np.float32) if given is None else given

    def _choose(self, found: Survey, together: slice) -> Searching[list[Settings]]:
        image, asked = self._image, self._request.channels[together]
        index, planes = found.typical(together, crop_gap(asked))
        numbers = range(image.channels)[together]
        need_noise = self._request.residual is not False
        crops = list(map(found.for_camera, numbers, planes))
        calibrated = [calibrate(*each, need_noise) for each in zip(crops, asked, strict=True)]
        calibrated = [
            c._replace(settings=on_overview(c.settings, image, index)) for c in calibrated
        ]
        usable = screen(planes, [each.settings for each in calibrated]).usable()
        calibrated = list(map(with_background, usable, calibrated, crops))
        chosen = yield from Policy(usable, calibrated).choose()
        given = asked[0].angle
        return chosen if given is None else [each.replace(angle=given) for each in chosen]

    def _with_angles(self, channels: list[Settings]) -> Searching[list[Settings]]:
        """Each plane has a direction of its own, unless one was given or they were stored."""
        open_ = [c for c, each in enumerate(channels) if each.angle_estimated and not each.angles]
        if not open_ or self._image.count == 1:
            return channels
        found = []
        for index in self._image.indices():
            planes = self._image.overview(index)
            found.append([plane_direction(planes[c], channels[c]) for c in open_])
            yield ()
        for c, own in zip(open_, zip(*found, strict=True), strict=True):
            rises = [each.elevation if each else 0 for each in own if channels[c].dimensions == 3]
            channels[c] = channels[c].replace(angles=[d and d.angle for d in own], elevations=rises)
        return channels

    def _restored(self, skipped: int, layers: Sequence[str]) -> Iterator[Done]:
        """The trial run of a volume takes as much memory as a tile, so the two do not overlap."""
        planes = groupby(islice(self._places(), skipped, None), itemgetter(0))
        calls = (self._calls(index, [tile for _, tile in own], layers) for index, own in planes)
        is_dear = len(self._image.sides) == 3 and self._tiles[1:]
        for together in calls if is_dear else [chain.from_iterable(calls)]:
            with closing(results(together, self._workers, self._request.scheduler)) as found:
                yield from chain.from_iterable(found)

    def _calls(
        self, index: Index, wanted: list[Tile], layers: Sequence[str]
    ) -> Iterator[Call[list[Done]]]:
        """Of one plane. One that a trial run would solve whole is solved only so, and then cut."""
        image = self._image
        channels = [for_plane(each, image.number(index)) for each in self._chosen]
        whole = whole_window(image) if self._tiles[1:] else self._tiles[0]
        parts = parts_of(channels) if whole else scheduled(image, index, channels)
        for window in [whole] if whole else wanted:
            own = [for_tile(each, image, index, window) for each in parts]
            cut = [tile.seen_in(window) for tile in wanted] if whole else [window]
            yield partial(_restore, cut, window.read(image, index), own, layers)


def _restore(
    cut: Sequence[Tile], window: Array, parts: Sequence[Part], layers: Sequence[str]
) -> Generator[None, None, list[Done]]:
    """The tiles that are `cut` from one window. It may run on another machine, so its warnings come
    back with it."""
    data, history, warnings = screen_parts(window, parts), [], list[str]()
    with warnings_sent_to(warnings.append):
        for last in iterations(data, parts, residual=bool(layers)):
            history.append(last.record)
            yield
    whole = last.image(), *(getattr(last, name) for name in layers)
    kept = [np.stack(list(map(tile.kept, whole))) for tile in cut]
    flaws = [counted(tile.cell(data.flaws)) for tile in cut]
    return [Done(k, history, last.converged, f, warnings) for k, f in zip(kept, flaws, strict=True)]


def _least_settled(records: Sequence[Record | None]) -> Record:
    return max(filter(None, records), key=lambda each: each.unrest)


@np.errstate(invalid="ignore")
def _squared_error(image: Array, truth: Array) -> tuple[float, int]:
    squares = np.square(image - truth, dtype=float)
    known = np.isfinite(squares)
    return float(squares[known].sum()), int(known.sum())
