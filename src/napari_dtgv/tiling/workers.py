"""Where the tiles of a job run: on dask's threads here, or on a dask.distributed cluster."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from napari_dtgv.solvers.threads import CORES, sharing

_T = TypeVar("_T")
_BUDGET = 1.2e9  # Bytes. Past this, more cores work on each tile, and not on more tiles.


def local_workers(bytes_each: float, tasks: int) -> int:
    return max(1, min(CORES, tasks, int(_BUDGET // bytes_each)))


def results(calls: Iterable[Callable[[], _T]], workers: int, scheduler: Any) -> Iterator[_T]:
    """In order, a few at a time."""
    import dask  # It is slow to load, and one plane has no need of it.

    from napari_dtgv.tiling import cluster

    if scheduler is not None:
        # A cluster runs one call a thread, so there each keeps to one core.
        yield from cluster.results((partial(_call, each, math.inf) for each in calls), scheduler)
        return
    calls = iter(calls)
    while batch := list(islice(calls, workers)):
        tasks = (dask.delayed(_call)(_Opaque(each), len(batch)) for each in batch)
        yield from dask.compute(*tasks, scheduler="threads", num_workers=workers)


class _Opaque:
    """Keeps dask from searching a call's arguments for tasks."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call

    def __call__(self) -> Any:
        return self._call()


def _call(call: Callable[[], _T], sharers: float) -> _T:
    with sharing(sharers):
        return call()
