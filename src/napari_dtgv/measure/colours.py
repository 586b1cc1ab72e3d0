"""Colour pictures that show only one quantity: grey ones, and those in false colours."""

from dataclasses import replace

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.stack import Stack

_SAMPLE = 2**16  # So many pixels are enough to judge the colours by.
_LEVELS = 64  # The brightness is cut into so many levels, each of which should have one colour.
# A colour map leaves at most this share of each colour's variance unexplained by the brightness,
# even after a JPEG. Two dyes leave over a tenth.
_UNEXPLAINED = 0.02
# A map that is not monotonic, as a rainbow is, has about as many colours as its components have
# values. Independent dyes have many times as many.
_COLOURS_PER_VALUE = 1.2
_FEWEST_VALUES = 32  # Dim dyes have so few values that any colours pass that count.


def as_one_channel(picture: Picture) -> Picture:
    """Return a picture as its brightness if its colours follow one quantity, or else unchanged."""
    if "S" not in picture.axes:
        return picture
    stack = Stack(picture.light, picture.channel_axis)
    colours = stack.overview(tuple(side // 2 for side in stack.leading)).reshape(stack.channels, -1)
    colours = colours[:, np.isfinite(colours).all(axis=0)]
    if not _lie_on_a_curve(colours[:, :: 1 + colours.shape[1] // _SAMPLE]):
        return picture
    return as_brightness(picture)


def as_brightness(picture: Picture) -> Picture:
    """Return the mean of a picture's colours, as one channel."""
    brightness = picture.light.mean(picture.channel_axis, np.float32, keepdims=True)
    return replace(picture, data=brightness, has_alpha=False, channel_names=())


def _lie_on_a_curve(colours: Array) -> bool:
    """Tell whether pixels, which are the columns, all take their colours from one colour map."""
    if (colours == colours[0]).all():
        return True
    values = [len(np.unique(each)) for each in colours]
    is_rich = sum(values) >= len(values) * _FEWEST_VALUES
    if is_rich and np.unique(colours, axis=1).shape[1] <= _COLOURS_PER_VALUE * sum(values):
        return True
    brightness = colours.sum(axis=0)
    levels = np.digitize(brightness, np.linspace(brightness.min(), brightness.max(), _LEVELS))
    counts = np.maximum(np.bincount(levels), 1)
    left = [np.var(each - (np.bincount(levels, each) / counts)[levels]) for each in colours]
    return bool(np.all(left <= _UNEXPLAINED * colours.var(axis=1)))
