"""An array of angles that can be part of a frozen, comparable object."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array


@dataclass(frozen=True)
class AngleMap:
    """An angle for each pixel, as the caller gave it. `numpy.asarray` gives the array back."""

    shape: tuple[int, ...]
    values: bytes = field(repr=False)

    @classmethod
    def of(cls, degrees: Array) -> "AngleMap":
        return cls(degrees.shape, degrees.astype("<f4").tobytes())

    def view(self) -> Array:
        """Return the angles as a read-only array, without copying them."""
        return np.frombuffer(self.values, "<f4").reshape(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.view(), dtype, copy=copy)
