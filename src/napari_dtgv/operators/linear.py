"""Linear operators, which add with `+` and compose with `@` as matrices do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_dtgv.core.checks import Array

if TYPE_CHECKING:
    from napari_dtgv.operators.fourier import Fourier  # It loads numba.

Fill = Callable[[int, int], None]
"""A function that writes the rows from `first` to `stop` of a field."""


class Operator(ABC):
    """A linear map between arrays. It never changes its argument, but may return a view of it."""

    @abstractmethod
    def apply(self, field: Array) -> Array:
        """Return A · field."""

    @abstractmethod
    def adjoint(self, field: Array) -> Array:
        """Return Aᵀ · field."""

    @property
    def transfer(self) -> Array | None:
        """The gain at each frequency of a half spectrum, if the operator is diagonal there."""
        return None

    def in_place(self, workspace: "Fourier", fill: Fill, adjoint: bool = False) -> None:
        """Have `fill` write the workspace's one field, and replace that by A or Aᵀ of it.

        This is for the inside of an iteration, where a filter then needs no new memory.
        """
        if (transfer := self.transfer) is not None:
            workspace.filter(fill, transfer, adjoint)
            return
        fill(0, workspace.fields.shape[1])
        field = workspace.fields.reshape(workspace.shape)
        field[:] = self.adjoint(field) if adjoint else self.apply(field)

    def __add__(self, other: "Operator") -> "Operator":
        return _Sum(self, other)

    def __matmul__(self, first: "Operator") -> "Operator":
        return _Product(self, first)


class _Sum(Operator):
    def __init__(self, one: Operator, other: Operator) -> None:
        self._one, self._other = one, other

    def apply(self, field: Array) -> Array:
        return self._one.apply(field) + self._other.apply(field)

    def adjoint(self, field: Array) -> Array:
        return self._one.adjoint(field) + self._other.adjoint(field)

    @property
    def transfer(self) -> Array | None:
        one, other = self._one.transfer, self._other.transfer
        return None if one is None or other is None else one + other


class _Product(Operator):
    def __init__(self, second: Operator, first: Operator) -> None:
        self._second, self._first = second, first

    def apply(self, field: Array) -> Array:
        return self._second.apply(self._first.apply(field))

    def adjoint(self, field: Array) -> Array:
        return self._first.adjoint(self._second.adjoint(field))

    @property
    def transfer(self) -> Array | None:
        second, first = self._second.transfer, self._first.transfer
        return None if second is None or first is None else second * first


class Identity(Operator):
    """The operator that changes nothing."""

    def apply(self, field: Array) -> Array:
        return field

    def adjoint(self, field: Array) -> Array:
        return field


class Crop(Operator):
    """Cut a `part` out of an array of the given `shape`. The adjoint puts zeros around it."""

    def __init__(self, shape: Sequence[int], part: tuple[slice, ...]) -> None:
        self._shape, self._part = shape, part

    def apply(self, field: Array) -> Array:
        return field[self._part]

    def adjoint(self, field: Array) -> Array:
        whole = np.zeros(self._shape, field.dtype)
        whole[self._part] = field
        return whole


class ZeroPadding(Operator):
    """Put so many zeros before and after each axis."""

    def __init__(self, widths: Sequence[tuple[int, int]]) -> None:
        self._widths = widths

    def apply(self, field: Array) -> Array:
        return np.pad(field, self._widths)

    def adjoint(self, field: Array) -> Array:
        return field[tuple(slice(before, -after or None) for before, after in self._widths)]


class Mirror(Operator):
    """Extend an array by its mirror image, so many pixels before and after each axis."""

    def __init__(self, widths: Sequence[tuple[int, int]]) -> None:
        self._widths = widths

    def apply(self, field: Array) -> Array:
        return np.pad(field, self._widths, mode="symmetric")

    def adjoint(self, field: Array) -> Array:
        """Add each pixel of the extension to the pixel that it mirrors."""
        for axis, widths in enumerate(self._widths):
            along = np.moveaxis(field, axis, 0)
            length = len(along) - sum(widths)
            folded = np.zeros((length, *along.shape[1:]), field.dtype)
            np.add.at(folded, np.pad(np.arange(length), widths, mode="symmetric"), along)
            field = np.moveaxis(folded, 0, axis)
        return field


class Separable(Operator):
    """Multiply each plane by one matrix down its columns, and by another along its rows."""

    def __init__(self, down: Array, along: Array) -> None:
        self._down, self._along = down, along

    def apply(self, field: Array) -> Array:
        return self._down @ np.ascontiguousarray(field) @ self._along.T

    def adjoint(self, field: Array) -> Array:
        return self._down.T @ np.ascontiguousarray(field) @ self._along
