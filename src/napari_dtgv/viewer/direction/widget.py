"""The Direction widget."""

from functools import partial
from typing import Any, get_args

import numpy as np
from napari.layers import Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.direction.estimate import Direction, Method
from napari_dtgv.direction.field import FieldMethod
from napari_dtgv.pipeline import report
from napari_dtgv.viewer.controls import Fold, breathe, file_to_write, form, menu, row
from napari_dtgv.viewer.direction import findings
from napari_dtgv.viewer.direction.alignment import AlignmentTable
from napari_dtgv.viewer.direction.area import Area, draw_in_3d
from napari_dtgv.viewer.direction.plots import ColourKey, ScorePlot, VotesPlot
from napari_dtgv.viewer.job import Work
from napari_dtgv.viewer.layers import fingerprint, is_aid, picture_of
from napari_dtgv.viewer.line import AngleControl, describe_angle, draw_line, find_line
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import add_aid, add_vectors
from napari_dtgv.viewer.planes import CURRENT, THIS_VOLUME, Planes
from napari_dtgv.viewer.region import Box, add_box_layer, drawn_box

WHOLE = "The whole plane"


class DirectionWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Estimate", "Find the direction, and draw it as a line.")
        self.method = menu(
            "Method",
            get_args(Method),
            "How the direction is found. spectrum bears the most noise and blur.",
        )
        self.planes, self.angle = Planes(self, [THIS_VOLUME, CURRENT]), AngleControl(self)
        self.region = menu("Inside", self._regions, "The plane, or a layer's newest rectangle.")
        self.local_method = menu(
            "Method",
            get_args(FieldMethod),
            "tensor is the usual way, and dpe follows finer detail.",
        )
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
        self.hough = act(
            "Hough figure",
            "Show the edges that the method hough counts, by their angle.",
            self._hough,
        )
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
        self.alignment = AlignmentTable(self)
        controls = [*self.planes.controls, self.method, self.angle.box, self.angle.elevation]
        self.lay_out(controls, self.plot, self.alignment, self.by_eye, self.inside, self.local)
        self.planes.changed.connect(self._show_relevant)
        self.angle.changed.connect(self._line_changed)
        self.image.changed.connect(self._image_changed)
        self.region.changed.connect(self._region_changed)
        self.planes.start_anew()
        self.angle.refresh()

    def _show_relevant(self) -> None:
        """Hide the controls that choose or compare methods where the image is a volume, which has
        only one.
        """
        in_3d = self.angle.elevation.visible = self.planes.in_3d
        self.method.visible = self.local_method.visible = not in_3d
        for each in (self.compare, self.hough, self.export):
            each.setVisible(not in_3d)

    def _regions(self, _: Any) -> list[tuple[str, Any]]:
        shapes = [layer for layer in reversed(self.viewer.layers) if isinstance(layer, Shapes)]
        return [(WHOLE, WHOLE), *((each.name, each) for each in shapes if not is_aid(each))]

    def layers_changed(self, _event: Any = None) -> None:
        super().layers_changed()
        self.region.reset_choices()
        self.alignment.regions.reset_choices()

    def _region_changed(self) -> None:
        self.inside.summarise("" if self.region.value == WHOLE else "inside a rectangle")

    def _image_changed(self) -> None:
        self.planes.start_anew()
        self._plot(None, {})
        self.status.clear()
        self._line_changed()

    def _line_changed(self) -> None:
        self.plot.show_line(self.angle.angle)
        if self.angle.angle is not None and self.angle.set_by_user:
            self.status.setText(f"{describe_angle(self.angle.angle, self.image.value)}, set by you")

    def _area(self) -> Area:
        image = self.image.value
        picture = self.planes.whole()
        if self.planes.in_3d:
            self.planes.voxel()  # It asks for what is missing.
        self.face_the_plane()
        whole = self.region.value == WHOLE
        box = Box.whole(image) if whole else drawn_box(image, self.region.value)
        part = box.within(self.planes.part())
        return Area(image, box, part, picture.part(part))

    def _plot(
        self, area: Area | None, found: dict[Method, Direction], shares: Array | None = None
    ) -> None:
        """Add what was found to the plot. Earlier curves stay if they are of the same pixels."""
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
        if self.planes.in_3d:
            work: Work = partial(findings.direction_in_3d, area.picture)
            self.start(work, partial(self._estimated_in_3d, area), "Estimating…")
        else:
            work = partial(findings.directions, area.picture, [self.method.value])
            self.start(work, partial(self._estimated, area), "Estimating…")

    def _estimated_in_3d(self, area: Area, direction: Direction) -> None:
        draw_in_3d(self.viewer, area, direction)
        self._plot(area, {})
        line = report.line(direction.angle, direction.elevation)
        self.say(f"{line}, {report.verdict(direction)}")

    def _estimated(self, area: Area, found: dict[Method, Direction]) -> None:
        (direction,) = found.values()
        draw_line(self.viewer, area.image, direction.angle, area.box, estimated=True)
        self._plot(area, found)
        angle = describe_angle(direction.angle, area.image)
        self.status.setText(f"{angle}, {report.verdict(direction)}")
        self.reveal(self.plot)

    def _redraw(self) -> None:
        area, self.viewer.dims.ndisplay = self._area(), 2
        if (line := find_line(self.viewer, area.image)) is None:
            line = draw_line(self.viewer, area.image, 0, area.box, estimated=False)
            line.data = []
        self.viewer.layers.selection.active = line
        line.visible, line.mode = True, "add_line"
        self.say("Drag along the fibres.")

    def _draw_region(self) -> None:
        picture_of(self.image.value)
        self.viewer.dims.ndisplay = 2
        if self.region.value == WHOLE:
            self.region.value = add_box_layer(self.viewer, self.image.value, "region")
        self.viewer.layers.selection.active = self.region.value
        self.region.value.mode = "add_rectangle"
        self.say("Drag a rectangle, and then press Estimate.")

    def _compare(self) -> None:
        area = self._area()
        work = partial(findings.directions, area.picture, get_args(Method))
        self.start(work, partial(self._compared, area), "Estimating…")

    def _compared(self, area: Area, found: dict[Method, Direction]) -> None:
        self._plot(area, found)
        doubled = np.exp(2j * np.radians([each.angle for each in found.values()]))
        apart = np.degrees(np.abs(np.angle(np.outer(doubled, doubled.conj())))).max() / 2
        self.status.setText(f"The three methods differ by up to {apart:.1f}°.")
        self.reveal(self.plot)

    def _hough(self) -> None:
        area = self._area()
        self.start(partial(findings.hough, area.picture), partial(self._voted, area), "Voting…")

    def _voted(self, area: Area, found: findings.Hough) -> None:
        look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)}
        edges = area.shaped(found.edges.astype(np.uint8))
        add_aid(self.viewer, area.image, edges, "Hough edges", area.part, rgb=False, **look)
        self._plot(area, {})
        self.votes.show_votes(found)
        self.status.setText(f"{found.edges.sum():,} edge pixels voted.")
        self.reveal(self.votes)

    def _map(self) -> None:
        area = self._area()
        if self.planes.in_3d:
            work: Work = partial(findings.vectors_in_3d, area.picture)
            self.start(work, partial(self._mapped_in_3d, area), "Mapping…")
        else:
            work = partial(findings.local, area.picture, self.local_method.value)
            self.start(work, partial(self._mapped, area), "Mapping…")

    def _mapped_in_3d(self, area: Area, vectors: Array) -> None:
        vectors = area.in_layer(vectors)
        add_vectors(self.viewer, area.image, vectors, "local directions", area.part, "cyan")
        self.say("A longer line means a clearer direction. napari's 3D view shows them all.")

    def _mapped(self, area: Area, found: findings.Local) -> None:
        colours = area.shaped(found.colours)
        add_aid(self.viewer, area.image, colours, "direction colours", area.part, rgb=True)
        breathe()
        vectors = area.in_layer(found.vectors)
        add_vectors(self.viewer, area.image, vectors, "local directions", area.part, "white")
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
