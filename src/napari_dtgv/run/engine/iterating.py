"""Iterate the channels of one plane or one tile until they stop."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, listened_to, naming_channel, warn
from napari_dtgv.core.progress import Progress, next_result
from napari_dtgv.core.statistics import root_mean_square, sample_of
from napari_dtgv.models.method import Iterate
from napari_dtgv.run.engine.driver import drive
from napari_dtgv.run.engine.finishing import finished, residual_of
from napari_dtgv.run.engine.posing import pose
from napari_dtgv.run.engine.screening import Screened, screen
from napari_dtgv.run.engine.whole_plane import Part
from napari_dtgv.solvers.stopping import Record, StoppingRule

# A tile runs past its plane's last iteration only while it is this many times above the tolerance.
# Tiles that end at different iterations leave seams, so only a tile that is far off goes on.
_TILE_TOLERANCE_FACTOR = 5
# In profiles of automatic runs, about these shares came before the iterations and after them.
_SETTING_UP_SHARE, _FINISH_SHARE = 0.06, 0.26


class Iteration(NamedTuple):
    """One iteration of all the channels. The arrays are (channels, rows, columns), in float32."""

    image: Callable[[], Array]
    """A function that makes the image. It must be called before the next iteration."""
    record: Record
    expected: float
    """The number of iterations that the run is now expected to take."""
    converged: bool = False
    is_last: bool = False
    predicted: Array | None = None
    """The last image blurred again, if the residual was asked for."""
    residual: Array | None = None

    def share_of_run(self, done: int) -> float:
        """Return the share of the run that is done at this iteration, with the finish counted."""
        iterating = (1 - _SETTING_UP_SHARE - _FINISH_SHARE) * done / self.expected
        return 1 if self.is_last else _SETTING_UP_SHARE + iterating


def iterations(
    data: Screened, parts: Sequence[Part], residual: bool
) -> Iterator[Iteration | Progress]:
    """Advance the parts side by side. A part that has ended keeps its last image.

    Work that comes before a part's first iteration, such as its pilot, yields only its progress.
    """
    runs, first_channel = [], 0
    for part in parts:
        own = data.of(slice(first_channel, first_channel + len(part.channels)))
        listener = naming_channel(first_channel, len(parts))
        runs.append(listened_to(_run(own, part, residual), listener))
        first_channel += len(part.channels)

    latest: dict[int, Iteration] = {}
    while not (latest and all(each.is_last for each in latest.values())):
        for number, run in enumerate(runs):
            if iteration := (yield from next_result(run)):
                latest[number] = iteration
        yield _joined(list(latest.values()))


def screen_parts(window: Array, parts: Sequence[Part]) -> Screened:
    channels = [each for part in parts for each in part.channels]
    return screen(window, channels, is_tile=any(part.whole for part in parts))


def stopping_rule(part: Part) -> StoppingRule:
    """Return the plan's own rule, or for a tile one that ends when its plane's trial run did."""
    rule = part.channels[0].stopping
    if not (part.whole and part.whole.schedule):
        return rule
    planned = len(part.whole.schedule)
    factor = 1 if planned == rule.max_iterations else _TILE_TOLERANCE_FACTOR
    return StoppingRule(rule.max_iterations, factor * rule.tolerance, min_iterations=planned)


def _run(data: Screened, part: Part, residual: bool) -> Generator[Iteration | Progress]:
    fitted = data.to_fit(part.channels)
    has_misfit = all(each.knows_camera for each in part.channels)
    observed = np.array([each[sample_of(each.shape)] for each in fitted])
    for step in drive((yield from pose(fitted, part)), stopping_rule(part)):
        if not step.is_last:
            # A caller still holds this step during the finish, so it must not hold the solver.
            image = partial(_current_image, data, step.iterate.ended(), part)
            record, sampled = step.iterate.record, step.iterate.sampled
            if sampled and has_misfit:
                record = _with_misfit(record, _residuals(observed, sampled(), part))
            yield Iteration(image, record, step.expected)
            del sampled
    last, done, converged = step.iterate.ended(), step.done, step.converged
    del step  # It holds the solver's memory, which the finish needs.

    result, record = finished(fitted, last, part), last.record
    predicted = residuals = None
    if residual or has_misfit:
        predicted = last.predicted(result)
        residuals = data.patched(_residuals(fitted, predicted, part), 0)
        record = _with_misfit(record, residuals) if has_misfit else record
        predicted, residuals = (
            (data.patched(predicted, np.nan), residuals) if residual else (None, None)
        )
    converged |= part.channels[0].method.has_run_its_course(done)
    if not converged and part.channels[0].should_converge:
        warn("not_converged", f"Not converged after {done} iterations.", Remedy.MORE_ITERATIONS)
    del last, fitted  # They hold the grid, which need not wait for the other channels.
    image = partial(_as_shown, data, result, part)
    yield Iteration(image, record, done, converged, True, predicted, residuals)


def _residuals(observed: Array, predicted: Array, part: Part) -> Array:
    return np.array(list(map(residual_of, observed, predicted, part.channels)))


def _with_misfit(record: Record, residuals: Array) -> Record:
    return replace(record, misfit=root_mean_square(residuals))


def _current_image(data: Screened, iterate: Iterate, part: Part) -> Array:
    return _as_shown(data, iterate.image, part)


def _as_shown(data: Screened, image: Array, part: Part) -> Array:
    """Return a model's image with all of its light, and with the pixels that were kept out."""
    if part.channels[0].forward.light_kept:  # Only a volume has it, and it is one channel.
        image = part.channels[0].data_term.with_all_light(image[0])[None]
    return data.patched(image)


def _joined(parts: Sequence[Iteration]) -> Iteration:
    """Join the latest iteration of each part into one of all the channels."""
    if len(parts) == 1:
        return parts[0]

    def of_all(arrays: list[Array | None]) -> Array | None:
        present = [each for each in arrays if each is not None]
        return np.concatenate(present) if len(present) == len(parts) else None

    records = [each.record for each in parts]
    least_settled = max(records, key=lambda record: record.convergence_measure)
    return Iteration(
        lambda: np.concatenate([each.image() for each in parts]),
        _with_misfit(least_settled, np.array([each.misfit for each in records], float)),
        max(each.expected for each in parts),
        all(each.converged for each in parts),
        all(each.is_last for each in parts),
        of_all([each.predicted for each in parts]),
        of_all([each.residual for each in parts]),
    )
