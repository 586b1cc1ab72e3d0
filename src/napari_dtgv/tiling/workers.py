"""Where the tiles of a job run: on threads here, or on a dask.distributed cluster."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from napari_dtgv.solvers.threads import CORES, sharing

_T = TypeVar("_T")
_BUDGET = 1.2e9  # Bytes. Past this, more cores work on each tile, and not on more tiles.

Call = Callable[[], Generator[None, None, _T]]
"""The work on one tile. It yields wherever it can be cancelled."""


def local_workers(bytes_each: float, tasks: int) -> int:
    return max(1, min(CORES, tasks, int(_BUDGET // bytes_each)))


def results(calls: Iterable[Call[_T]], workers: int, scheduler: Any) -> Generator[_T]:
    """In order. Twice as many calls as can run are taken ahead, so that the workers go on while the
    caller reads the next tiles and writes the last."""
    if scheduler is None:
        return _on_threads(iter(calls), workers)
    from napari_dtgv.tiling import cluster  # dask is slow to load.

    return cluster.results((partial(_on_one_core, each) for each in calls), scheduler)


def _on_threads(calls: Iterator[Call[_T]], workers: int) -> Generator[_T]:
    sent, running, ended = deque[Future[_T]](), set[int](), threading.Event()

    def sharers() -> int:
        """The last tiles of a job get the cores that the others have left."""
        if ended.is_set():
            raise CancelledError
        return len(running)

    def run(call: Call[_T]) -> _T:
        running.add(threading.get_ident())
        try:
            return _run_among(call, sharers)
        finally:
            running.remove(threading.get_ident())

    pool = ThreadPoolExecutor(workers, thread_name_prefix="napari-dtgv-tile")
    try:
        while True:
            sent.extend(pool.submit(run, each) for each in islice(calls, 2 * workers - len(sent)))
            if not sent:
                return
            yield sent.popleft().result()
    finally:
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_one_core(call: Call[_T]) -> _T:
    """A cluster runs one call a thread."""
    return _run_among(call, lambda: math.inf)


def _run_among(call: Call[_T], sharers: Callable[[], float]) -> _T:
    """Each step keeps to its share of the cores, as one of so many `sharers`."""
    with closing(call()) as steps:
        try:
            while True:
                with sharing(sharers()):
                    next(steps)
        except StopIteration as end:
            return end.value
