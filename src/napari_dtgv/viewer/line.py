"""The line of direction: a Shapes layer that holds the angle for every widget."""

import math
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Image, Shapes
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QLineEdit

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.viewer.controls import number
from napari_dtgv.viewer.coordinates import between, to_world
from napari_dtgv.viewer.layers import KEY, is_rolled, notes, picture_of, plane_shape, specimen
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import flat_placement
from napari_dtgv.viewer.region import Box, shapes_on

_NO_LINE = " (no line yet)"
_OPACITY = 0.9


class AngleControl(QObject):
    """A box that shows the angle of the image's line, and turns the line when it is typed in."""

    changed = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._viewer, self._image = panel.viewer, panel.image
        self.box = FloatSpinBox(
            label="Angle (°)",
            min=-90,
            max=90,
            step=1,
            tooltip="Along the fibres, counter-clockwise from horizontal. The line follows it.",
        )
        self.box.native.setDecimals(2)
        self.box.native.setWrapping(True)
        self.box.native.setKeyboardTracking(False)
        self.box.native.setSuffix(_NO_LINE)
        self.box.native.findChild(QLineEdit).returnPressed.connect(self._entered)
        self.elevation = number(
            "Elevation (°)", 0, (-90, 90, 1), "How steeply the line rises towards higher z."
        )
        self.elevation.native.setDecimals(2)
        self.elevation.native.setKeyboardTracking(False)
        self.in_3d = False
        self.angle: float | None = None
        """The line's, or None if there is none."""
        self.set_by_user = False
        """Whether the line is anything but an estimate."""
        self.box.changed.connect(self._typed)
        self.elevation.changed.connect(self._tilted)
        self._image.changed.connect(self.refresh)
        self._viewer.layers.events.inserted.connect(self.refresh)
        self._viewer.layers.events.removed.connect(self.refresh)
        self._viewer.dims.events.order.connect(self._rolled)

    def _rolled(self, _event: Any) -> None:
        """Hide the lines while the axes are rolled.

        On another plane, napari would draw them across the fibres.
        """
        for line in (layer for layer in self._viewer.layers if "estimate" in notes(layer)):
            line.opacity = 0 if is_rolled(self._viewer) else _OPACITY

    def in_specimen(self) -> dict[str, float]:
        """Return the angle and the elevation of a volume's line, as `restore` takes them."""
        angle = picture_of(self._image.value).angle_in_specimen(self.box.value)
        return {
            "angle": self.box.value if angle is None else angle,
            "elevation": self.elevation.value,
        }

    def _typed(self, angle: float) -> None:
        if (image := self._image.value) is not None:
            self.parent().face_the_plane()
            turn_line(self._viewer, image, angle)

    def _tilted(self, elevation: float) -> None:
        if (image := self._image.value) is not None:
            self._typed(self.box.value)
            tilt_line(self._viewer, image, elevation)

    def _entered(self) -> None:
        """Draw a line when Enter is pressed.

        Typing the 0 that is already there changes nothing, and yet asks for one.
        """
        if self.angle is None:
            self._typed(self.box.value)

    def refresh(self, _event: Any = None) -> None:
        image = self._image.value
        line = None if image is None else find_line(self._viewer, image)
        angle = None if line is None else line_angle(self._viewer, line, image)
        if line is not None:
            line.events.set_data.connect(self.refresh)  # During a drag, too.
            line.events.data.connect(self.refresh)
        by_user = line is not None and angle is not None and angle != notes(line)["estimate"]
        rise = 0 if line is None else notes(line).get("elevation", 0)
        if (angle, by_user, rise) != (self.angle, self.set_by_user, self.elevation.value):
            self.angle, self.set_by_user = angle, by_user
            with self.box.changed.blocked(), self.elevation.changed.blocked():
                self.box.value, self.elevation.value = angle or 0, rise
            self.box.native.setSuffix(_NO_LINE * (angle is None))
            self.changed.emit()


def find_line(viewer: Any, image: Image) -> Shapes | None:
    """Return the topmost line drawn for this image, or for another of the same specimen."""
    lines = (layer for layer in reversed(viewer.layers) if "estimate" in notes(layer))
    return next((line for line in lines if specimen(line) == specimen(image)), None)


