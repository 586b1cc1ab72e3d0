"""The Restore widget."""

from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTabWidget

from napari_dtgv.solvers import compiling
from napari_dtgv.viewer.controls import button
from napari_dtgv.viewer.panel import COMPILING, Panel
from napari_dtgv.viewer.restore.comparison import Comparison
from napari_dtgv.viewer.restore.display import Display
from napari_dtgv.viewer.restore.inputs import Inputs
from napari_dtgv.viewer.restore.plots import Curve, HistoryPlot, SearchPlot
from napari_dtgv.viewer.restore.preview import LivePreview
from napari_dtgv.viewer.restore.restoration import Extras, Shot, restoration
from napari_dtgv.viewer.restore.runs import model_name
from napari_dtgv.viewer.restore.sharing import Sharing
from napari_dtgv.viewer.watcher import Watcher

_RIVALS = "tgv", "dtgv"

_Waiting = list[tuple[Display, Extras]]


class RestoreWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Restore", "Remove the blur and the noise, in a new layer.")
        self.inputs = Inputs(self)
        self.psf, self.options = self.inputs.psf, self.inputs.options
        self.pause = button("Pause", "Hold the run, to look at it.", self._toggle_pause)
        self.stop = button("Stop", "End the run, and keep the image as it is now.", self._stop)
        self.bar = QProgressBar()
        self.bar.setToolTip("How far the run has come.")
        self.plot, self.search_plot = HistoryPlot(self.viewer), SearchPlot(self.viewer)
        self.plots = QTabWidget()
        self.plots.addTab(self.search_plot, "Search")
        self.plots.addTab(self.plot, "Iterations")
        self.plots.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.preview = LivePreview(self, self.inputs)
        self.comparison = Comparison(self, self.plot, self._run_rivals)
        self.sharing = Sharing(self, self.inputs, self.comparison.table)
        self._display: Display | None = None
        self._paused = False

        for each in (self.bar, self.pause, self.stop):
            self.buttons.layout().addWidget(each)
        folds = self.options.basic, self.comparison, self.options.advanced, self.sharing
        self.lay_out(self.inputs.controls, self.preview, self.plots, *folds)
        self.plots.hide()
        self.inputs.show_relevant()
        self.preview.show_if_possible()
        self.comparison.image_changed()
        self.set_busy(False)

    def layers_changed(self, _event: Any = None) -> None:
        super().layers_changed()
        self.comparison.truth.reset_choices()

    def begin(self) -> None:
        self._run([self._planned(None, "restored")])

    def _run_rivals(self) -> None:
        self._run([self._planned(model, f"restored {model.upper()}") for model in _RIVALS])

    def _planned(self, rival: str | None, suffix: str) -> tuple[Display, Extras]:
        task = self.inputs.task(rival)
        return Display(self, self.image.value, task, suffix), self.comparison.extras(task.part)

    def _run(self, waiting: _Waiting) -> None:
        (display, extras), *rest = waiting
        work = partial(restoration, display.task, extras)
        self.start(work, partial(self._finished, display, rest), "Measuring the image…")
        self._display, self.needed = display, [display.source]
        self.bar.setValue(0)  # A moving bar would have the whole window drawn again and again.
        self._offer_pause_and_stop(True)

    def set_busy(self, busy: bool) -> None:
        super().set_busy(busy)
        self._display, self._paused = None, False
        self.pause.setText("Pause")
        self._offer_pause_and_stop(False)

    def _offer_pause_and_stop(self, offered: bool) -> None:
        for each in (self.bar, self.pause, self.stop):
            each.setVisible(offered)
            each.setEnabled(offered)

    def show_progress(self, newest: Shot | None) -> None:
        display = self._display
        if display is None or newest is None:
            if display and compiling.is_set():
                self.status.setText(COMPILING)
            return
        before = display.shot
        display.show(newest)
        self.status.setText(newest.words())
        if before is None or before.candidates != newest.candidates:
            self.search_plot.show_candidates(newest.candidates)
            self.plots.setTabEnabled(0, bool(newest.candidates))
        if newest.progress and newest.step:
            curve = Curve.of(newest.step.history, newest.first_error)
            number, name = self.comparison.next_number, model_name(newest.step.settings)
            self.comparison.plot_with(display.subject, number, name, curve)
            self.bar.setUpdatesEnabled(False)  # It would have the window drawn once more, at once.
            self.bar.setValue(round(100 * newest.progress[0]))
            self.bar.setUpdatesEnabled(True)
        if (newest.progress or newest.candidates) and not (before and before.progress):
            self.plots.setCurrentWidget(self.plot if newest.progress else self.search_plot)
            self.plots.show()
            self.reveal(self.plots, self.buttons)

    def _finished(self, display: Display, rest: _Waiting, shot: Shot) -> None:
        self._record(display, shot, stopped=False)
        if rest:
            self._run(rest)

    def _record(self, display: Display, shot: Shot, stopped: bool) -> None:
        if self.job is None:
            self.status.setText(shot.words())
            self.reveal(self.plots, self.status)
        self.comparison.add(display.run(self.comparison.next_number, shot, stopped))
        display.add_iterates(shot)

    def _toggle_pause(self) -> None:
        if self.job:
            self._paused = not self._paused
            self.job.pause(self._paused)
            self.pause.setText("Resume" if self._paused else "Pause")

    def _stop(self) -> None:
        """Keep the iterate that is on the screen. A new run need not wait for its metrics."""
        display = self._display
        self.abandon()
        if display is None or display.shot is None:
            return
        progress = display.shot.progress
        state = f"Stopped at {progress[1].lower()}" if progress else "Stopped during the search"
        shot = replace(display.shot, state=state)
        self.status.setText(shot.words())
        if progress:
            scorer = Watcher(self)
            scorer.busy.connect(lambda busy: busy or scorer.deleteLater())
            scorer.failed.connect(self.watcher.failed)
            scorer.start(shot.scored, partial(self._record, display, stopped=True))
