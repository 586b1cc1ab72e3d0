"""Iterate the channels of one plane or one tile until they stop."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, zip_longest
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.engine.finishing import finished, residual_of
from napari_dtgv.engine.resolve import resolve
from napari_dtgv.engine.screening import Screened, screen
from napari_dtgv.engine.whole_plane import Part
from napari_dtgv.models import MODELS, Iterate, iterates
from napari_dtgv.solvers.stopping import Record, StoppingRule

_SLACK = 5


class Iteration(NamedTuple):
    """The arrays are (channels, rows, columns), in float32."""

    image: Callable[[], Array]
    """It makes the image, and must be called before the next iteration."""
    record: Record
    converged: bool = False
    is_last: bool = False
    predicted: Array | None = None
    """The last image blurred again, where that was asked for."""
    residual: Array | None = None


def iterations(data: Screened, parts: Sequence[Part], residual: bool) -> Iterator[Iteration]:
    """Advance the parts side by side. One that has ended keeps its last image."""
    starts = list(accumulate((len(part.channels) for part in parts), initial=0))
    own = map(data.of, map(slice, starts, starts[1:]))
    runs = [_run(*each, residual) for each in zip(own, parts, strict=True)]
    latest: dict[int, Iteration] = {}
    for newest in zip_longest(*runs):
        latest |= {number: each for number, each in enumerate(newest) if each}
        images, records, converged, ended, *left = zip(*latest.values(), strict=True)
        yield Iteration(
            partial(_joined, images),
            max(records, key=lambda each: each.unrest),
            all(converged),
            all(ended),
            *map(np.concatenate, left if residual and all(ended) else ()),
        )


def screen_parts(window: Array, parts: Sequence[Part]) -> Screened:
    channels = [each for part in parts for each in part.channels]
    return screen(window, channels, is_tile=any(part.whole for part in parts))


def stopping_rule(part: Part) -> StoppingRule:
    """A tile ends when its plane would, unless it is then still far from settled."""
    settings, planned = part.channels[0], len((part.whole and part.whole.schedule) or ())
    slack = 1 if planned in (0, settings.max_iterations) else _SLACK
    return StoppingRule(settings.max_iterations or 1, slack * (settings.tolerance or 0), planned)


def _run(data: Screened, part: Part, residual: bool) -> Iterator[Iteration]:
    problem, rule = resolve(data.to_fit(part.channels), part), stopping_rule(part)
    for last, converged, is_last in rule.follow(iterates(problem)):  # noqa: B007
        if not is_last:
            yield Iteration(partial(_current, data, last), last.record)
    last = last.ended()  # The finish needs the memory.
    image, record, left = finished(problem.data, last, part), last.record, []
    if residual:
        planes = map(residual_of, problem.data, predicted := last.predicted(image), part.channels)
        left = [
            data.patched(predicted, scale=np.nan),
            data.patched(np.stack(list(planes)), scale=0),
        ]
    # Whoever set a limit of their own expects to meet it.
    model = MODELS[problem.model]
    is_default = rule.max_iterations == model.stopping(problem.solver)["max_iterations"]
    if not converged and is_default and not model.ends_early:
        warn(f"Not converged after {rule.max_iterations} iterations: raise max_iterations.")
    del last, problem  # They hold the grid, which need not wait for the other channels.
    yield Iteration(partial(data.patched, image), record, converged, True, *left)


def _current(data: Screened, iterate: Iterate) -> Array:
    return data.patched(iterate.image)


def _joined(images: Sequence[Callable[[], Array]]) -> Array:
    return np.concatenate([image() for image in images]) if images[1:] else images[0]()
