"""An uncompressed array inside a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_dtgv.imaging.checks import Array

LARGEST_EAGER = 256e6
"""In bytes. A larger image stays in its file until a piece of it is needed."""


@dataclass(frozen=True)
class RawArray:
    """It is mapped anew for each access, since pages that stay mapped count as memory in use."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> Array:
        return np.array(self._mapped("r")[key])

    def __setitem__(self, key: Any, values: Array) -> None:
        self._mapped("r+")[key] = values

    def _mapped(self, mode: Literal["r", "r+"]) -> Array:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)


def lazy(array: Any) -> Any:
    """As a dask array, which can be sliced and turned without being read."""
    import dask.array

    own = getattr(array, "chunks", None)
    chunks: Any = own if own and all(isinstance(n, int) for n in own) else (1,) * len(array.shape)
    # Small chunks would make a large graph. A slice reads only its own part in any case.
    long = np.argsort(array.shape, kind="stable")[-2:]
    chunks = [n * -(-2048 // n) if axis in long else n for axis, n in enumerate(chunks)]
    return dask.array.from_array(array, tuple(chunks), name=False, meta=np.empty(0, array.dtype))
