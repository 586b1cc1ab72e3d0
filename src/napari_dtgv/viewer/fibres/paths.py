"""The layer that draws traced fibres."""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes, Vectors
from skimage.measure import approximate_polygon

from napari_dtgv.core.checks import Array

_STRAY = 0.3  # A drawn path strays at most so many pixels from its fibre.
_POINTS_IN_A_STROKE = 3  # In a volume a fibre is drawn in strokes, each so many points long.
_NUMBER = "number"


def drawn(
    paths: Sequence[Array], in_3d: bool, **arguments: Any
) -> Generator[None, None, Shapes | Vectors]:
    """Make a layer of paths, which have a column for each of its axes.

    In a volume it is a Vectors layer. napari shows a Shapes layer's 3D path in no single plane,
    and takes seconds to show a few thousand of them.
    """
    if not in_3d:
        lines = [_simplified(each) for each in paths]
        yield
        numbers = {_NUMBER: np.arange(len(paths))}
        return Shapes(lines, shape_type="path", features=numbers, **arguments)
    corners = [np.vstack([each[:-1:_POINTS_IN_A_STROKE], each[-1:]]) for each in paths]
    strokes = [np.stack([each[:-1], np.diff(each, axis=0)], axis=1) for each in corners]
    numbers = {_NUMBER: np.repeat(np.arange(len(paths)), list(map(len, strokes)))}
    return Vectors(np.concatenate(strokes), vector_style="line", features=numbers, **arguments)


def _simplified(path: Array) -> Array:
    line = approximate_polygon(path[:, -2:], _STRAY)
    return np.hstack([np.tile(path[0, :-2], (len(line), 1)), line])


def numbers_in(layer: Layer) -> Array:
    """Return, for each shape or stroke that a layer still has, the number of its fibre."""
    return np.asarray(layer.features[_NUMBER], int)


def erase(layer: Shapes | Vectors, number: int) -> None:
    """Take a fibre out of its layer."""
    is_kept = numbers_in(layer) != number
    if isinstance(layer, Shapes):
        layer.selected_data = set(np.flatnonzero(~is_kept).tolist())
        layer.remove_selected()
    else:
        features = layer.features[is_kept].reset_index(drop=True)
        with layer.events.data.blocker():
            layer.data = layer.data[is_kept]
        layer.features = features
        layer.events.data(value=layer.data)
