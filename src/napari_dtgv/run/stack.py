"""Run a plan on a stack or a large plane, tile after tile. Each step is a tile or a plane."""

import math
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice, product, zip_longest
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice, pass_on, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work, next_result
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.corrections.stray_pixels import warn_of_flaws
from napari_dtgv.plan import Plan
from napari_dtgv.run.engine.iterating import Iteration, iterations, screen_parts
from napari_dtgv.run.engine.screening import counted, without_blank_planes
from napari_dtgv.run.engine.whole_plane import Part, parts_of
from napari_dtgv.run.outputs import Outputs, Snapshot, Stepped
from napari_dtgv.run.tiling.blending import Blender
from napari_dtgv.run.tiling.shared import for_tile, scheduled, whole_window
from napari_dtgv.run.tiling.tiles import Tile, tile_cost, tiles
from napari_dtgv.run.tiling.workers import WAITING, TileWork, local_workers, results
from napari_dtgv.solvers.stopping import Record

Extra = Literal["predicted", "residual"]
"""A field of `Iteration` that is wanted of each tile, besides its image."""


class RestoredTile(NamedTuple):
    planes: Array
    """The result, and then each `Extra` that was wanted, as (layers, channels, rows, columns)."""
    history: list[Record]
    converged: bool
    flaws: list[Counter[str]]
    """The number of flawed pixels of each kind, in each channel."""
    warnings: list[Notice]


Tiles = Iterator[RestoredTile | Progress]


@dataclass
class FinishedTiles:
    """All that a run must remember of its finished tiles in order to go on."""

    count: int = 0
    blender: Blender = field(default_factory=Blender)
    history: list[Record] = field(default_factory=list)
    """The record of the tile that was least settled, for each iteration.

    The last misfit is that of all tiles, with equal weights.
    """
    flaws: list[Counter[str]] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    converged: bool = True

    def add(self, tile: RestoredTile) -> None:
        self.count += 1
        so_far = self.history[-1].misfit if self.history else None
        misfit = _pooled(so_far, tile.history[-1].misfit, self.count)
        self.history = [_least_settled(pair) for pair in zip_longest(self.history, tile.history)]
        self.history[-1] = replace(self.history[-1], misfit=misfit)
        pairs = zip_longest(self.flaws, tile.flaws, fillvalue=Counter[str]())
        self.flaws = [so_far + new for so_far, new in pairs]
        self.warnings = list(dict.fromkeys(self.warnings + tile.warnings))
        self.converged &= bool(tile.converged)


