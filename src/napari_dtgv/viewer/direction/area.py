"""The pixels that the Direction widget looks at, and the line through them in a volume."""

import math
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.estimate import Direction
from napari_dtgv.viewer.controls import breathe
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.line import draw_line, line_angle, tilt_line
from napari_dtgv.viewer.placing import Part, add_line
from napari_dtgv.viewer.region import Box


class Area(NamedTuple):
    image: Image
    box: Box
    part: Part
    picture: Picture

    def shaped(self, plane: Array) -> Array:
        """Give a plane the image's leading axes, each of length 1."""
        return plane[(None,) * (self.image.ndim - 2)]

    def in_layer(self, points: Array) -> Array:
        """Convert points in (y, x) or (z, y, x) to points with a coordinate for each axis of the
        layer.
        """
        full = np.zeros((*points.shape[:-1], self.image.ndim))
        full[..., [self.picture.axes.index(axis) for axis in "ZYX"[-points.shape[-1] :]]] = points
        return full

    def ends(self, angle: float, elevation: float) -> Array:
        """Return the ends of the line through the middle of a volume.

        The angles are those in the specimen.
        """
        sides = np.array([self.picture.length(axis) for axis in "ZYX"])
        step = np.divide(unit_vector(angle, elevation), self.picture.voxel or 1)
        reach = np.outer([-0.5, 0.5], step) / np.max(np.abs(step) / np.maximum(sides - 1, 1e-3))
        return self.in_layer((sides - 1) / 2 + reach)


def draw_in_3d(viewer: Any, area: Area, direction: Direction) -> Shapes:
    """Draw a direction for napari's 3D view, and on each plane its shadow, which can be dragged."""
    _, down, across = area.picture.voxel or (1, 1, 1)
    on_grid = round(_stretched(direction.angle, across / down), 2)
    ends = area.ends(direction.angle, direction.elevation)
    line = add_line(viewer, area.image, ends, "direction in 3D", area.part)
    breathe()
    shadow = draw_line(viewer, area.image, on_grid, area.box, estimated=True)
    tilt_line(viewer, area.image, direction.elevation)

    def follow(_event: Any) -> None:
        if (angle := line_angle(shadow, area.image)) is not None:
            ends = area.ends(_stretched(angle, down / across), notes(shadow)["elevation"])
            if not (line.data and np.allclose(line.data[0], ends, atol=1e-3)):
                line.data = [(ends, "line")]

    def show_one(_event: Any = None) -> None:
        line.visible, shadow.visible = (viewer.dims.ndisplay == each for each in (3, 2))

    def let_go(event: Any) -> None:
        if event.value in (shadow, line):
            viewer.dims.events.ndisplay.disconnect(show_one)
            viewer.layers.events.removed.disconnect(let_go)
            shadow.events.set_data.disconnect(follow)

    shadow.events.set_data.connect(follow)
    viewer.dims.events.ndisplay.connect(show_one)
    viewer.layers.events.removed.connect(let_go)
    show_one()
    return line


def _stretched(angle: float, factor: float) -> float:
    """Return the angle that a line has once the rows are `factor` times as far apart."""
    return math.degrees(math.atan(factor * math.tan(math.radians(angle))))
