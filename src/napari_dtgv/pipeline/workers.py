"""Where the tiles of a job run: on dask's threads here, or on a dask.distributed cluster."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from napari_dtgv.solvers.threads import CORES, sharing

_T = TypeVar("_T")
_BUDGET = 1.2e9  # Bytes. Past this, more cores work on each tile, and not on more tiles.


def local_workers(bytes_each: float, tasks: int) -> int:
    return max(1, min(CORES, tasks, int(_BUDGET // bytes_each)))


def results(calls: Iterable[Callable[[], _T]], workers: int, scheduler: Any) -> Iterator[_T]:
    """In order, a few at a time. A call brings its pixels, so a cluster needs no shared disk."""
    import dask  # It is slow to load, and one plane has no need of it.

    calls = iter(calls)
    with _connected(scheduler) as client:
        how = {"scheduler": client} if client else {"scheduler": "threads", "num_workers": workers}
        if client:
            workers = 2 * max(sum(client.nthreads().values()), 1)
        while batch := list(islice(calls, workers)):
            # A cluster runs one call a thread, so there each keeps to one core.
            sharers = math.inf if client else len(batch)
            sent = client.scatter(batch, hash=False) if client else map(_Opaque, batch)
            yield from dask.compute(*(dask.delayed(_call)(each, sharers) for each in sent), **how)


class _Opaque:
    """Keeps dask from searching a call's arguments for tasks."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call

    def __call__(self) -> Any:
        return self._call()


def _call(call: Callable[[], _T], sharers: float) -> _T:
    with sharing(sharers):
        return call()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """None, the caller's own client, or one for that address."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs dask.distributed: install the extra `cluster`."
        ) from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client
