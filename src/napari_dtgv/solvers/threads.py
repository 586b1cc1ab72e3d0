"""One shared pool that runs GIL-free work over bands of rows.

numba's own `parallel=True` aborts the process when two threads enter it, and two restorations
may run at once. So kernels are serial, and the parallelism is here.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from napari_dtgv.core.limits import cores

CORES = cores()

_SMALLEST_BAND = 16_384  # In pixels. Handing over less work costs more than it saves.

_S = TypeVar("_S")
_T = TypeVar("_T")
_sharers = ContextVar[float]("sharers", default=1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="napari-dtgv")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def band_count(shape: tuple[int, ...]) -> int:
    """Return how many threads an array of this shape keeps busy."""
    rows, columns = shape[-2:]
    return max(1, min(int(CORES / _sharers.get()), rows, rows * columns // _SMALLEST_BAND))


def for_bands(work: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `work(first, stop, *arguments)` on bands that cover the rows, and wait for all."""
    _share_out(work, shape[-2], band_count(shape), *arguments)


def for_blocks(work: Callable[[int, int], None], length: int, each: int, most: int) -> None:
    """Call `work(first, stop)` on blocks of about `most` pixels at most, which cover `length` items
    of `each` pixels. They are the same on any number of cores, and so is the rounding in them."""
    pixels = length * each
    count = min(1 if pixels < 2 * _SMALLEST_BAND else 2 * math.ceil(pixels / most / 2), length)
    lanes = 8 if length >= 32 * count else 1  # The transforms take so many lines at a time.
    ends = [length * block // count // lanes * lanes for block in range(count)] + [length]

    def blocks(first: int, stop: int) -> None:
        for block in pairwise(ends[first : stop + 1]):
            work(*block)

    _share_out(blocks, count, min(band_count((length, each)), count))


def each_of(function: Callable[[_S], _T], items: Sequence[_S], pixels: int) -> list[_T]:
    """Map a function over items on all cores.

    Each call works on about so many `pixels` without the GIL.
    """
    found: dict[int, _T] = {}

    def band(first: int, stop: int) -> None:
        with sharing(math.inf):  # A thread of the pool must not wait for the pool.
            found.update({n: function(items[n]) for n in range(first, stop)})

    for_bands(band, (len(items), pixels))
    return [found[n] for n in range(len(items))]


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


@contextmanager
def sharing(threads: float) -> Iterator[None]:
    """Keep this thread to its share of the cores in the block, as one of `threads` threads."""
    token = _sharers.set(threads)
    try:
        yield
    finally:
        _sharers.reset(token)


def side_by_side(first: Iterator[_T], second: Iterator[_T]) -> Iterator[tuple[_T, _T]]:
    """Zip two iterators, each of which works on half of the cores.

    On small images that is faster, since the threads meet only once per step.
    """

    def advance(iterator: Iterator[_T]) -> _T | None:
        with sharing(2):
            return next(iterator, None)

    with ThreadPoolExecutor(1, thread_name_prefix="napari-dtgv") as helper:
        while True:
            future = helper.submit(advance, second)
            own, other = advance(first), future.result()
            if own is None or other is None:
                return
            yield own, other
