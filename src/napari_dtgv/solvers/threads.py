"""One shared pool that runs GIL-free work over bands of rows.

numba's own `parallel=True` aborts the process when two threads enter it, and two restorations
may run at once. So kernels are serial, and the parallelism is here.
"""

import math
import os
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import Any, TypeVar

from napari_dtgv.core.limits import cores
from napari_dtgv.core.notices import Refusal

CORES = cores()

_MOST_THREADS = 1024  # No machine has more cores, and each thread takes memory for its stack.
_SMALLEST_BAND = 16_384  # In pixels. Handing over less work costs more than it saves.

_S = TypeVar("_S")
_T = TypeVar("_T")
_allowed = ContextVar[int]("threads", default=CORES)


@cache
def _pool() -> ThreadPoolExecutor:
    """Return the pool. It starts a thread only when none is idle, so no work waits for another."""
    return ThreadPoolExecutor(sys.maxsize, thread_name_prefix="napari-dtgv")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def checked_threads(threads: Any) -> int:
    """Return the number of threads that a caller asked for, or with None one for each core."""
    if threads is None:
        return CORES
    is_whole = isinstance(threads, Integral) and not isinstance(threads, bool)
    if not (is_whole and 1 <= threads <= _MOST_THREADS):
        finding = f"threads must be a whole number from 1 to {_MOST_THREADS}, not {threads!r:.60}."
        raise Refusal("bad_argument", finding)
    return int(threads)


def allowed_threads() -> int:
    """Return how many threads the work at hand may keep busy, this one included."""
    return _allowed.get()


@contextmanager
def using(threads: int) -> Iterator[None]:
    """Allow the work in the block so many threads, and at least this one."""
    token = _allowed.set(max(threads, 1))
    try:
        yield
    finally:
        _allowed.reset(token)


def on_threads(work: Generator[_S, None, _T], threads: int) -> Generator[_S, None, _T]:
    """Allow a generator so many threads, whichever thread takes its next step."""
    try:
        while True:
            yield _step(work, threads)
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def _step(work: Iterator[_T], threads: int) -> _T:
    token = _allowed.set(max(threads, 1))
    try:
        return next(work)
    finally:
        _allowed.reset(token)


def band_count(shape: tuple[int, ...]) -> int:
    """Return how many threads an array of this shape keeps busy."""
    rows, columns = shape[-2:]
    return max(1, min(allowed_threads(), rows, rows * columns // _SMALLEST_BAND))


def for_bands(work: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `work(first, stop, *arguments)` on bands that cover the rows, and wait for all."""
    _share_out(work, shape[-2], band_count(shape), *arguments)


def for_blocks(work: Callable[[int, int], None], length: int, each: int, most: int) -> None:
    """Call `work(first, stop)` on blocks of about `most` pixels at most, which cover `length` items
    of `each` pixels. They are the same on any number of cores, and so is the rounding in them."""
    pixels = length * each
    count = min(1 if pixels < 2 * _SMALLEST_BAND else 2 * math.ceil(pixels / most / 2), length)
    ends = [length * block // count for block in range(count + 1)]
    _share_blocks(work, ends, min(band_count((length, each)), count))


def for_lanes(
    work: Callable[[int, int], None], length: int, each: int, most: int, lanes: int
) -> None:
    """Call `work(first, stop)` as `for_blocks` does, but on as few blocks as keep all threads busy.

    The work takes its items so many `lanes` at a time. It is cut only between those, so each item
    meets the same vector instructions, and the same rounding, however many blocks there are.
    """
    groups = max(length // lanes, 1)
    bands = min(band_count((length, each)), groups)
    count = min(bands * math.ceil(length * each / most / bands), groups)
    ends = [groups * block // count * lanes for block in range(count)] + [length]
    _share_blocks(work, ends, bands)


def _share_blocks(work: Callable[[int, int], None], ends: Sequence[int], bands: int) -> None:
    blocks = iter(list(pairwise(ends)))  # A thread takes the next when it has ended its last.

    def take() -> None:
        for block in blocks:
            work(*block)

    on_each_thread(take, bands)


def each_of(function: Callable[[_S], _T], items: Sequence[_S], pixels: int) -> list[_T]:
    """Map a function over items on all the threads that are allowed.

    Each call works on about so many `pixels` without the GIL.
    """
    found: dict[int, _T] = {}
    bands = band_count((len(items), pixels))
    each = allowed_threads() // bands  # With more threads than items, each call shares out its own.

    waiting = iter(range(len(items)))  # A thread takes the next item when it has ended its last.

    def take() -> None:
        with using(each):
            found.update({n: function(items[n]) for n in waiting})

    on_each_thread(take, bands)
    return [found[n] for n in range(len(items))]


def on_each_thread(work: Callable[[], None], threads: int) -> None:
    """Call `work` on so many threads at once, and wait for all."""
    _share_out(lambda first, stop: work(), threads, threads)


def _share_out(work: Callable[..., None], length: int, bands: int, *arguments: Any) -> None:
    if bands == 1:
        work(0, length, *arguments)
        return
    own, *others = pairwise(length * band // bands for band in range(bands + 1))
    futures = [_pool().submit(work, *band, *arguments) for band in others]
    try:
        work(*own, *arguments)
    finally:
        errors = [future.exception() for future in futures]
    for error in filter(None, errors):
        raise error


def side_by_side(first: Iterator[_T], second: Iterator[_T]) -> Iterator[tuple[_T, _T]]:
    """Zip two iterators, each of which works on half of the threads.

    On small images that is faster, since the threads meet only once per step.
    """
    while True:
        own, other = each_of(lambda each: next(each, None), (first, second), _SMALLEST_BAND)
        if own is None or other is None:
            return
        yield own, other
