"""The Before and after fold: a curtain, a profile, and a figure with its methods."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes
from qtpy.QtWidgets import QApplication, QPlainTextEdit

from napari_dtgv.pipeline.methods import methods
from napari_dtgv.viewer.controls import Fold, button, delay, file_to_write, row
from napari_dtgv.viewer.layers import plane_shape
from napari_dtgv.viewer.panel import Panel, in_words
from napari_dtgv.viewer.placing import add_flat_line
from napari_dtgv.viewer.region import shapes_on
from napari_dtgv.viewer.restore.curtain import Curtain
from napari_dtgv.viewer.restore.figure import export_figure
from napari_dtgv.viewer.restore.pair import Pair, profiles
from napari_dtgv.viewer.restore.plots import ProfilePlot
from napari_dtgv.viewer.restore.runs import Run, RunTable
from napari_dtgv.viewer.watcher import Watcher


class BeforeAfter(Fold):
    """The fold that sets a result beside its source.

    It shows the run that is chosen in the table, or else the newest.
    """

    def __init__(self, panel: Panel, table: RunTable) -> None:
        super().__init__(
            "Before and after", "See the result beside its source, and export the pair."
        )
        self._panel, self._viewer, self._table = panel, panel.viewer, table
        draw = partial(panel.attempt, self._update)
        self.curtain_button = button(
            "Curtain", "Drag across the image: the source is on the left.", draw
        )
        self.profile_button = button(
            "Profile", "Plot both along a line, whose ends you can drag.", draw
        )
        self.figure = panel.job_button(
            "Figure…", "Save the pair with a scale bar, and copy a methods paragraph.", self._export
        )
        self.plot, self.methods = ProfilePlot(self._viewer), QPlainTextEdit()
        self.methods.setToolTip("What was done, and the papers to cite.")
        self.methods.setReadOnly(True)
        self.methods.setFixedHeight(130)
        self.methods.hide()
        self.hold(
            row(self.curtain_button, self.profile_button, self.figure), self.plot, self.methods
        )
        self.curtain: Curtain | None = None
        self.line: Shapes | None = None
        self._run: Run | None = None
        self._watcher = Watcher(self)
        self._plotting, self._ending = delay(self, self._plot), delay(self, self._switch_off)
        for each in (self.curtain_button, self.profile_button):
            each.setCheckable(True)
        self._watcher.failed.connect(lambda error: panel.say(in_words(error)))
        self._viewer.layers.events.removed.connect(self._removed)
        self._viewer.dims.events.point.connect(self._moved)
        panel.closed.connect(self.close_soon)
        table.cellClicked.connect(self.close_soon)

    def close_soon(self, *_: Any) -> None:
        """Remove the curtain and the profile shortly.

        At this moment napari may be removing a layer, or closing.
        """
        self._watcher.drop()
        self._ending.start(0)

    def _switch_off(self) -> None:
        for each in (self.curtain_button, self.profile_button):
            each.setChecked(False)
        self._update()

    def _removed(self, event: Any) -> None:
        ids = (*self._run.subject.layers, *self._run.results) if self._run else ()
        if event.value in self._own() or event.value.unique_id in ids:
            self.close_soon()

    def _own(self) -> list[Layer]:
        """List the layers that this fold has added."""
        layers = self.curtain.layers if self.curtain else []
        return layers if self.line is None else [*layers, self.line]

    def _update(self) -> None:
        """Make the layers agree with the two buttons."""
        has_curtain, has_line = self.curtain_button.isChecked(), self.profile_button.isChecked()
        own = self._own()
        self.curtain = self.curtain if has_curtain else None
        self.line = self.line if has_line else None
        for layer in own:
            if layer not in self._own() and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        self.plot.setVisible(self.line is not None)
        self._run = self._run if self._own() else None
        if not (has_curtain or has_line):
            return
        try:
            run = self._run or self._table.to_use()
            sources, results = self._layers(run)
        except ValueError:
            self._switch_off()
            raise
        self._run, self._viewer.dims.ndisplay = run, 2
        if has_curtain and self.curtain is None:
            self.curtain = Curtain(self._viewer, sources, results, run.subject.part)
            self._panel.say(f"Drag across the image. The source is on the left.\n{run.words}")
        if has_line and self.line is None:
            self._draw_line(results[0])

    def _layers(self, run: Run) -> tuple[list[Image], list[Image]]:
        sources, results = run.sources_in(self._viewer), run.results_in(self._viewer)
        if len(sources) != len(results) or sources[0].ndim != results[0].ndim:
            raise ValueError("The result's file has other axes than its source: open both anew.")
        self._panel.face_the_plane()
        return sources, results

    def _draw_line(self, result: Image) -> None:
        ends = np.rint([[0.5, 0.25], [0.5, 0.75]] * np.subtract(plane_shape(result), 1))
        self.line = add_flat_line(self._viewer, result, ends, "profile", "orange")
        self.line.mode, self.line.selected_data = "direct", {0}
        for event in (self.line.events.set_data, self.line.events.data):
            event.connect(self._moved)
        self._moved()
        self._panel.reveal(self)

    def _moved(self, _event: Any = None) -> None:
        if self.line is not None:
            self._plotting.start(0)

    def _plot(self) -> None:
        if self.line is None or self._run is None or self._ending.isActive():
            return
        sources, results = self._run.sources_in(self._viewer), self._run.results_in(self._viewer)
        if lines := shapes_on(results[0], self.line, "line"):
            pair = Pair.on_screen(self._viewer, sources, results, self._run.subject.part)
            self._watcher.start(partial(profiles, pair, lines[-1]), self.plot.show_profiles)

    def _export(self) -> None:
        run = self._table.to_use()
        pair = Pair.on_screen(self._viewer, *self._layers(run), run.subject.part)
        text = methods(run.settings, run.psf_words, run.outcome)
        if path := file_to_write(self, "Export the figure", "figure.png", "PNG (*.png)"):
            if path.suffix.lower() != ".png" and (path := Path(f"{path}.png")).exists():
                raise ValueError(f"{path.name} exists: type its whole name to replace it.")
            work = partial(export_figure, pair, path, text)
            self._panel.start(work, partial(self._exported, run, text), "Exporting…")

    def _exported(self, run: Run, text: str, path: Path) -> None:
        QApplication.clipboard().setText(text)
        self.methods.setPlainText(text)
        self.methods.show()
        self._panel.say(f"Saved {path.name}, and copied its methods paragraph.\n{run.words}")
        self._panel.reveal(self.methods)
