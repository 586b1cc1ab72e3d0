"""Pixels from a file or a layer, with what those say about them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.imaging.checks import Array

_NANOMETRES = {
    "pm": 1e-3, "Å": 0.1, "nm": 1, "µm": 1e3, "mm": 1e6, "cm": 1e7, "in": 2.54e7, "m": 1e9,
}  # fmt: skip


class Spacing(NamedTuple):
    """From one pixel to the next along an axis."""

    size: float
    unit: str | None
    """As OME writes it: "µm", "s"."""


@dataclass(frozen=True)
class Picture:
    data: Any
    """A NumPy or a dask array."""
    axes: str = "YX"
    """A letter an axis: T, Z, C for channels, Y, X, and S for the colours of RGB."""
    has_alpha: bool = False
    """Whether the last of the colours or channels is alpha."""
    spacing: Mapping[str, Spacing] = field(default_factory=dict)
    origin: Mapping[str, float] = field(default_factory=dict)
    """Where the first pixel lies, in the units of `spacing`."""
    channel_names: tuple[str, ...] = ()
    provenance: str | None = None
    """The JSON that a restored file carries."""

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(axis) for axis in "SC" if axis in self.axes), None)

    @property
    def light(self) -> Any:
        """The pixels to work on: all but alpha."""
        return self.data[self.along_channels(slice(-1))] if self.has_alpha else self.data

    @property
    def grey(self) -> Array:
        light = np.asanyarray(self.light)
        return light if self.channel_axis is None else light.mean(self.channel_axis)

    @property
    def pixel_size_nm(self) -> tuple[float, float] | None:
        """Down and across, where both are known."""
        down, across = (self.spacing.get(axis, Spacing(1, None)) for axis in "YX")
        if down.unit in _NANOMETRES and across.unit in _NANOMETRES:
            return down.size * _NANOMETRES[down.unit], across.size * _NANOMETRES[across.unit]
        return None

    @property
    def square_pixel_nm(self) -> float | None:
        size = self.pixel_size_nm
        return sum(size) / 2 if size and math.isclose(*size, rel_tol=0.02) else None

    def along_channels(self, part: slice) -> tuple[slice, ...]:
        return *[slice(None)] * (self.channel_axis or 0), part

    def part(self, key: tuple[slice, ...]) -> "Picture":
        return replace(self, data=self.data[key]) if key else self

    def with_light(self, light: Array) -> "Picture":
        """The same picture with new `light`. Alpha passes through."""
        if self.has_alpha:
            alpha = np.asarray(self.data[self.along_channels(slice(-1, None))], light.dtype)
            light = np.concatenate([light, alpha], self.channel_axis)
        return replace(self, data=light)
