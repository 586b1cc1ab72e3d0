"""Arrays that can be part of a frozen, comparable object."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from napari_dtgv.core.checks import Array


@dataclass(frozen=True)
class StoredArray:
    """An array of float32 that compares by its values. `numpy.asarray` gives the array back."""

    shape: tuple[int, ...]
    values: bytes = field(repr=False)

    @classmethod
    def of(cls, array: Array) -> Self:
        return cls(array.shape, array.astype("<f4").tobytes())

    def view(self) -> Array:
        """Return the values as a read-only array, without copying them."""
        return np.frombuffer(self.values, "<f4").reshape(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.view(), dtype, copy=copy)


class AngleMap(StoredArray):
    """An angle for each pixel in degrees, as the caller gave it."""
