"""Where the tiles of a job run: on threads here, or on a dask.distributed cluster."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from napari_dtgv.core.limits import free_memory
from napari_dtgv.core.progress import Progress, next_result
from napari_dtgv.solvers.threads import allowed_threads, using

_T = TypeVar("_T")
# Tiles get one thread each while they take no more than this many bytes together. Past that, two
# threads share each tile, which holds the memory of a small machine to that of one large tile.
_BYTES_ON_SINGLE_THREADS = 1.2e9
_POLLING_SECONDS = 0.2  # While it waits for a tile, the job can be stopped this often.

WAITING = Progress("Restoring")
"""What `results` yields while it waits. Its `done` sums the shares of the calls under way."""

TileWork = Callable[[], Generator[Progress | None, None, _T]]
"""The work on one tile. It yields wherever it can be cancelled."""


def local_workers(bytes_each: float, tasks: int, threads: int) -> int:
    """Return how many tiles of this size are restored at the same time on this machine."""
    with_threads = max(min(threads, _BYTES_ON_SINGLE_THREADS // bytes_each), threads // 2)
    with_memory = free_memory() / 2 // bytes_each  # The other half is left for the result.
    return max(1, int(min(tasks, with_threads, with_memory)))


def results(
    calls: Iterable[TileWork[_T] | Progress], workers: int, scheduler: Any
) -> Generator[_T | Progress]:
    """Run the calls, and yield their results in order. Progress among the calls is passed on.

    Twice as many calls as can run are taken ahead, so that the workers go on while the caller reads
    the next tiles and writes the last.
    """
    if scheduler is None:
        return _side_by_side(iter(calls), workers)
    from napari_dtgv.run.tiling import cluster  # dask is slow to load.

    tasks = (c if isinstance(c, Progress) else partial(_on_one_core, c) for c in calls)
    return cluster.results(tasks, scheduler)


def _side_by_side(
    calls: Iterator[TileWork[_T] | Progress], workers: int
) -> Generator[_T | Progress]:
    sent, running, ended = deque[Future[_T]](), set[int](), threading.Event()
    shares = deque[list[float]]()  # Each call that was sent notes here how far it has come.

    threads = allowed_threads()

    def threads_each() -> int:
        """Share the threads among the running tiles, so that the last get what others have left."""
        if ended.is_set():
            raise CancelledError
        return threads // len(running)

    def run(call: TileWork[_T], share: list[float]) -> _T:
        running.add(threading.get_ident())
        try:
            return _run_on(call, threads_each, share)
        finally:
            running.remove(threading.get_ident())

    pool = ThreadPoolExecutor(workers, thread_name_prefix="napari-dtgv-tile")
    try:
        while True:
            while len(sent) < 2 * workers and (call := (yield from next_result(calls))):
                shares.append([0])
                sent.append(pool.submit(run, call, shares[-1]))
                del call  # It holds the pixels of its tile.
            if not sent:
                return
            while not wait([sent[0]], _POLLING_SECONDS).done:
                yield replace(WAITING, done=sum(share for (share,) in shares))
            shares.popleft()
            yield sent.popleft().result()
    finally:
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_one_core(call: TileWork[_T]) -> _T:
    """Run a call without threads of its own, since a cluster gives each call one thread."""
    return _run_on(call, lambda: 1, [0])


def _run_on(call: TileWork[_T], threads: Callable[[], int], share: list[float]) -> _T:
    """Run a call on its part of the threads, and keep the `share` that is done up to date."""
    with closing(call()) as steps:
        try:
            while True:
                with using(threads()):
                    progress = next(steps)
                share[0] = progress.of_run if progress else share[0]
        except StopIteration as end:
            return end.value
