"""The Direction widget."""

from collections.abc import Generator
from functools import partial
from typing import Any, get_args

from napari.layers import Image

from napari_dtgv.direction.estimate import Direction, Method, estimate_direction
from napari_dtgv.imaging.picture import Picture
from napari_dtgv.pipeline import report
from napari_dtgv.viewer.layers import current_plane, picture_of
from napari_dtgv.viewer.line import describe_angle, draw_line, find_line, line_angle, set_by_user
from napari_dtgv.viewer.panel import Panel, menu


class DirectionWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Estimate")
        self.method = menu("Method", get_args(Method), "spectrum bears the most noise and blur.")
        self.lay_out(self.method)
        self.layout().addStretch()

    def begin(self) -> None:
        picture = picture_of(self.image.value)
        plane = picture.part(current_plane(self.viewer, self.image.value, picture))
        work = partial(_estimate, plane, self.method.value)
        self.start(work, partial(self._draw, self.image.value), "Estimating…")

    def _draw(self, image: Image, direction: Direction) -> None:
        draw_line(self.viewer, image, direction.angle).events.data.connect(self._line_moved)
        self.status.setText(
            f"{describe_angle(direction.angle, image)}, {report.verdict(direction)}"
        )

    def _line_moved(self, _event: Any) -> None:
        image = self.image.value
        line = None if image is None else find_line(self.viewer, image)
        if line is not None and set_by_user(line, image):
            self.status.setText(
                f"{describe_angle(line_angle(line, image) or 0, image)}, set by you"
            )


def _estimate(picture: Picture, method: Method) -> Generator[None, None, Direction]:
    yield
    return estimate_direction(picture.light, method, channel_axis=picture.channel_axis)
