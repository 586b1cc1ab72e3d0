"""Any image as planes or volumes of channels, read piece by piece, and put back in its shape."""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from itertools import product
from typing import Any, Protocol

import numpy as np

from napari_dtgv.core.checks import Array, as_numbers, in_memory, size
from napari_dtgv.core.mosaic import mosaic
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.typical import typical_part

Index = tuple[int, ...]
"""The place of one plane or volume in a stack, along the axes that are neither its own nor
channels.
"""

CROP, _CROPS = 512, 5
LARGEST_WHOLE = (CROP * _CROPS) ** 2
"""The pixels of the largest plane that is worked on in one piece."""
# The planes of a volume are read 64 MB at a time, as its chunks may be deep.
_PIXELS_PER_READ = 2**24
BLOCK = 64, 256, 256
"""The part of a large volume that stands for it."""


def axis_number(values: Any, axis: Any, argument: str) -> Any:
    """Return the number of an axis that is given by its name in an xarray. Any other is kept."""
    names = getattr(values, "dims", None)
    if not (isinstance(axis, str) and isinstance(names, tuple)):
        return axis
    if axis not in names:
        raise Refusal("bad_argument", f"{argument} must be one of {names}, not {axis!r}.")
    return names.index(axis)


def _check_names(names: tuple[Any, ...], channel_axis: Any, name: str) -> None:
    """Refuse an xarray whose plane is not its last two axes, which would be cut into slivers."""
    others = [
        str(x).lower() for n, x in enumerate(names) if channel_axis not in (n, n - len(names))
    ]
    if {"x", "y"} <= set(others) and set(others[-2:]) != {"x", "y"}:
        raise Refusal(
            "bad_image",
            f"The {name} has the axes {names}, and its plane must be the last two: transpose it, "
            "or name the axis of its channels as channel_axis.",
        )


class Correction(Protocol):
    """What puts the flaws of an instrument right. Planes are numbered over the whole image."""

    fills_blank: list[bool]
    """Whether the blank planes of a result are interpolated along z, for each channel."""

    def corrected(self, piece: Array, planes: range, rows: slice, columns: slice) -> Array:
        """Return a corrected copy of (channels, planes, rows, columns)."""

    def blank(self, planes: range) -> Array:
        """Tell which of these planes hold no image, as (channels, planes)."""


