"""A file for a result that is too large for memory, with a coarse copy to watch as it fills."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.write import Target

_MOST_VALUES = 2**24  # The coarse copy has about this many values at most, which is 64 MB.


class WatchedTarget(Target):
    """A `Target` that keeps every so many rows and columns of what is written to it."""

    def __init__(self, path: Path, like: Picture) -> None:
        super().__init__(path, like)
        self.stride = math.ceil(math.sqrt(math.prod(self.shape) / _MOST_VALUES))
        self._strides = [self.stride if axis in like.plane else 1 for axis in like.axes]
        self.coarse = np.full(-(-np.array(self.shape) // self._strides), np.nan, np.float32)

    def __setitem__(self, key: Any, values: Array) -> None:
        super().__setitem__(key, values)
        spans = [range(n)[each] for each, n in zip(self._slices(key), self.shape, strict=True)]
        pairs = list(zip(spans, self._strides, strict=True))
        kept = tuple(slice(-span.start % step, None, step) for span, step in pairs)
        place = tuple(slice(-(-span.start // step), -(-span.stop // step)) for span, step in pairs)
        self.coarse[place] = values.reshape(list(map(len, spans)))[kept]
