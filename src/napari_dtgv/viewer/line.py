"""The line of direction: a Shapes layer that the Direction widget draws and Restore reads."""

import math
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import wrap_angle
from napari_dtgv.viewer.layers import KEY, flat_placement, notes, specimen

_UNTOUCHED = 0.01  # Degrees. napari keeps vertices in float32.


def find_line(viewer: Any, image: Image) -> Shapes | None:
    """The topmost line drawn for this image, or for another of the same specimen."""
    lines = (layer for layer in reversed(viewer.layers) if "estimate" in notes(layer))
    return next((line for line in lines if specimen(line) == specimen(image)), None)


def draw_line(viewer: Any, image: Image, angle: float) -> Shapes:
    """Draw `angle` through the middle of the image, in place of its earlier line."""
    shape = np.array(image.level_shapes[0][image.ndim - 2 : image.ndim])
    step = _step(angle)
    ends = (shape - 1) / 2 + np.outer([-0.45, 0.45], step) / np.max(np.abs(step) / shape)
    style = {"edge_color": "yellow", "edge_width": max(min(shape) / 170, 0.5)}
    known = {KEY: {"specimen": specimen(image), "estimate": angle}}
    if (old := find_line(viewer, image)) is not None:
        viewer.layers.remove(old)
    return viewer.add_shapes(
        [ends],
        shape_type="line",
        name=f"{image.name} direction",
        opacity=0.9,
        metadata=known,
        **style,
        **flat_placement(image),
    )


def line_angle(line: Shapes, image: Image) -> float | None:
    """The angle of the newest line in the layer, on the image's pixel grid."""
    lines = [ends for ends, kind in zip(line.data, line.shape_type, strict=True) if kind == "line"]
    if not lines:
        return None
    start, end = (np.array(image.world_to_data(line.data_to_world(point))) for point in lines[-1])
    return _angle(end - start) if np.any(end != start) else None


def set_by_user(line: Shapes, image: Image) -> bool:
    """Whether the line has been turned since it was estimated."""
    angle = line_angle(line, image)
    return angle is not None and abs(wrap_angle(angle - notes(line)["estimate"])) > _UNTOUCHED


def describe_angle(angle: float, image: Image) -> str:
    """The angle, and what it looks like where the layer is rotated or its pixels are not square."""
    seen = _angle(np.subtract(image.data_to_world(_step(angle)), image.data_to_world((0, 0))))
    if abs(wrap_angle(seen - angle)) < 0.05:
        return f"{angle:.1f}°"
    return f"{angle:.1f}° on the pixel grid, {seen:.1f}° as shown"


def _step(angle: float) -> Array:
    """One pixel's length along `angle`, as (rows, columns)."""
    return np.array([-math.sin(math.radians(angle)), math.cos(math.radians(angle))])


def _angle(step: Array) -> float:
    return wrap_angle(math.degrees(math.atan2(-step[-2], step[-1])))