class Stack:
    """An image as a stack of planes, each with the same channels.

    A dask, zarr or HDF5 array stays where it is, and only what is asked for is read.

    Given a `z_axis` it is a stack of volumes, and what is said here of a plane holds for a volume.
    """

    def __init__(
        self, values: Any, channel_axis: int | None, name: str = "image", z_axis: int | None = None
    ) -> None:
        self.name = name
        if isinstance(getattr(values, "dims", None), tuple):  # An xarray names its axes.
            channel_axis = axis_number(values, channel_axis, "channel_axis")
            _check_names(values.dims, channel_axis, name)
            values = values.data
        sliceable = all(hasattr(values, each) for each in ("shape", "dtype", "__getitem__"))
        self.values = values if sliceable and 0 not in values.shape else as_numbers(values, name)
        self.shape: tuple[int, ...] = tuple(self.values.shape)
        if any(math.isnan(side) for side in self.shape):
            raise Refusal(
                "bad_image", f"The {name}'s shape is unknown: call compute_chunk_sizes() on it."
            )
        if isinstance(self.values.dtype, np.dtype):
            as_numbers(np.zeros(1, self.values.dtype), name)
        self.channel_axis = self._checked(channel_axis)
        others = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        self._own = [*([] if z_axis is None else [z_axis]), *others[-2:]]
        self.leading_axes = [axis for axis in others if axis not in self._own]
        self.leading = tuple(self.shape[axis] for axis in self.leading_axes)
        self.sides = tuple(self.shape[axis] for axis in self._own)
        """The shape of one plane."""
        self.rows, self.columns = self.sides[-2:]
        self.channels = 1 if self.channel_axis is None else self.shape[self.channel_axis]
        self.count = math.prod(self.leading)
        """The number of planes."""
        self.plane_count = self.count * math.prod(self.sides[:-2])
        """The number of 2D planes, even in a stack of volumes."""
        self.correction: Correction | None = None
        self.detail: Mapping[Index, Array] = {}
        """The detail in each crop of each plane, once the stack is surveyed.

        It guides the `overview`.
        """

    def _checked(self, axis: int | None) -> int | None:
        name, ndim = self.name, len(self.shape)
        found = f"has shape {size(self.shape)}" if ndim else "is a single number"
        if axis is None:
            if ndim < 2:
                raise Refusal(
                    "bad_image", f"The {name} must be 2D or a stack of 2D planes, but it {found}."
                )
            if ndim > 2 and self.shape[-1] in (3, 4):
                raise Refusal(
                    "bad_image", f"The {name} {found}: if it is in colour, pass channel_axis=-1."
                )
            return None
        if ndim < 3:
            raise Refusal(
                "bad_image", f"With channel_axis the {name} needs three axes, but it {found}."
            )
        if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
            raise Refusal(
                "bad_argument", f"channel_axis must be from {-ndim} to {ndim - 1}, not {axis!r}."
            )
        return int(axis) % ndim

    def in_dimensions(self, dimensions: int, z_axis: int | None = None) -> "Stack":
        """Return the same array as a stack of planes or of volumes.

        By default z is the last axis before y.
        """
        if dimensions not in (2, 3):
            raise Refusal("bad_argument", f"dimensions must be 2 or 3, not {dimensions!r}.")
        if dimensions == len(self.sides):
            return self
        if dimensions == 3 and not self.leading:
            raise Refusal(
                "bad_image",
                f"A 3D PSF and dimensions=3 are for a z stack, but the {self.name} is a single "
                f"plane ({size(self.shape)}).",
            )
        if dimensions == 3 and z_axis is None:
            z_axis = self.leading_axes[-1]
        other = Stack(
            self.values, self.channel_axis, self.name, z_axis if dimensions == 3 else None
        )
        # The planes keep their numbers unless z changes its place among the other axes.
        axes = [[*each.leading_axes, *each._own] for each in (self, other)]
        return other.with_correction(self.correction if axes[0] == axes[1] else None)

    def like(self, values: Any, name: str) -> "Stack":
        """Return another array of this stack's shape as a stack with the same axes."""
        if tuple(np.shape(values)) != self.shape:
            raise Refusal(
                "bad_image", f"{name} must be an array of the image's shape ({size(self.shape)})."
            )
        return Stack(values, self.channel_axis, name, self._own[0] if len(self._own) == 3 else None)

    def with_detail(self, detail: Mapping[Index, Array]) -> "Stack":
        """Return the same stack, knowing where its planes hold their detail."""
        surveyed = copy(self)
        surveyed.detail = detail
        return surveyed

    def with_correction(self, correction: Correction | None) -> "Stack":
        """Return the same stack, which is corrected as it is read. Blank planes read as NaN."""
        corrected = copy(self)
        corrected.correction = correction
        return corrected

    def indices(self) -> Iterator[Index]:
        return np.ndindex(*self.leading)

    def number(self, index: Index) -> int:
        """Return the place of a plane's index among the `indices`."""
        return int(np.ravel_multi_index(index, self.leading)) if index else 0

    def read(self, index: Index, *part: slice) -> Array:
        """Read a part of a plane as floats of shape (channels, rows, columns).

        They may share the input's memory.
        """
        piece = self._as_recorded(index, *part)
        if self.correction is None:
            return piece
        planes = piece.reshape(len(piece), -1, *piece.shape[-2:])
        return self.correction.corrected(planes, *self._place(index, part)).reshape(piece.shape)

    def read_plane(self, number: int, rows: slice, columns: slice) -> Array:
        """Read a part of one of all the 2D planes, as (channels, rows, columns)."""
        place, z = divmod(number, math.prod(self.sides[:-2]))
        index = tuple(map(int, np.unravel_index(place, self.leading))) if self.leading else ()
        if len(self.sides) == 2:
            return self.read(index, rows, columns)
        return self.read(index, slice(z, z + 1), rows, columns)[:, 0]

    def planes(self) -> Iterator[Array]:
        """Read each 2D plane in turn, as (channels, rows, columns)."""
        step = max(_PIXELS_PER_READ // (self.rows * self.columns), 1)
        for index in self.indices():
            if len(self.sides) == 2:
                yield self.read(index)
                continue
            for first in range(0, self.sides[0], step):
                yield from self.read(index, slice(first, first + step)).swapaxes(0, 1)

    def blank_planes(self, index: Index) -> Array:
        """Tell which planes of a volume hold no image, as (channels, planes). A plane is one."""
        planes = self._place(index, ())[0]
        if self.correction is None:
            return np.zeros((self.channels, len(planes)), bool)
        return self.correction.blank(planes)

    def with_blank_planes(self, result: Array, index: Index, *part: slice) -> Array:
        """Return a part of a result with the planes that held no image put back or filled in."""
        if self.correction is None:
            return result
        blank = self.correction.blank(self._place(index, part)[0])
        if not blank.any():
            return result
        recorded = self._as_recorded(index, *part)
        result = np.where(blank.reshape(*result.shape[:-2], 1, 1), recorded, result)
        for volume, is_blank, fills in zip(result, blank, self.correction.fills_blank, strict=True):
            sound = np.flatnonzero(~is_blank)
            if fills and 2 * len(sound) <= len(volume):  # So few planes say nothing of the rest.
                volume[is_blank] = 0
                continue
            for plane in np.flatnonzero(is_blank) if fills else ():
                between, share = divmod(np.interp(plane, sound, np.arange(len(sound))), 1)
                below, above = volume[sound[[int(between), int(between) + bool(share)]]]
                volume[plane] = below + share * (above - below)
        return result.astype(np.float32)

    def _place(self, index: Index, part: tuple[slice, ...]) -> tuple[range, slice, slice]:
        """Return the numbers of the 2D planes that a part lies in, and its rows and columns."""
        every = [*part, *[slice(None)] * (len(self.sides) - len(part))]
        *deep, rows, columns = (
            slice(*s.indices(n)) for s, n in zip(every, self.sides, strict=True)
        )
        depth = math.prod(self.sides[:-2])
        planes = range(self.number(index) * depth, (self.number(index) + 1) * depth)
        return planes[deep[0]] if deep else planes, rows, columns

    def _as_recorded(self, index: Index, *part: slice) -> Array:
        try:
            piece = in_memory(self.values[self.key(index, *part)])
        except MemoryError:
            raise
        except Exception as error:  # Each decoder has exceptions of its own.
            raise Refusal(
                "bad_image", f"A part of the {self.name} cannot be read: {error}"
            ) from error
        piece = as_numbers(piece, self.name)
        place = self._place_in_piece
        return np.ascontiguousarray(piece[None] if place is None else np.moveaxis(piece, place, 0))

    def write(self, out: Any, index: Index, part: tuple[slice, ...], planes: Array) -> None:
        """Write a part of a plane, as `read` gives it, into an array of this stack's shape."""
        place = self._place_in_piece
        piece = planes[0] if place is None else np.moveaxis(planes, 0, place)
        out[self.key(index, *part)] = piece

    def whole(self) -> Array:
        """Read everything as (planes, channels, rows, columns).

        A channel without a finite pixel is refused.
        """
        planes = [self.read(index) for index in self.indices()]
        every = planes[0][None] if len(planes) == 1 else np.stack(planes)
        self.check_usable(np.isfinite(every).any(axis=(0, *range(2, every.ndim))))
        return every

    def shaped(self, planes: Array) -> Array:
        """Put planes, as `whole` gives them, back into the shape of the input."""
        return np.ascontiguousarray(self.in_own_order(planes))

    def in_own_order(self, planes: Any) -> Any:
        """Do as `shaped` does, but copy nothing, so that a dask array stays one."""
        order = [
            *self.leading_axes,
            *([] if self.channel_axis is None else [self.channel_axis]),
            *self._own,
        ]
        array = planes.reshape([self.shape[axis] for axis in order])
        return array.transpose(np.argsort(order).tolist())

    def check_usable(self, channels: Any) -> None:
        """Refuse the stack unless `channels` is true for every channel, which says that it has a
        finite pixel.
        """
        if not channels.all():
            part = f"The {self.name}" if self.channels == 1 else f"A channel of the {self.name}"
            raise Refusal(
                "bad_image", f"{part} has no usable pixel: all are NaN, infinite or masked."
            )

    def overview(self, index: Index, gap: int = 0) -> Array:
        """Read a plane, or if it is large, crops from all over it with `gap` NaN pixels between
        them.

        Of a large volume it is one block, where the volume is typical.
        """
        if len(self.sides) == 3:
            return self.read(index, *self.typical_window(index, BLOCK))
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

    def typical_window(self, index: Index, largest: tuple[int, ...]) -> tuple[slice, ...]:
        """Pick a window of at most the `largest` sides, on the crop whose detail is typical of the
        plane.
        """
        if math.prod(self.sides) <= math.prod(largest):
            return tuple(slice(0, side) for side in self.sides)
        starts = np.subtract(self.sides, largest) // 2
        if (detail := self.detail.get(index)) is not None:
            cell = np.unravel_index(typical_part(detail**2), detail.shape)
            starts = np.multiply(cell, self.crop)
            if len(self.sides) == 3:
                starts -= np.subtract(largest, self.crop) // 2
        starts = np.maximum(np.minimum(starts, np.subtract(self.sides, largest)), 0)
        return tuple(map(slice, starts.tolist(), np.minimum(starts + largest, self.sides).tolist()))

    @property
    def crop(self) -> tuple[int, ...]:
        """The sides of those whose `detail` is measured."""
        return (CROP, CROP) if len(self.sides) == 2 else (1, CROP // 4, CROP // 4)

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

    def key(self, index: Index, *part: slice) -> tuple[int | slice, ...]:
        """Return the key of a part of a plane, or of all of it, in the array.

        It takes in all channels.
        """
        given: list[int | slice] = [*index, *part]
        places = dict(zip([*self.leading_axes, *self._own], given, strict=False))
        return tuple(places.get(axis, slice(None)) for axis in range(len(self.shape)))

    @property
    def _place_in_piece(self) -> int | None:
        return (
            None
            if self.channel_axis is None
            else sum(axis < self.channel_axis for axis in self._own)
        )
