"""The Direction widget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, get_args

import numpy as np
from magicgui.widgets import CheckBox

from napari_dtgv.core.checks import Array
from napari_dtgv.direction.estimate import Direction, Estimator
from napari_dtgv.direction.field import FieldMethod
from napari_dtgv.reports import report
from napari_dtgv.viewer.controls import Fold, breathe, file_to_write, form, menu, row
from napari_dtgv.viewer.direction import findings
from napari_dtgv.viewer.direction.alignment import NO_OUTLINE, WHOLE, AlignmentTable, region_layers
from napari_dtgv.viewer.direction.area import Area, draw_in_3d
from napari_dtgv.viewer.direction.plots import ColourKey, ScorePlot, VotesPlot
from napari_dtgv.viewer.direction.regions import regions_of
from napari_dtgv.viewer.direction.stripes import StripesFold
from napari_dtgv.viewer.folders import FoldersJob
from napari_dtgv.viewer.job import JobWork
from napari_dtgv.viewer.layers import fingerprint, picture_of
from napari_dtgv.viewer.line import (
    AngleControl,
    describe_angle,
    draw_line,
    ends_in,
    find_line,
    look_doubtful,
)
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import add_aid, add_flat_line, add_vectors, remove_aid
from napari_dtgv.viewer.planes import CURRENT, THIS_VOLUME, Planes
from napari_dtgv.viewer.region import add_box_layer
from napari_dtgv.viewer.wording import for_the_window

_LEFT_OUT_LIMITS = 0, 1.5  # The mask of what was left out is 1, and so a muted red.


class DirectionWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Estimate", "Find the direction, and draw it as a line.")
        self.method = menu(
            "Method",
            get_args(Estimator),
            "auto finds the direction of most of the fibres, and spectrum that of the straightest.",
        )
        self.planes, self.angle = Planes(self, [THIS_VOLUME, CURRENT]), AngleControl(self)
        self.region = menu(
            "Region",
            lambda _: [(WHOLE, WHOLE), *region_layers(self.viewer)],
            "Every button keeps to the labels or the shapes of this layer.",
        )
        self.corrections = CheckBox(
            text="Corrections",
            value=True,
            tooltip="Leave out bars, text, hot pixels, stripes, seams and flicker.",
        )
        self.local_method = menu(
            "Method",
            get_args(FieldMethod),
            "tensor is the usual way, and dpe follows finer detail.",
        )
        self.plot, self.votes = ScorePlot(self.viewer), VotesPlot(self.viewer)
        self.key = ColourKey(self.viewer)
        self._plotted: Any = None
        """What the curves were measured on."""
        self._found: dict[Estimator, Direction] = {}
        self._shares: Array | None = None
        self._drawn: Any = None
        """The layer that Draw a region made, and empties when it is pressed again."""

        act = self.job_button
        self.redraw = act("Redraw line", "Then drag along the fibres.", self._redraw)
        self.draw = act(
            "Draw a region", "Then drag a rectangle over the part to measure.", self._draw_region
        )
        self.compare = act("All methods", "Plot the scores of all methods.", self._compare)
        self.hough = act(
            "Hough figure",
            "Show the edges that the method hough counts, by their angle.",
            self._hough,
        )
        self.map = act("Map", "Add the direction of each place, in lines and colours.", self._map)
        self.export = act("Export CSV…", "Save the histogram and the scores.", self._export)
        self._forms = form(self.method, self.corrections), form(self.local_method)
        self.by_eye = Fold(
            "Check by eye",
            "Draw the line yourself, and see what each method sees.",
            self._forms[0].native,
            row(self.redraw, self.compare, self.hough),
            self.votes,
        )
        self.local = Fold(
            "Local directions",
            "For fibres that curve, or run many ways.",
            self._forms[1].native,
            row(self.map, self.export),
            self.key,
        )
        self.alignment = AlignmentTable(
            self, self.planes, self.region, self.corrections, self._measure
        )
        self.folders = FoldersJob(self, "alignment.csv", self.alignment.study, has_outlines=True)
        self.stripes = StripesFold(self, self.angle)
        folds = self.alignment, self.stripes, self.local, self.by_eye, self.folders
        controls = [*self.planes.controls, self.region, self.angle.box, self.angle.elevation]
        self.lay_out(controls, self.plot, *folds)
        self.buttons.layout().addWidget(self.draw)
        self.planes.changed.connect(self._show_relevant)
        self.angle.changed.connect(self._line_changed)
        self.image.changed.connect(self._image_changed)
        for each in (self.alignment.outline, self.folders.kind):
            each.changed.connect(self._show_bands)
        self._show_bands()
        self.planes.start_anew()
        self.angle.refresh()

    def _show_bands(self) -> None:
        """Show the bands only where an outline is measured against, in the image or in folders."""
        has_outline = self.alignment.outline.value != NO_OUTLINE
        self.alignment.bands.visible = has_outline or self.folders.kind.value == "outline"

    def _show_relevant(self) -> None:
        """Hide the controls that choose or compare methods where the image is a volume, which has
        only one.
        """
        in_3d = self.angle.elevation.visible = self.planes.in_3d
        self.method.visible = self.local_method.visible = not in_3d
        for each in (self.compare, self.hough, self.export):
            each.setVisible(not in_3d)

    def layers_changed(self, _event: Any = None) -> None:
        super().layers_changed()
        self.alignment.outline.reset_choices()

    def _image_changed(self) -> None:
        self.planes.start_anew()
        self._plot(None, {})
        self.status.clear()
        self._line_changed()

    def _line_changed(self) -> None:
        self.plot.show_line(self.angle.angle)
        if self.angle.angle is not None and self.angle.set_by_user:
            angle = describe_angle(self.viewer, self.angle.angle, self.image.value)
            self.status.setText(f"{angle}, set by you")

    def _area(self) -> Area:
        image = self.image.value
        picture = self.planes.whole()
        if self.planes.in_3d:
            self.planes.voxel()  # It asks for what is missing.
        self.face_the_plane()
        regions = regions_of(self.viewer, image, self.region.value)
        return Area.of(image, picture, self.planes.part(), regions, self.corrections.value)

    def _run(
        self, work: JobWork, area: Area | None, show: Callable[[Any], str], status: str
    ) -> None:
        """Start some work. `show` gets its result, and returns what is to be said of it."""
        self.start(partial(findings.checked, work, area), partial(self._ran, area, show), status)

    def _ran(self, area: Area | None, show: Callable[[Any], str], found: findings.Checked) -> None:
        if area and found.left_out is not None:
            look = {"colormap": "red", "blending": "additive", "contrast_limits": _LEFT_OUT_LIMITS}
            mask = area.shaped(found.left_out.astype(np.uint8))
            add_aid(self.viewer, area.image, mask, "left out", area.part, rgb=False, **look)
            breathe()
        elif area:
            remove_aid(self.viewer, area.image, "left out")
        warnings = (f"Warning: {for_the_window(each)}" for each in found.warnings)
        self.say("\n".join([show(found.result), *warnings]))

    def _measure(self, work: JobWork, show: Callable[[Any], str]) -> None:
        """Measure all planes, and show what was left out of the one on the screen."""
        area = None
        with suppress(ValueError):  # The regions may lie on other planes.
            area = self._area()
        self._run(work, area, show, "Measuring…")

    def _plot(
        self, area: Area | None, found: dict[Estimator, Direction], shares: Array | None = None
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
            work: JobWork = partial(findings.direction_in_3d, area)
            self._run(work, area, partial(self._estimated_in_3d, area), "Estimating…")
        else:
            work = partial(findings.directions, area, [self.method.value])
            self._run(work, area, partial(self._estimated, area), "Estimating…")

    def _estimated_in_3d(self, area: Area, direction: Direction) -> str:
        draw_in_3d(self.viewer, area, direction)
        self._plot(area, {})
        return f"{report.line(direction.angle, direction.elevation)}, {report.verdict(direction)}"

    def _estimated(self, area: Area, found: dict[Estimator, Direction]) -> str:
        (direction,) = found.values()
        remove_aid(self.viewer, area.image, "second direction")
        for family in direction.families[1:]:
            ends = ends_in(area.box, family.angle)
            add_flat_line(self.viewer, area.image, ends, "second direction", "cyan")
            breathe()
        line = draw_line(self.viewer, area.image, direction.angle, area.box, estimated=True)
        if report.is_doubtful(direction) and not direction.families:
            look_doubtful(line)
        self._plot(area, found)
        self.reveal(self.plot)
        angle = describe_angle(self.viewer, direction.angle, area.image)
        return f"{angle}, {report.verdict(direction)}"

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
        if self.region.value == self._drawn:
            self._drawn.data = []
        else:
            self.region.value = self._drawn = add_box_layer(self.viewer, self.image.value, "region")
        self.viewer.layers.selection.active = self.region.value
        self.region.value.mode = "add_rectangle"
        self.say("Drag a rectangle, and then press Estimate, Measure or Map.")

    def _compare(self) -> None:
        area = self._area()
        work = partial(findings.directions, area, get_args(Estimator))
        self._run(work, area, partial(self._compared, area), "Estimating…")

    def _compared(self, area: Area, found: dict[Estimator, Direction]) -> str:
        self._plot(area, found)
        self.reveal(self.plot)
        doubled = np.exp(2j * np.radians([each.angle for each in found.values()]))
        apart = np.degrees(np.abs(np.angle(np.outer(doubled, doubled.conj())))).max() / 2
        return f"The methods differ by up to {apart:.1f}°."

    def _hough(self) -> None:
        area = self._area()
        self._run(partial(findings.hough, area), area, partial(self._voted, area), "Voting…")

    def _voted(self, area: Area, found: findings.Hough) -> str:
        look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)}
        edges = area.shaped(found.edges.astype(np.uint8))
        add_aid(self.viewer, area.image, edges, "Hough edges", area.part, rgb=False, **look)
        self._plot(area, {})
        self.votes.show_votes(found)
        self.reveal(self.votes)
        return f"{found.edges.sum():,} edge pixels voted."

    def _map(self) -> None:
        area = self._area()
        if self.planes.in_3d:
            work: JobWork = partial(findings.vectors_in_3d, area)
            self._run(work, area, partial(self._mapped_in_3d, area), "Mapping…")
        else:
            work = partial(findings.local, area, self.local_method.value)
            self._run(work, area, partial(self._mapped, area), "Mapping…")

    def _mapped_in_3d(self, area: Area, found: tuple[Array, Array]) -> str:
        vectors, colours = area.in_layer(found[0]), found[1]
        add_vectors(self.viewer, area.image, vectors, "local directions", area.part, colours)
        self.key.show_for_a_volume()
        self.reveal(self.key)
        return "A longer line means a clearer direction. napari's 3D view shows them all."

    def _mapped(self, area: Area, found: findings.DirectionMap) -> str:
        colours = area.shaped(found.colours)
        add_aid(self.viewer, area.image, colours, "direction colours", area.part, rgb=True)
        breathe()
        vectors = area.in_layer(found.vectors)
        add_vectors(self.viewer, area.image, vectors, "local directions", area.part, "white")
        self._plot(area, {}, found.shares)
        self.key.show_for_a_plane()
        self.reveal(self.key)
        return "A longer line and a purer colour mean a clearer direction."

    def _export(self) -> None:
        area = self._area()
        if path := file_to_write(self, "Export the angles", "angles.csv", "CSV (*.csv)"):
            methods = list(dict.fromkeys([self.method.value, *self._found]))
            work = partial(findings.export, area, methods, self.local_method.value, path)
            self._run(work, area, lambda _: f"Saved {path.name}.", "Measuring…")
