"""Arrays that stay in their files until a piece of them is needed."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.notices import Refusal

LARGEST_EAGER = 256e6
"""The size in bytes up to which an image is read at once."""

MOST_PACKED = 5000
"""A header is taken for damaged if its pixels would be packed tighter than this."""

Window = tuple[slice, ...]

_SIDE = 2048
_MOST_CHUNKS = 2e7


def lazy(array: Any) -> Any:
    """Wrap an array as a dask array, which can be sliced and transposed without being read."""
    import dask.array

    own = getattr(array, "chunks", None)
    chunks: Any = own if own and all(isinstance(n, int) for n in own) else (1,) * len(array.shape)
    # Small chunks would make a large graph. What follows the rows and columns is colour.
    rows = [0, 0, *(axis for axis, length in enumerate(array.shape) if length > 4)][-2]
    chunks = [n * -(-_SIDE // n) if axis >= rows else n for axis, n in enumerate(chunks)]
    counts = [-(-length // n) for length, n in zip(array.shape, chunks, strict=True)]
    if math.prod(counts) > _MOST_CHUNKS:
        raise Refusal(
            "unsupported_file",
            f"it claims a size of {size(array.shape)}, which is too vast to be read",
        )
    meta = np.empty(0, array.dtype)
    return dask.array.from_array(array, tuple(chunks), name=False, fancy=False, meta=meta)


@dataclass(frozen=True, eq=False)
class Windows:
    """An array whose values come from a function that reads any box of it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Window], Array]
    """The function that reads a box. It gets a slice for each axis, with a start and a stop."""
    chunks: tuple[int, ...] | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = [range(length)[each] for each, length in zip(key, self.shape, strict=True)]
        lines = [each if isinstance(each, range) else range(each, each + 1) for each in wanted]
        if all(lines):
            box = self.read(tuple(slice(min(a[0], a[-1]), max(a[0], a[-1]) + 1) for a in lines))
        else:
            box = np.empty([len(each) for each in lines], self.dtype)
        return box[tuple(slice(None, None, a.step) if isinstance(a, range) else 0 for a in wanted)]


def from_frames(
    leading: tuple[int, ...],
    frame: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[tuple[int, ...], Window], Array | int],
) -> Any:
    """Make a dask array of frames.

    `read` gives a window of the frame at a place along `leading`.
    """

    def box(window: Window) -> Array:
        out, outer = np.empty([s.stop - s.start for s in window], dtype), window[: len(leading)]
        places = product(*(range(each.start, each.stop) for each in outer))
        for at, place in zip(np.ndindex(out.shape[: len(leading)]), places, strict=True):
            out[at] = read(place, window[len(leading) :])
        return out

    chunks = (1,) * len(leading) + tuple(min(side, _SIDE) for side in frame)
    return lazy(Windows((*leading, *frame), np.dtype(dtype), box, chunks))


class OpenFile:
    """A reader's file, for one thread at a time. It is closed once no array needs it."""

    def __init__(self, file: Any) -> None:
        self._file, self._lock = file, threading.RLock()
        weakref.finalize(self, file.close)

    @contextmanager
    def used(self) -> Iterator[Any]:
        with self._lock:
            yield self._file