class StackRun:
    """A run in pieces. All its steps share one image, which is NaN until it is filled."""

    def __init__(self, plan: Plan, image: Stack, outputs: Outputs) -> None:
        self._plan, self._image, self._outputs = plan, image, outputs
        self._tiles = tiles(image, plan.channels, plan.tile)
        self._total = image.count * len(self._tiles)
        self._tile_bytes = tile_cost(image, plan.channels, plan.tile).bytes

    def cells(self) -> Iterator[tuple[int | slice, ...]]:
        """Yield the part of the image that each step writes, in order."""
        return (self._image.key(index, *tile.slices) for index, tile in self._places())

    def steps(self, finished: FinishedTiles) -> Generator[Progress]:
        """Restore the tiles that are not yet `finished`, and write each into the outputs."""
        outputs, errors = self._outputs, np.zeros(2)
        targets = [self._target(outputs.out)]
        if outputs.has_residual:
            targets.append(self._target(None if outputs.residual is True else outputs.residual))
        places = islice(self._places(), finished.count, None)
        yield self._progress(finished.count + 1, finished.count)
        for tile in self._completed(finished):
            if isinstance(tile, Progress):
                under_way = tile.done if tile.words == WAITING.words else 0
                yield self._progress(finished.count + 1, finished.count, under_way)
                continue
            index, place = next(places)
            result = self._image.with_blank_planes(tile.planes[0], index, *place.slices)
            for target, cell in zip(targets, [result, *tile.planes[1:]], strict=True):
                self._image.write(target, index, place.slices, cell)
            finished.add(tile)
            history = tuple(finished.history)
            if outputs.truth:
                errors += _squared_error(tile.planes[0], outputs.truth.read(index, *place.slices))
                rmse = math.sqrt(errors[0] / errors[1]) if errors[1] else None
                history = (*history[:-1], replace(history[-1], rmse=rmse))
            snapshot = partial(Snapshot, targets[0], False, history)
            if finished.count == self._total:
                warn_of_flaws(without_blank_planes(finished.flaws, self._image))
                for notice in finished.warnings:
                    pass_on(notice)
                snapshot = partial(Snapshot, targets[0], finished.converged, history, *targets[1:])
            yield Stepped(**vars(self._progress(finished.count, finished.count)), snapshot=snapshot)

    def _progress(self, number: int, done: int, under_way: float = 0) -> Progress:
        whole = "Plane" if len(self._image.sides) == 2 else "Volume"
        piece = "Tile" if len(self._tiles) > 1 else whole
        share = (done + under_way) / self._total
        return Progress(f"{piece} {number} of {self._total}", done, self._total, of_run=share)

    def _target(self, given: Any) -> Any:
        return np.full(self._image.shape, np.nan, np.float32) if given is None else given

    def _places(self) -> Iterator[tuple[Index, Tile]]:
        """Yield each tile with its plane, in the order in which they are restored."""
        return product(self._image.indices(), self._tiles)

    def _completed(self, finished: FinishedTiles) -> Tiles:
        """Yield the cells that are not yet finished, with their residual if that is wanted."""
        extras: list[Extra] = ["residual"] if self._outputs.has_residual else []
        return self._blended(finished.count, finished.blender, extras)

    def _blended(self, skipped: int, blender: Blender, extras: Sequence[Extra]) -> Tiles:
        places = islice(self._places(), skipped, None)
        for tile in self._restored(skipped, extras):
            if isinstance(tile, RestoredTile):
                _, place = next(places)
                tile = tile._replace(planes=blender.completed(place, tile.planes))
            yield tile

    def _restored(self, skipped: int, extras: Sequence[Extra]) -> Tiles:
        planes = groupby(islice(self._places(), skipped, None), itemgetter(0))
        calls = (self._calls(index, [tile for _, tile in own], extras) for index, own in planes)
        # The trial run of a volume takes as much memory as a tile, so the two must not overlap.
        is_tiled_volume = len(self._image.sides) == 3 and len(self._tiles) > 1
        has_large_trials = is_tiled_volume and any(c.method.adapts for c in self._plan.channels)
        workers = local_workers(self._tile_bytes, self._total, self._outputs.threads)
        for batch in calls if has_large_trials else [chain.from_iterable(calls)]:
            with closing(results(batch, workers, self._outputs.scheduler)) as found:
                while restored := (yield from next_result(found)):
                    yield from restored

    def _calls(
        self, index: Index, wanted: list[Tile], extras: Sequence[Extra]
    ) -> Iterator[TileWork[list[RestoredTile]] | Progress]:
        """Yield the work on one plane.

        A plane that its trial run would restore whole is restored only so, and is then cut up.
        """
        image = self._image
        channels = [each.for_plane(image.number(index)) for each in self._plan.channels]
        whole = whole_window(image) if len(self._tiles) > 1 else self._tiles[0]
        parts = parts_of(channels) if whole else (yield from scheduled(image, index, channels))
        for window in [whole] if whole else wanted:
            own = [for_tile(each, image, index, window) for each in parts]
            cut = [tile.seen_in(window) for tile in wanted] if whole else [window]
            yield partial(_restore_window, cut, window.read(image, index), own, extras)


def _restore_window(
    cut: Sequence[Tile], window: Array, parts: Sequence[Part], extras: Sequence[Extra]
) -> Work[list[RestoredTile]]:
    """Restore a window, and return the tiles that are `cut` from it.

    This may run on another machine, so its warnings come back with its result.
    """
    data, history, warnings = screen_parts(window, parts), [], list[Notice]()
    with warnings_sent_to(warnings.append):
        for now in iterations(data, parts, residual=bool(extras)):
            if isinstance(now, Iteration):
                last = now
                history.append(now.record)
            yield replace(WAITING, of_run=last.share_of_run(len(history)) if history else 0)
    layers = last.image(), *(getattr(last, name) for name in extras)
    restored = []
    for tile in cut:
        planes, flaws = np.stack(list(map(tile.kept, layers))), counted(tile.cell(data.flaws))
        restored.append(RestoredTile(planes, history, last.converged, flaws, warnings))
    return restored


def _pooled(so_far: float | None, newest: float | None, count: int) -> float | None:
    """Return the RMS of `count` misfits, given the newest and the RMS of those before it."""
    if so_far is None or newest is None:
        return newest if so_far is None else so_far
    return math.sqrt(((count - 1) * so_far**2 + newest**2) / count)


def _least_settled(records: Sequence[Record | None]) -> Record:
    return max(filter(None, records), key=lambda each: each.convergence_measure)


@np.errstate(invalid="ignore")
def _squared_error(image: Array, truth: Array) -> tuple[float, int]:
    """Return the sum of the squared errors, and the number of pixels in that sum."""
    squares = np.square(image - truth, dtype=float)
    known = np.isfinite(squares)
    return float(squares[known].sum()), int(known.sum())
