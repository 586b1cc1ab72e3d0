"""A result beside its source: a curtain, a profile, and a figure with its methods."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QApplication, QPlainTextEdit, QSlider, QVBoxLayout, QWidget

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.viewer.controls import (
    PlainLabel,
    breathe,
    button,
    delay,
    file_to_write,
    menu,
    row,
    tick_box,
)
from napari_dtgv.viewer.coordinates import at_sliders
from napari_dtgv.viewer.layers import channel_name, is_rolled, picture_of, plane_shape
from napari_dtgv.viewer.panel import Panel, in_words
from napari_dtgv.viewer.placing import Slices, add_flat_line
from napari_dtgv.viewer.region import box_on_screen, shapes_on
from napari_dtgv.viewer.restore.curtain import Curtain
from napari_dtgv.viewer.restore.figure import FORMATS, Layout, export_figure
from napari_dtgv.viewer.restore.pair import Look, Pair, Profiles, profiles
from napari_dtgv.viewer.restore.plots import ProfilePlot
from napari_dtgv.viewer.restore.runs import Run, RunTable
from napari_dtgv.viewer.restore.sections import ACROSS, Sections, View, cut, volumes_of
from napari_dtgv.viewer.watcher import Watcher

_KINDS = "PDF, SVG, PNG or TIFF (*.pdf *.svg *.png *.tif *.tiff)"
_AXES = {"T": "frame", "C": "channel", "Q": "plane"}


class BeforeAfter(QWidget):
    """The controls that set a result beside its source.

    They show the run that is chosen in the table, or else the newest.
    """

    def __init__(self, panel: Panel, table: RunTable) -> None:
        super().__init__()
        self._panel, self._viewer, self._table = panel, panel.viewer, table
        draw = partial(panel.attempt, self._update)
        self.curtain_button = button(
            "Curtain", "Drag across the image: the source is on the left.", draw
        )
        self.profile_button = button(
            "Profile", "Plot both along a line. Drag it across one fibre for its width.", draw
        )
        self.figure = panel.job_button(
            "Figure…", "Save what the screen shows, and copy a methods paragraph.", self._export
        )
        self.inset = tick_box("Inset", "A figure shows the whole plane, and the view as its inset.")
        self.apart = tick_box("Channels apart", "A figure has a row for each channel too.")
        self.view = menu("View", list(ACROSS), "The plane in which a z stack is compared.")
        self.projected = tick_box("Maximum", "Show the brightest voxel along the third axis.")
        self.place = QSlider(Qt.Orientation.Horizontal)
        self.place.setToolTip("Where the section cuts the stack.")
        self.plot, self.widths = ProfilePlot(self._viewer), PlainLabel()
        self.methods = QPlainTextEdit()
        self.methods.setToolTip("What was done, and the papers to cite.")
        self.methods.setReadOnly(True)
        self.methods.setFixedHeight(130)
        self._views = row(self.view.native, self.projected, self.place)
        layout, buttons = QVBoxLayout(self), (self.curtain_button, self.profile_button, self.figure)
        layout.setContentsMargins(0, 0, 0, 0)
        for each in (
            row(*buttons),
            row(self.inset, self.apart),
            self._views,
            self.plot,
            self.widths,
            self.methods,
        ):
            layout.addWidget(each)
        for each in (self._views, self.apart, self.widths, self.methods, self.place):
            each.hide()
        self.curtain: Curtain | None = None
        self.line: Shapes | None = None
        self.sections: Sections | None = None
        self._run: Run | None = None
        self._watcher, self._cutter = Watcher(self), Watcher(self)
        self._plotting, self._ending = delay(self, self._plot), delay(self, self._switch_off)
        self._cutting = delay(self, partial(panel.attempt, self._cut))
        for each in (self.curtain_button, self.profile_button):
            each.setCheckable(True)
        for watcher in (self._watcher, self._cutter):
            watcher.failed.connect(lambda error: panel.say(in_words(error)))
        for signal in (self.view.changed, self.projected.toggled):
            signal.connect(self._view_changed)
        self.place.valueChanged.connect(self._moved)
        self._viewer.layers.events.removed.connect(self._removed)
        self._viewer.dims.events.point.connect(self._moved)
        panel.closed.connect(self.close_soon)
        table.chose.connect(self._run_changed)

    def close_soon(self, *_: Any) -> None:
        """Remove the curtain, the profile and any section shortly.

        At this moment napari may be removing a layer, or closing.
        """
        self._watcher.drop()
        self._cutter.drop()
        self._ending.start(0)

    def _run_changed(self) -> None:
        """Follow the chosen run, so that nothing of another one stays on the screen."""
        run = self._table.chosen
        self._views.setVisible(self._volumes_shape(run) is not None)
        self.apart.setVisible(run is not None and len(run.results) > 1)
        self.methods.setPlainText(run.methods() if run else "")
        self.methods.setVisible(not self.methods.isHidden() and run is not None)
        if self._run is not None and self._run is not run:
            self.close_soon()

    def _volumes_shape(self, run: Run | None) -> list[int] | None:
        """Return the sides (z, y, x) of a run's result, if it is a z stack."""
        layers = [x for x in self._viewer.layers if run and x.unique_id == run.results[0]]
        if not (run and layers):
            return None
        picture = picture_of(layers[0], in_3d=run.settings.dimensions == 3)
        return None if picture.z_axis is None else list(map(picture.length, "ZYX"))

    def _chosen_view(self, run: Run) -> View:
        is_volume = self._volumes_shape(run) is not None
        return View(self.view.value, self.projected.isChecked()) if is_volume else View()

    def _view_changed(self, *_: Any) -> None:
        if (shape := self._volumes_shape(self._table.chosen)) is not None:
            self.place.setMaximum(shape[ACROSS[self.view.value]] - 1)
            self.place.setValue(self.place.maximum() // 2)
        self.place.setVisible(self.view.value != "xy" and not self.projected.isChecked())
        self._clear()
        self._panel.attempt(self._update)

    def _switch_off(self) -> None:
        for each in (self.curtain_button, self.profile_button):
            each.setChecked(False)
        self._clear()
        with self.view.changed.blocked(), QSignalBlocker(self.projected):
            self.view.value = "xy"
            self.projected.setChecked(False)
        self.place.hide()

    def _removed(self, event: Any) -> None:
        ids = (*self._run.subject.layers, *self._run.results) if self._run else ()
        if event.value in self._own() or event.value.unique_id in ids:
            self.close_soon()

    def _own(self) -> list[Layer]:
        """List the layers that were added here."""
        parts = (each.layers for each in (self.curtain, self.sections) if each)
        return [*(x for layers in parts for x in layers), *[self.line] * (self.line is not None)]

    def _clear(self, curtain: bool = True, line: bool = True, sections: bool = True) -> None:
        """Remove those of the added layers that are named."""
        own, hiding = self._own(), self.sections if sections else None
        self.curtain = None if curtain else self.curtain
        self.line = None if line else self.line
        self.sections = None if sections else self.sections
        if sections:  # No new section may arrive while the window breathes.
            self._cutting.stop()
            self._cutter.drop()
        for layer in own:
            if layer not in self._own() and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
                breathe()
        if hiding:
            hiding.show_the_others()
        self.plot.setVisible(self.line is not None)
        self.widths.setVisible(self.line is not None)
        self._run = self._run if self._own() else None

    def _update(self) -> None:
        """Make the layers agree with the two buttons and the view."""
        has_curtain, has_line = self.curtain_button.isChecked(), self.profile_button.isChecked()
        self._clear(not has_curtain, not has_line, sections=False)
        if (
            not (has_curtain or has_line)
            and (self.view.value, self.projected.isChecked()) == View()
        ):
            return
        try:
            run = self._run or self._table.to_use()
            self._take_rolled_view(run)
            sources, results, part = self._layers(run)
        except ValueError:
            self._switch_off()
            raise
        self._run, self._viewer.dims.ndisplay = run, 2
        if self.sections is None and not self._chosen_view(run).is_napari_own:
            self._cut()  # It comes back here once the sections are shown.
            return
        if has_curtain and self.curtain is None:
            self.curtain = Curtain(self._viewer, sources, results, part, run.moves_light)
            scaled = " Each side has its own contrast." * run.moves_light
            self._panel.say(
                run.said_after(f"Drag across the image. The source is on the left.{scaled}")
            )
            breathe()
        if self.profile_button.isChecked() and self.line is None:
            self._draw_line(results[0])

    def _take_rolled_view(self, run: Run) -> None:
        """Where napari's axes were rolled to xz or yz, compare in that plane."""
        dims = self._viewer.dims
        if is_rolled(self._viewer) and self._volumes_shape(run) is not None:
            name = "xz" if dims.ndim - 1 in dims.order[-2:] else "yz"
            dims.order = tuple(range(dims.ndim))
            self.view.value = name

    def _layers(self, run: Run) -> tuple[list[Image], list[Image], Slices]:
        """Return the sources and the results as they are shown, and the part that was restored."""
        sources, results = run.sources_in(self._viewer), run.results_in(self._viewer)
        if len(sources) != len(results) or sources[0].ndim != results[0].ndim:
            raise Refusal(
                "bad_selection", "The result's file has other axes than its source: open both anew."
            )
        self._panel.face_the_plane()
        if self.sections:
            return self.sections.sources, self.sections.results, ()
        return sources, results, run.subject.part

    def _cut(self) -> None:
        if (run := self._run) is None or self._ending.isActive():
            return
        layers = run.sources_in(self._viewer), run.results_in(self._viewer)
        volumes = volumes_of(self._viewer, *layers, run.subject.part)
        work = partial(cut, volumes, view := self._chosen_view(run), self.place.value())
        self._cutter.start(work, partial(self._show_sections, run, view))

    def _show_sections(self, run: Run, view: View, planes: list[Array]) -> None:
        if view != self._chosen_view(run) or run is not self._run:
            return
        if self.sections is None:
            like = [*run.sources_in(self._viewer), *run.results_in(self._viewer)]
            voxel = run.settings.spacing or picture_of(like[-1]).voxel or (1, 1, 1)
            self.sections = Sections(self._viewer, like, planes, view, voxel, run.moves_light)
            self._update()
            return
        self.sections.show(planes)
        if self.curtain:
            self.curtain.refresh()
        self._plotting.start(0)

    def _draw_line(self, result: Image) -> None:
        ends = np.rint([[0.5, 0.25], [0.5, 0.75]] * np.subtract(plane_shape(result), 1))
        self.line = add_flat_line(self._viewer, result, ends, "profile", "orange")
        self.line.mode, self.line.selected_data = "direct", {0}
        for event in (self.line.events.set_data, self.line.events.data):
            event.connect(self._line_moved)
        self._line_moved()
        self._panel.reveal(self)

    def _moved(self, _event: Any = None) -> None:
        (self._cutting if self.sections else self._plotting).start(0)

    def _line_moved(self, _event: Any = None) -> None:
        self._plotting.start(0)

    def _plot(self) -> None:
        if self.line is None or self._run is None or self._ending.isActive():
            return
        sections, run = self.sections, self._run
        sources = sections.sources if sections else run.sources_in(self._viewer)
        results = sections.results if sections else run.results_in(self._viewer)
        if lines := shapes_on(self._viewer, results[0], self.line, "line"):
            part = () if sections else run.subject.part
            pair = Pair.on_screen(self._viewer, sources, results, part)
            self._watcher.start(partial(profiles, pair, lines[-1]), self._show_profiles)

    def _show_profiles(self, found: Profiles) -> None:
        if self.line is not None:
            self.plot.show_profiles(found)
            self.widths.setText(found.widths_in_words())
            self.widths.show()

    def _export(self) -> None:
        run = self._table.to_use()
        if self.sections is None and not self._chosen_view(run).is_napari_own:
            raise Refusal(
                "bad_selection", "The section is still being read: press Figure… again in a moment."
            )
        pair, layout, place = self._on_screen(run)
        text = run.methods(f"{place} {layout.caption(pair)}".strip())
        if path := file_to_write(self, "Export the figure", "figure.pdf", _KINDS):
            if path.suffix.lower() not in FORMATS and (path := Path(f"{path}.pdf")).exists():
                raise Refusal(
                    "bad_selection", f"{path.name} exists: type its whole name to replace it."
                )
            work = partial(export_figure, pair, layout, path, text)
            self._panel.start(work, partial(self._exported, run, text), "Exporting…")

    def _on_screen(self, run: Run) -> tuple[Pair, Layout, str]:
        """Return what the screen shows of a run, and a sentence that names its plane."""
        sources, results, part = self._layers(run)
        raw = self.curtain.before if self.curtain else sources if run.moves_light else results
        shown = [n for n, each in enumerate(results) if each.visible] or range(len(results))
        names = list(map(channel_name, run.sources_in(self._viewer)))
        sources, results, raw, names = (
            [x[n] for n in shown] for x in (sources, results, raw, names)
        )
        layout = Layout(
            box_on_screen(self._viewer, results[0]), self.inset.isChecked(),
            names if self.apart.isChecked() and names[1:] else (), list(map(Look.of, raw)),
        )  # fmt: skip
        view, source = self._chosen_view(run), run.sources_in(self._viewer)[0]
        axes = zip(picture_of(source).axes, at_sliders(self._viewer, source)[:-2], strict=False)
        at = [(axis, n) for axis, n in axes if view.is_napari_own or axis != "Z"]
        if not (view.is_napari_own or view.is_projected):
            at.append(("ZYX"[ACROSS[view.name]], self.place.value()))
        where = ", ".join(f"{_AXES.get(axis, axis.lower())} {n}" for axis, n in at)
        place = f"{view.in_words()} " + f"It is taken at {where}, counted from 0." * bool(at)
        place = place.replace("It is", "The figure is", view.is_napari_own).strip()
        return Pair.on_screen(self._viewer, sources, results, part), layout, place

    def _exported(self, run: Run, text: str, path: Path) -> None:
        QApplication.clipboard().setText(text)
        self._panel.say(run.said_after(f"Saved {path.name}, and copied its methods paragraph."))
        if run is self._table.chosen:
            self.methods.setPlainText(text)
            self.methods.show()
            self._panel.reveal(self.methods)
