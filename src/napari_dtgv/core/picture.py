"""Pixels from a file or a layer, with what those say about them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.light_path import Optics

NANOMETRES = {
    "pm": 1e-3, "Å": 0.1, "nm": 1, "µm": 1e3, "mm": 1e6, "cm": 1e7, "in": 2.54e7, "m": 1e9,
}  # fmt: skip
NAMED_COLOURS = {
    "Red": "FF0000", "Green": "00FF00", "Blue": "0000FF", "Cyan": "00FFFF",
    "Magenta": "FF00FF", "Yellow": "FFFF00", "Gray": "FFFFFF",
}  # fmt: skip
COLOURS = {name: NAMED_COLOURS[name] for name in ("Red", "Green", "Blue")}
"""The channels that stand for a colour image, where a format cannot hold it as one."""
ALPHA = "Alpha"
"""The name of the alpha channel in a restored file that has no colour samples."""


class Spacing(NamedTuple):
    """The step from one pixel to the next along an axis."""

    size: float
    unit: str | None
    """The unit as OME writes it, such as "µm" or "s"."""


@dataclass(frozen=True)
class Picture:
    data: Any
    """A NumPy or a dask array."""
    axes: str = "YX"
    """A letter an axis: T, Z, C for channels, Y, X, and S for the colours of RGB.

    A scan in x and z, or of one line in time, has no Y.
    """
    has_alpha: bool = False
    """Whether the last of the colours or channels is alpha."""
    spacing: Mapping[str, Spacing] = field(default_factory=dict)
    origin: Mapping[str, float] = field(default_factory=dict)
    """Where the first pixel lies, in the units of `spacing`."""
    channel_names: tuple[str, ...] = ()
    provenance: str | None = None
    """The JSON that a restored file carries."""
    channel_colours: tuple[str | None, ...] = ()
    """The colour of each channel, as RRGGBB."""
    optics: tuple[Optics, ...] = ()
    """The optics of each channel."""
    name: str = ""
    """The image's name among those of its file, such as that of a stage position."""
    files: tuple[Path, ...] = ()
    """All that it is read from, resolved."""
    shares_files: bool = False
    """Whether some of those hold images that the file which was opened does not."""
    orientation: int = 1
    """The TIFF code for how a viewer turns or mirrors the stored pixels. 1 leaves them as they are.
    """
    notes: str = ""
    """Any free text in which the file describes the image, or what was done to it."""

    @property
    def plane(self) -> str:
        """The axes of the rows and of the columns."""
        return "".join(axis for axis in self.axes if axis not in "CS")[-2:]

    def length(self, axis: str) -> int:
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(axis) for axis in "SC" if axis in self.axes), None)

    @property
    def channel_count(self) -> int:
        """The number of channels or colours, without alpha."""
        return 1 if self.channel_axis is None else self.light.shape[self.channel_axis]

    @property
    def light(self) -> Any:
        """The pixels to work on: all but alpha."""
        return self.data[self.along_channels(slice(-1))] if self.has_alpha else self.data

    @property
    def grey(self) -> Array:
        light = in_memory(self.light)
        return light if self.channel_axis is None else light.mean(self.channel_axis)

    @property
    def pixel_size_nm(self) -> tuple[float, float] | None:
        """The height and the width of a pixel, if both are known."""
        down, across = (self.spacing.get(axis, Spacing(1, None)) for axis in self.plane)
        if down.unit in NANOMETRES and across.unit in NANOMETRES:
            return down.size * NANOMETRES[down.unit], across.size * NANOMETRES[across.unit]
        return None

    @property
    def z_axis(self) -> int | None:
        """The axis of z, if the picture is a z stack of planes."""
        return self.axes.index("Z") if self.plane == "YX" and self.length("Z") > 1 else None

    @property
    def voxel_nm(self) -> tuple[float, float, float] | None:
        """The sides (z, y, x) of a voxel in nanometres, if all are known."""
        step, pixel = self.spacing.get("Z", Spacing(1, None)), self.pixel_size_nm
        return (
            (step.size * NANOMETRES[step.unit], *pixel)
            if pixel and step.unit in NANOMETRES
            else None
        )

    @property
    def voxel(self) -> tuple[float, float, float] | None:
        """The sides (z, y, x) of a voxel in any one unit, or in none.

        It is None without a z step.
        """
        z, y, x = (self.spacing.get(axis, Spacing(1, None)) for axis in "ZYX")
        is_known = "Z" in self.spacing and z.unit == y.unit == x.unit
        return self.voxel_nm or ((z.size, y.size, x.size) if is_known else None)

    def with_voxel(self, sides: Sequence[float]) -> "Picture":
        """Return the picture with voxels of these proportions.

        They are in nm, unless its own pixel size is known.
        """
        width = self.pixel_size_nm[1] if self.pixel_size_nm else sides[2]
        steps = {a: Spacing(s / sides[2] * width, "nm") for a, s in zip("ZYX", sides, strict=True)}
        return replace(self, spacing={**self.spacing, **steps})

    def with_typed_voxel(self, sides: Sequence[float] | None) -> "Picture":
        """Return the picture with a typed spacing, if it has a pixel size for that to go by.

        Without one, the spacing may be mere proportions.
        """
        return self.with_voxel(sides) if sides is not None and self.pixel_size_nm else self

    def channel_name(self, number: int) -> str:
        """Return the name of a channel, which is empty if it has none."""
        return (*self.channel_names[number:], "")[0]

    @property
    def square_pixel_nm(self) -> float | None:
        size = self.pixel_size_nm
        return sum(size) / 2 if size and math.isclose(*size, rel_tol=0.02) else None

    def angle_in_specimen(self, angle: float) -> float | None:
        """Convert an angle on the pixel grid to the angle in the specimen.

        The result is None where the two agree, or where the pixel size is unknown.
        """
        if not (size := self.pixel_size_nm) or self.square_pixel_nm:
            return None
        turn = math.radians(angle)
        return math.degrees(math.atan2(size[0] * math.sin(turn), size[1] * math.cos(turn)))

    def of_channels(self, numbers: Sequence[int]) -> "Picture":
        """Return the picture with the names, colours and optics of those channels.

        Its data are left as they are.
        """

        def chosen(values: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(values[n] for n in numbers) if len(values) > max(numbers) else ()

        return replace(
            self,
            channel_names=chosen(self.channel_names),
            channel_colours=chosen(self.channel_colours),
            optics=chosen(self.optics),
        )

    def along_channels(self, part: slice) -> tuple[slice, ...]:
        return *[slice(None)] * (self.channel_axis or 0), part

    def part(self, key: tuple[slice, ...]) -> "Picture":
        return replace(self, data=self.data[key]) if key else self

    def with_light(self, light: Array) -> "Picture":
        """Return the picture with new pixels in place of its `light`. Alpha passes through."""
        if self.has_alpha:
            alpha = in_memory(self.data[self.along_channels(slice(-1, None))]).astype(light.dtype)
            light = np.concatenate([light, alpha], self.channel_axis)
        return replace(self, data=light)
