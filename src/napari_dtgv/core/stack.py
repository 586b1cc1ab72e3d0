"""Any image as planes of channels, read piece by piece, and put back in its own shape."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array, as_numbers, in_memory, size
from napari_dtgv.core.mosaic import mosaic

Index = tuple[int, ...]
"""Of one plane, along the axes that are neither its rows, its columns nor its channels."""

CROP, _CROPS = 512, 5
LARGEST_WHOLE = (CROP * _CROPS) ** 2
"""The pixels of the largest plane that is worked on in one piece."""


class Stack:
    """A dask, zarr or HDF5 array stays where it is, and only what is asked for is read."""

    def __init__(self, values: Any, channel_axis: int | None, name: str = "image") -> None:
        self.name = name
        sliceable = all(hasattr(values, each) for each in ("shape", "dtype", "__getitem__"))
        self.values = values if sliceable and 0 not in values.shape else as_numbers(values, name)
        self.shape: tuple[int, ...] = tuple(self.values.shape)
        if any(math.isnan(side) for side in self.shape):
            raise ValueError(f"The {name}'s shape is unknown: call compute_chunk_sizes() on it.")
        if isinstance(self.values.dtype, np.dtype):
            as_numbers(np.zeros(1, self.values.dtype), name)
        self._channel = self._checked(channel_axis)
        sides = [side for axis, side in enumerate(self.shape) if axis != self._channel]
        self.leading, self.rows, self.columns = tuple(sides[:-2]), sides[-2], sides[-1]
        self.channels = 1 if self._channel is None else self.shape[self._channel]
        self.count = math.prod(self.leading)
        """Of the planes."""
        self.detail: dict[Index, Array] = {}
        """Of each crop of a large plane, once it has been surveyed. It guides the `overview`."""

    def _checked(self, axis: int | None) -> int | None:
        name, ndim = self.name, len(self.shape)
        found = f"has shape {size(self.shape)}" if ndim else "is a single number"
        if axis is None:
            if ndim < 2:
                raise ValueError(f"The {name} must be 2D or a stack of 2D planes, but it {found}.")
            if ndim > 2 and self.shape[-1] in (3, 4):
                raise ValueError(f"The {name} {found}: if it is in colour, pass channel_axis=-1.")
            return None
        if ndim < 3:
            raise ValueError(f"With channel_axis the {name} needs three axes, but it {found}.")
        if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
            raise ValueError(f"channel_axis must be from {-ndim} to {ndim - 1}, not {axis!r}.")
        return int(axis) % ndim

    def indices(self) -> Iterator[Index]:
        return np.ndindex(*self.leading)

    def read(self, index: Index, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """Floats of shape (channels, rows, columns). They may share the input's memory."""
        try:
            piece = in_memory(self.values[self.key(index, rows, columns)])
        except MemoryError:
            raise
        except Exception as error:  # Each decoder has exceptions of its own.
            raise ValueError(f"A part of the {self.name} cannot be read: {error}") from error
        piece = as_numbers(piece, self.name)
        place = self._place_in_piece
        return np.ascontiguousarray(piece[None] if place is None else np.moveaxis(piece, place, 0))

    def write(self, out: Any, index: Index, rows: slice, columns: slice, planes: Array) -> None:
        """The inverse of `read`, into an array of this shape."""
        place = self._place_in_piece
        piece = planes[0] if place is None else np.moveaxis(planes, 0, place)
        out[self.key(index, rows, columns)] = piece

    def whole(self) -> Array:
        """(planes, channels, rows, columns), with some finite pixel in each channel."""
        planes = [self.read(index) for index in self.indices()]
        every = planes[0][None] if len(planes) == 1 else np.stack(planes)
        self.check_usable(np.isfinite(every).any(axis=(0, 2, 3)))
        return every

    def shaped(self, planes: Array) -> Array:
        """The inverse of `whole`."""
        array = planes.reshape(*self.leading, self.channels, self.rows, self.columns)
        if self._channel is None:
            return array.reshape(self.shape)
        return np.ascontiguousarray(np.moveaxis(array, -3, self._channel))

    def check_usable(self, channels: Any) -> None:
        """`channels` says of each whether it has a finite pixel."""
        if not channels.all():
            part = f"The {self.name}" if self.channels == 1 else f"A channel of the {self.name}"
            raise ValueError(f"{part} has no usable pixel: all are NaN, infinite or masked.")

    def overview(self, index: Index, gap: int = 0) -> Array:
        """The plane, or if it is large, crops from all over it, with `gap` NaN pixels between."""
        if self.rows * self.columns <= LARGEST_WHOLE:
            return self.read(index)
        down, across = (min(max(side // CROP, 1), _CROPS) for side in (self.rows, self.columns))
        corners = self._corners(index, down, across)
        crops = [self.read(index, slice(i, i + CROP), slice(j, j + CROP)) for i, j in corners]
        joined = mosaic(crops, across)
        for seam in range(CROP, CROP * _CROPS, CROP):
            part = slice(seam - min(gap, CROP // 4), seam)
            joined[:, part] = joined[:, :, part] = np.nan
        return joined

    def _corners(self, index: Index, down: int, across: int) -> list[tuple[int, int]]:
        last = max(self.rows - CROP, 0), max(self.columns - CROP, 0)
        detail = self.detail.get(index)
        if detail is None or not detail.any():
            tops, lefts = (
                np.linspace(0, *each, dtype=int) for each in zip(last, (down, across), strict=True)
            )
            return list(product(tops.tolist(), lefts.tolist()))
        # From the plainest crop to the busiest, closer towards that. So a lone specimen is found.
        order = np.argsort(detail, axis=None, kind="stable")[-np.count_nonzero(detail) :]
        ranks = (1 - np.linspace(0, 1, down * across) ** 2) * (len(order) - 1)
        cells = np.transpose(np.unravel_index(order[np.rint(ranks).astype(int)], detail.shape))
        return [(i, j) for i, j in np.minimum(cells * CROP, last).tolist()]

    def key(self, index: Index, rows: slice, columns: slice) -> tuple[int | slice, ...]:
        """Where that part of a plane lies in the array, with all its channels."""
        key: list[int | slice] = [*index, rows, columns]
        if self._channel is not None:
            key.insert(self._channel, slice(None))
        return tuple(key)

    @property
    def _place_in_piece(self) -> int | None:
        return None if self._channel is None else max(self._channel - len(self.leading), 0)
