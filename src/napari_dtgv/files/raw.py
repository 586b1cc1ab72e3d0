"""An uncompressed array inside a file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_dtgv.core.checks import Array


@dataclass(frozen=True)
class RawArray:
    """An array in a file.

    It is mapped anew for each access, since pages that stay mapped count as memory in use.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def check_length(self) -> None:
        """Refuse an array that does not lie within its file."""
        end = self.offset + math.prod(self.shape) * self.dtype.itemsize
        if self.offset < 0 or min(self.shape) < 1 or end > self.path.stat().st_size:
            raise EOFError("its header claims more pixels than it holds")

    def __getitem__(self, key: Any) -> Array:
        return np.array(self._mapped("r")[key])

    def __setitem__(self, key: Any, values: Array) -> None:
        self._mapped("r+")[key] = values

    def _mapped(self, mode: Literal["r", "r+"]) -> Array:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)