def draw_line(viewer: Any, image: Image, angle: float, box: Box, estimated: bool) -> Shapes:
    """Draw `angle` through the middle of the box, in place of the image's earlier line."""
    style = {"edge_color": "yellow", "edge_width": max(min(plane_shape(image)) / 170, 0.5)}
    known = {KEY: {"specimen": specimen(image), "estimate": angle if estimated else None}}
    old = find_line(viewer, image)
    line = viewer.add_shapes(
        [ends_in(box, angle)],
        shape_type="line",
        name=f"{image.name} direction",
        opacity=_OPACITY,
        metadata=known,
        **style,
        **flat_placement(image),
    )
    if old is not None:
        viewer.layers.remove(old)
        line.name = f"{image.name} direction"
    line.mode = "direct"  # Its ends can be dragged at once.
    line.selected_data = {0}
    line.events.data.connect(_keep_newest_soon)
    return line


def ends_in(box: Box, angle: float) -> Array:
    """Return the ends of a line at this angle through the middle of a box."""
    shape, step = np.array([len(each) for each in box]), _step(angle)
    middle = [each.start for each in box] + (shape - 1) / 2
    return middle + np.outer([-0.45, 0.45], step) / np.max(np.abs(step) / shape)


def look_doubtful(line: Shapes) -> None:
    """Make a line thin and grey, since few of the fibres run along it."""
    line.edge_color, line.edge_width = "silver", [each / 2.5 for each in line.edge_width]
    line.current_edge_color = "silver"


def turn_line(viewer: Any, image: Image, angle: float) -> None:
    """Turn the image's line about its middle to this angle. If there is no line, draw one."""
    line = find_line(viewer, image)
    if line is None or (old := _newest(viewer, line, image)) is None:
        draw_line(viewer, image, angle, Box.whole(image), estimated=False)
        return
    length = np.linalg.norm(old[1] - old[0])
    ends = old.mean(axis=0) + np.outer([-0.5, 0.5], _step(angle)) * length
    notes(line)["estimate"] = None  # What is typed counts, even if it is the estimate.
    shown, viewer.dims.ndisplay = viewer.dims.ndisplay, 2  # In 3D, napari cannot edit a 2D shape.
    line.data = [(between(viewer, image, line, ends), "line")]
    viewer.dims.ndisplay = shown


def tilt_line(viewer: Any, image: Image, elevation: float) -> None:
    """Note an elevation on the image's line, which in a volume is the shadow of the direction."""
    if (line := find_line(viewer, image)) is not None:
        notes(line)["elevation"] = elevation
        line.events.set_data()


def line_angle(viewer: Any, line: Shapes, image: Image) -> float | None:
    """Return a line's angle on the image's pixel grid.

    It is rounded, since napari keeps vertices in float32.
    """
    ends = _newest(viewer, line, image)
    return None if ends is None else round(wrap_angle(round(_angle(ends[1] - ends[0]), 2)), 2)


def describe_angle(viewer: Any, angle: float, image: Image) -> str:
    """Return the angle, and what it looks like where the layer is rotated or its pixels are not
    square.
    """
    seen = _angle(np.subtract(*to_world(viewer, image, [_step(angle), np.zeros(2)])))
    if abs(wrap_angle(seen - angle)) < 0.05:
        return f"{angle:.1f}°"
    return f"{angle:.1f}° on the pixel grid, {seen:.1f}° as shown"


def _newest(viewer: Any, line: Shapes, image: Image) -> Array | None:
    lines = (
        ends for ends in reversed(shapes_on(viewer, image, line, "line")) if np.ptp(ends, 0).any()
    )
    return next(lines, None)


def _keep_newest_soon(event: Any) -> None:
    """Let a line that is redrawn take the old one's place, once napari has finished with it."""
    line = event.source

    def keep_newest() -> None:
        lines = [n for n, kind in enumerate(line.shape_type) if kind == "line"]
        if lines[:-1]:
            line.remove(lines[:-1])

    if event.action == "added":
        QTimer.singleShot(0, keep_newest)


def _step(angle: float) -> Array:
    """Return one pixel's length along `angle`, as (rows, columns)."""
    return np.array([-math.sin(math.radians(angle)), math.cos(math.radians(angle))])


def _angle(step: Array) -> float:
    return wrap_angle(math.degrees(math.atan2(-step[-2], step[-1])))
