"""One shared pool that runs GIL-free work over bands of rows.

numba's own `parallel=True` aborts the process when two threads enter it, and two restorations
may run at once. So kernels are serial, and the parallelism is here.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_SMALLEST_BAND = 16_384  # In pixels. Handing over less work costs more than it saves.


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="napari-dtgv")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def band_count(shape: tuple[int, ...]) -> int:
    """How many threads an array of this shape keeps busy."""
    rows, columns = shape[-2:]
    return max(1, min(CORES, rows, rows * columns // _SMALLEST_BAND))


def for_bands(work: Callable[..., None], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `work(first, stop, *arguments)` on bands that cover the rows, and wait for all."""
    bands = band_count(shape)
    own, *others = pairwise(shape[-2] * band // bands for band in range(bands + 1))
    futures = [_pool().submit(work, *band, *arguments) for band in others]
    try:
        work(*own, *arguments)
    finally:
        wait(futures)
    for future in futures:
        future.result()
