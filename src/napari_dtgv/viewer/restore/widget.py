"""The Restore widget."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QSizePolicy, QTabWidget

from napari_dtgv.core.limits import free_memory
from napari_dtgv.core.notices import Notice, Refusal, Remedy
from napari_dtgv.files.write import check_output
from napari_dtgv.run.warm_up import warm_up
from napari_dtgv.solvers import compiling
from napari_dtgv.viewer.controls import as_tooltip, button, image_to_write
from napari_dtgv.viewer.job import Job
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.panel import COMPILING, Panel
from napari_dtgv.viewer.psf_choice import AUTO
from napari_dtgv.viewer.restore.batch import FolderJob
from napari_dtgv.viewer.restore.comparison import Comparison
from napari_dtgv.viewer.restore.display import Display
from napari_dtgv.viewer.restore.inputs import Inputs
from napari_dtgv.viewer.restore.overview import WatchedTarget
from napari_dtgv.viewer.restore.plots import HistoryPlot, SearchPlot
from napari_dtgv.viewer.restore.preview import LivePreview
from napari_dtgv.viewer.restore.restoration import Extras, RunState, Task, restoration
from napari_dtgv.viewer.restore.runs import Run, model_name
from napari_dtgv.viewer.restore.sharing import Sharing
from napari_dtgv.viewer.restore.wait_bar import WaitBar
from napari_dtgv.viewer.saving import for_a_file, saved
from napari_dtgv.viewer.watcher import Watcher

_GLOSSARY = (
    "DTGV smooths along the fibres, and TGV in no one direction. Counts per photon are the "
    "camera's gain. A higher weight follows the data more closely. The Wiener finish gives back "
    "contrast that smoothing took. Converged means that the image had stopped changing. RMSE is "
    "the error against the truth. For PSNR, ISNR and MSSIM, higher is better."
)
_RIVALS = "tgv", "dtgv"
_IN_MEMORY = 0.4  # The largest share of the free memory that a result may take.

_Waiting = list[tuple[Display, Extras]]


@cache
def _warming_up() -> Job:
    """Start compiling the kernels, once per process, while the user is still choosing."""
    return Job(warm_up)


class RestoreWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Restore", "Remove the blur and the noise, in a new layer.")
        self.inputs = Inputs(self)
        self.psf, self.options = self.inputs.psf, self.inputs.options
        self.pause = button("Pause", "Hold the run, to look at it.", self._toggle_pause)
        self.stop = button("Stop", "End the run, and keep the image as it is now.", self._stop)
        self.save = self.job_button(
            "Save result…", "As one OME file, with the pixel size and the settings.", self._save
        )
        self.status.details.setToolTip(as_tooltip(_GLOSSARY))
        self.bar = WaitBar()
        self.plot, self.search_plot = HistoryPlot(self.viewer), SearchPlot(self.viewer)
        self.plots = QTabWidget()
        self.plots.addTab(self.search_plot, "Search")
        self.plots.addTab(self.plot, "Iterations")
        self.plots.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.status.details.toggled.connect(self._offer_search_plot)
        self.preview = LivePreview(self, self.inputs)
        self.comparison = Comparison(self, self.plot, self._run_rivals)
        self.sharing = Sharing(self, self.inputs, self.comparison.table)
        self.before_after = self.comparison.before_after
        self.batch = FolderJob(self, self.inputs)
        self._display: Display | None = None
        self._paused = False

        for each in (self.save, self.bar, self.pause, self.stop, self.status.details):
            self.buttons.layout().addWidget(each)
        self.status.details.hide()
        self.options.advanced.body.layout().insertWidget(0, self.sharing.buttons)
        self.options.advanced.hold(self.comparison.for_studies)
        folds = self.preview, self.comparison, self.batch, self.options.advanced
        self.lay_out(self.inputs.controls, self.plots, *folds)
        self.status.offer(self._remedies())
        self.plots.hide()
        self.inputs.show_relevant()
        self.preview.show_if_possible()
        self.comparison.image_changed()
        self.set_busy(False)
        _warming_up()

    def layers_changed(self, _event: Any = None) -> None:
        super().layers_changed()
        for each in (self.comparison.truth, *self.options.frames.values()):
            each.reset_choices()
        self._offer_saving()

    def forget_messages(self) -> None:
        super().forget_messages()
        if self.job is None:
            self.plots.hide()

    def begin(self) -> None:
        self._run([self._planned(None, "restored")])

    def _run_rivals(self) -> None:
        self._run([self._planned(model, f"restored {model.upper()}") for model in _RIVALS])

    def _planned(self, rival: str | None, suffix: str) -> tuple[Display, Extras]:
        if not self.inputs.extent.in_3d:
            self.face_the_plane()
        task = self.inputs.task(rival)
        file = self._file_for(task, suffix)
        layers = self.inputs.layers()
        extras = (
            Extras(None, False, False, file) if file else self.comparison.extras(task.part, layers)
        )
        return Display(self, layers, task, suffix, file), extras

    def _file_for(self, task: Task, suffix: str) -> WatchedTarget | None:
        if 4 * math.prod(task.observed.light.shape) <= _IN_MEMORY * free_memory():
            return None
        title, layers = "The result is too large for memory: choose a zarr", self.inputs.layers()
        path = image_to_write(self, title, f"{layers[0].name} {suffix}", ".ome.zarr")
        if path is None or path.suffix != ".zarr":
            raise Refusal(
                "bad_selection",
                "The result is too large for memory: choose a .zarr for it to go to.",
            )
        check_output(path, [], overwrite=True)
        return WatchedTarget(path, for_a_file(layers, task.observed.channel_axis).part(task.part))

    def _run(self, waiting: _Waiting) -> None:
        (display, extras), *rest = waiting
        work = partial(restoration, display.task, extras, self.bar.tell)
        self.before_after.close_soon()
        self.bar.begin()
        self.start(work, partial(self._finished, display, rest), "Restoring…")
        self._display, self.needed = display, [*display.sources]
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
        self._offer_saving()

    def _offer_saving(self) -> None:
        ids = {layer.unique_id for layer in self.viewer.layers}
        has_result = any(ids.issuperset(run.results) for run in self.comparison.table.runs)
        self.save.setVisible(has_result and self._display is None)

    def _save(self) -> None:
        results = (run := self.comparison.table.to_use()).results_in(self.viewer)
        picture = for_a_file(results, None if results[1:] else run.subject.channel_axis)
        known = notes(results[0]).get("channel")
        name = f"{known.title}_restored" if known and results[1:] else run.name
        if path := image_to_write(self, "Save the result", name, ".ome.tif"):
            work = partial(
                saved, path, picture, run.settings, notes(results[0]).get("warnings", ())
            )
            self.start(work, partial(self._saved, run), "Saving…")

    def _saved(self, run: Run, path: Path) -> None:
        doubt = " The run was stopped, so its settings would give a more finished image."
        self.say(run.said_after(f"Saved {path.name}.{doubt * run.stopped}"))

    def show_warning(self, notice: Notice) -> None:
        if self._display:  # It stands in the status, so a notification would only repeat it.
            self._display.warnings.append(notice)
        else:
            super().show_warning(notice)

    def _remedies(self) -> dict[str, tuple[str, Callable[[], None]]]:
        """Map each remedy that one click can apply to the text and the action of its button."""

        def again_with(control: Any, value: Any) -> None:
            control.value = value
            self.attempt(self.begin)

        def add_residual() -> None:
            self.comparison.residual.setChecked(False)
            self.comparison.residual.click()

        estimate = "Estimate the PSF, and restore again", partial(again_with, self.psf.kind, AUTO)
        forced: dict[Any, str] = {
            "flicker": Remedy.FORCE_FLICKER,
            "stripes": Remedy.FORCE_STRIPES,
            "blank_planes": Remedy.FORCE_BLANK,
        }
        return {
            **dict.fromkeys([Remedy.ESTIMATE_PSF, Remedy.CHECK_OPTICS], estimate),
            **dict.fromkeys(
                [Remedy.CHECK_RESIDUAL, Remedy.MEASURE_PSF], ("Show the residual", add_residual)
            ),
            **{
                remedy: (
                    "Correct it, and restore again",
                    partial(again_with, self.options.forced[flaw], True),
                )
                for flaw, remedy in forced.items()
            },
        }

    def show_progress(self, newest: RunState | None) -> None:
        display = self._display
        if display and not self._paused:
            self.watcher.activity.done = self.bar.refresh()
        if display is None or newest is None:
            if display and compiling.is_set():
                self.status.setText(COMPILING)
            return
        before = display.state
        display.show(newest)
        self.status.setText(newest.words())
        if before is None or before.candidates != newest.candidates:
            self.search_plot.show_candidates(newest.candidates)
            self.plots.setTabEnabled(0, bool(newest.candidates))
            self._offer_search_plot()
        if newest.progress and newest.step:
            curve = newest.curve()
            number, name = self.comparison.next_number, model_name(newest.step.settings)
            self.comparison.plot_with(display.subject, number, name, curve)
        if (newest.progress or newest.candidates) and not (before and before.progress):
            self.plots.setCurrentWidget(self.plot if newest.progress else self.search_plot)
            self.plots.show()
            self.reveal(self.plots)

    def _offer_search_plot(self) -> None:
        """Show the plots' tabs along with the details. Without them, the newer plot is shown."""
        is_offered = self.status.details.isChecked() and self.plots.isTabEnabled(0)
        self.plots.tabBar().setVisible(is_offered)
        if not is_offered and self.job is None:
            self.plots.setCurrentWidget(self.plot)

    def _finished(self, display: Display, rest: _Waiting, state: RunState) -> None:
        self.bar.setValue(100)
        if display.file:
            display.open_file(display.file.path)
        self._record(display, state, stopped=False)
        if rest:
            self._run(rest)

    def _record(self, display: Display, state: RunState, stopped: bool) -> None:
        state = replace(state, warnings=tuple(dict.fromkeys([*state.warnings, *display.warnings])))
        if self.job is None:
            self.status.setText(state.words())
            self.reveal(self.plots)
        if state.step:
            self.psf.show_fitted(state.step.settings)
            number = self.comparison.next_number
            self.comparison.add(display.run(number, state, state.step, stopped))
        display.add_iterates(state)
        self._offer_saving()

    def _toggle_pause(self) -> None:
        if self.job:
            self._paused = not self._paused
            self.job.pause(self._paused)
            self.pause.setText("Resume" if self._paused else "Pause")

    def _stop(self) -> None:
        """Keep the iterate that is on the screen. A new run need not wait for its metrics."""
        display = self._display
        self.abandon()
        if display is None or display.state is None or display.file:
            return
        progress = display.state.progress
        outcome = (
            f"Stopped at {progress.words.lower()}" if progress else "Stopped during the search"
        )
        state = replace(display.state, outcome=outcome)
        self.status.setText(state.words())
        if progress:
            scorer = Watcher(self)
            scorer.busy.connect(lambda busy: busy or scorer.deleteLater())
            scorer.failed.connect(self.watcher.failed)
            scorer.start(state.scored, partial(self._record, display, stopped=True))
