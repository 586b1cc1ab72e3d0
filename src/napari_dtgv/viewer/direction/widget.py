"""The Direction widget."""

from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
from napari.layers import Image, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.estimate import Direction, Method
from napari_dtgv.direction.field import FieldMethod
from napari_dtgv.pipeline import report
from napari_dtgv.viewer.controls import Fold, file_to_write, form, menu, row
from napari_dtgv.viewer.direction import findings
from napari_dtgv.viewer.direction.plots import ColourKey, ScorePlot, VotesPlot
from napari_dtgv.viewer.layers import current_plane, fingerprint, picture_of
from napari_dtgv.viewer.line import AngleControl, describe_angle, draw_line, find_line
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import add_aid, add_vectors
from napari_dtgv.viewer.region import Box, add_box_layer, drawn_box

WHOLE = "The whole plane"


class _Area(NamedTuple):
    """The pixels that a job looks at."""

    image: Image
    box: Box
    part: tuple[slice, ...]
    picture: Picture

    def shaped(self, plane: Array) -> Array:
        """With the image's leading axes, each one long."""
        return plane[(None,) * (self.image.ndim - 2)]


class DirectionWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Estimate", "Find the direction, and draw it as a line.")
        self.method = menu("Method", get_args(Method), "spectrum bears the most noise and blur.")
        self.angle = AngleControl(self)
        self.region = menu("Inside", self._regions, "The plane, or a layer's newest rectangle.")
        self.local_method = menu("Method", get_args(FieldMethod), "dpe follows finer detail.")
        self.plot, self.votes = ScorePlot(self.viewer), VotesPlot(self.viewer)
        self.key = ColourKey(self.viewer)
        self._plotted: Any = None
        """What the curves were measured on."""
        self._found: dict[Method, Direction] = {}
        self._shares: Array | None = None

        act = self.job_button
        self.redraw = act("Redraw line", "Then drag along the fibres.", self._redraw)
        self.draw = act(
            "Draw", "Then drag a rectangle over the part to measure.", self._draw_region
        )
        self.compare = act("All methods", "Plot the scores of all three methods.", self._compare)
        self.hough = act("Hough figure", "Show the edges that vote, and the votes.", self._hough)
        self.map = act("Map", "Add the direction of each place, in lines and colours.", self._map)
        self.export = act("Export CSV…", "Save the histogram and the scores.", self._export)
        self._forms = form(self.region), form(self.local_method)
        self.by_eye = Fold(
            "Check by eye",
            "Draw the line yourself, and see what each method sees.",
            row(self.redraw, self.compare, self.hough),
            self.votes,
        )
        self.inside = Fold(
            "Region", "Measure inside a rectangle.", row(self._forms[0].native, self.draw)
        )
        self.local = Fold(
            "Local directions",
            "For fibres that curve, or run many ways.",
            self._forms[1].native,
            row(self.map, self.export),
            self.key,
        )
        self.lay_out([self.method, self.angle.box], self.plot, self.by_eye, self.inside, self.local)
        self.angle.changed.connect(self._line_changed)
        self.image.changed.connect(self._image_changed)
        self.region.changed.connect(self._region_changed)
        self.angle.refresh()

    def _regions(self, _: Any) -> list[tuple[str, Any]]:
        shapes = [layer for layer in reversed(self.viewer.layers) if isinstance(layer, Shapes)]
        return [(WHOLE, WHOLE), *((layer.name, layer) for layer in shapes)]

    def layers_changed(self, _event: Any = None) -> None:
        super().layers_changed()
        self.region.reset_choices()

    def _region_changed(self) -> None:
        self.inside.summarise("" if self.region.value == WHOLE else "inside a rectangle")

    def _image_changed(self) -> None:
        self._plot(None, {})
        self.status.clear()
        self._line_changed()

    def _line_changed(self) -> None:
        self.plot.show_line(self.angle.angle)
        if self.angle.angle is not None and self.angle.set_by_user:
            self.status.setText(f"{describe_angle(self.angle.angle, self.image.value)}, set by you")

    def _area(self) -> _Area:
        image = self.image.value
        picture = picture_of(image)
        whole = self.region.value == WHOLE
        box = Box.whole(image) if whole else drawn_box(image, self.region.value)
        part = box.within(current_plane(self.viewer, image, picture))
        return _Area(image, box, part, picture.part(part))

    def _plot(
        self, area: _Area | None, found: dict[Method, Direction], shares: Array | None = None
    ) -> None:
        """Curves of the same pixels stay."""
        if area is not None and area.image != self.image.value:
            return
        plotted = area and (fingerprint(area.image), area.part)
        if plotted != self._plotted:
            self._plotted, self._found, self._shares = plotted, {}, None
            self.votes.hide()
        self._found |= found
        self._shares = self._shares if shares is None else shares
        self.plot.show_scores(self._found, self._shares)
        self.plot.show_line(self.angle.angle)

    def begin(self) -> None:
        area = self._area()
        work = partial(findings.directions, area.picture, [self.method.value])
        self.start(work, partial(self._estimated, area), "Estimating…")

    def _estimated(self, area: _Area, found: dict[Method, Direction]) -> None:
        (direction,) = found.values()
        draw_line(self.viewer, area.image, direction.angle, area.box, estimated=True)
        self._plot(area, found)
        angle = describe_angle(direction.angle, area.image)
        self.status.setText(f"{angle}, {report.verdict(direction)}")
        self.reveal(self.plot, self.status)

    def _redraw(self) -> None:
        area = self._area()
        if (line := find_line(self.viewer, area.image)) is None:
            line = draw_line(self.viewer, area.image, 0, area.box, estimated=False)
            line.data = []
        self.viewer.layers.selection.active = line
        line.visible, line.mode = True, "add_line"
        self.say("Drag along the fibres.")

    def _draw_region(self) -> None:
        picture_of(self.image.value)
        if self.region.value == WHOLE:
            self.region.value = add_box_layer(self.viewer, self.image.value, "region")
        self.viewer.layers.selection.active = self.region.value
        self.region.value.mode = "add_rectangle"
        self.say("Drag a rectangle, and then press Estimate.")

    def _compare(self) -> None:
        area = self._area()
        work = partial(findings.directions, area.picture, get_args(Method))
        self.start(work, partial(self._compared, area), "Estimating…")

    def _compared(self, area: _Area, found: dict[Method, Direction]) -> None:
        self._plot(area, found)
        doubled = np.exp(2j * np.radians([each.angle for each in found.values()]))
        apart = np.degrees(np.abs(np.angle(np.outer(doubled, doubled.conj())))).max() / 2
        self.status.setText(f"The three methods differ by up to {apart:.1f}°.")
        self.reveal(self.plot, self.status)

    def _hough(self) -> None:
        area = self._area()
        self.start(partial(findings.hough, area.picture), partial(self._voted, area), "Voting…")

    def _voted(self, area: _Area, found: findings.Hough) -> None:
        look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)}
        edges = area.shaped(found.edges.astype(np.uint8))
        add_aid(self.viewer, area.image, edges, "Hough edges", area.part, rgb=False, **look)
        self._plot(area, {})
        self.votes.show_votes(found)
        self.status.setText(f"{found.edges.sum():,} edge pixels voted.")
        self.reveal(self.votes)

    def _map(self) -> None:
        area = self._area()
        work = partial(findings.local, area.picture, self.local_method.value)
        self.start(work, partial(self._mapped, area), "Mapping…")

    def _mapped(self, area: _Area, found: findings.Local) -> None:
        colours = area.shaped(found.colours)
        add_aid(self.viewer, area.image, colours, "direction colours", area.part, rgb=True)
        add_vectors(self.viewer, area.image, found.vectors, "local directions", area.part)
        self._plot(area, {}, found.shares)
        self.key.show()
        self.status.setText("A longer line and a purer colour mean a clearer direction.")
        self.reveal(self.key)

    def _export(self) -> None:
        area = self._area()
        if path := file_to_write(self, "Export the angles", "angles.csv", "CSV (*.csv)"):
            methods = list(dict.fromkeys([self.method.value, *self._found]))
            work = partial(findings.export, area.picture, methods, self.local_method.value, path)
            self.start(work, lambda _: self.say(f"Saved {path.name}."), "Measuring…")
