"""Memory that a search's trials hand on to one another."""

import math
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array

_CACHE_LINE = 64  # Arrays that begin on one make an iteration 2% faster.
# New memory is taken in slabs of so many bytes, which NumPy can have in pages of 2 MB.
_SLAB = 30 * 2**20

Zeros = Callable[[tuple[int, ...], Any], Array]
"""A function that makes an array of zeros from a shape and a type, as `numpy.zeros` does."""


class Buffers:
    """Makes arrays, and takes back the memory of each once nothing refers to it.

    Fresh memory costs a page fault for every 4 kB, and the system takes it back after each trial.
    """

    def __init__(self) -> None:
        self._free = defaultdict[int, list[Array]](list)
        self._unused, self._lock = np.empty(0, np.uint8), threading.Lock()

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Return an array of zeros. Any thread may ask."""
        with self._lock:
            free = self._free[size := math.prod(shape) * np.dtype(dtype).itemsize]
            memory = free.pop() if free else self._new(size)
        memory.fill(0)
        # Every view of this array keeps it alive, since it does not see the array under it.
        array = np.frombuffer(memory.data, dtype)
        weakref.finalize(array, free.append, memory)
        return array.reshape(shape)

    def _new(self, size: int) -> Array:
        if len(self._unused) < size + _CACHE_LINE:
            self._unused = np.empty(max(size + _CACHE_LINE, _SLAB), np.uint8)
        aligned = self._unused[-self._unused.ctypes.data % _CACHE_LINE :]
        memory, self._unused = aligned[:size], aligned[size:]
        return memory
