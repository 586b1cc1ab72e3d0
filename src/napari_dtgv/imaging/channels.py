"""Images come in as one plane or as channels of one, and go back as they came."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.imaging.checks import Array, as_numbers, size


def as_channels(values: ArrayLike, channel_axis: int | None, name: str = "image") -> Array:
    """Floats of shape (channels, rows, columns), each channel with some finite pixel."""
    array = as_numbers(values, name)
    found = f"has shape {size(array.shape)}" if array.ndim else "is a single number"
    if channel_axis is None:
        if array.ndim == 3 and array.shape[-1] in (3, 4):
            raise ValueError(f"The {name} {found}: if it is in colour, pass channel_axis=-1.")
        if array.ndim != 2:
            advice = ": pass one plane of it" if array.ndim > 2 else ""
            raise ValueError(f"The {name} must be 2D, but it {found}{advice}.")
        channels = array[None]
    elif array.ndim != 3:
        raise ValueError(f"With channel_axis the {name} must have three axes, but it {found}.")
    elif not isinstance(channel_axis, int | np.integer) or not -3 <= channel_axis < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis!r}.")
    else:
        channels = np.moveaxis(array, channel_axis, 0)
    if not np.isfinite(channels).any(axis=(1, 2)).all():
        part = f"The {name}" if len(channels) == 1 else f"A channel of the {name}"
        raise ValueError(f"{part} has no usable pixel: all are NaN, infinite or masked.")
    return np.ascontiguousarray(channels)


def from_channels(channels: Sequence[Array] | Array, channel_axis: int | None) -> Array:
    """The inverse of `as_channels`."""
    return channels[0] if channel_axis is None else np.stack(list(channels), axis=channel_axis)


@dataclass(frozen=True)
class Picture:
    """Pixels from a file or a layer, which say for themselves what is colour and what is alpha."""

    data: Array
    channel_axis: int | None = None
    has_alpha: bool = False
    """Whether the last channel is alpha."""

    @property
    def light(self) -> Array:
        """The pixels to work on: all but alpha."""
        if not self.has_alpha:
            return self.data
        return np.delete(self.data, -1, self.channel_axis)

    @property
    def grey(self) -> Array:
        return self.light if self.channel_axis is None else self.light.mean(self.channel_axis)

    def with_light(self, light: Array) -> "Picture":
        """The same picture with new `light`. Alpha passes through."""
        if self.has_alpha:
            alpha = self.data.take([-1], self.channel_axis).astype(light.dtype)
            light = np.concatenate([light, alpha], self.channel_axis)
        return Picture(light, self.channel_axis, self.has_alpha)
