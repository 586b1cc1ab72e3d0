"""The Restore widget."""

from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QProgressBar, QPushButton, QTabWidget

from napari_dtgv.imaging.picture import Picture
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.demo import BLUR_SIGMA
from napari_dtgv.pipeline.results import Step
from napari_dtgv.solvers import compiling
from napari_dtgv.viewer.files import CHANNEL_LABELS
from napari_dtgv.viewer.layers import (
    add_image,
    add_residual,
    current_plane,
    is_degraded,
    notes,
    picture_of,
)
from napari_dtgv.viewer.line import find_line, line_angle, set_by_user
from napari_dtgv.viewer.model_controls import LOCAL, ModelControls
from napari_dtgv.viewer.panel import Panel, image_choices, menu
from napari_dtgv.viewer.plot import HistoryPlot, SearchPlot
from napari_dtgv.viewer.psf_controls import NONE, REMEMBERED, PsfControls
from napari_dtgv.viewer.restoration import Shot, restoration

ALL, CURRENT = "All", "Current"


class RestoreWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Restore")
        self.psf = PsfControls(self, NONE, BLUR_SIGMA)
        self.truth = menu(
            "Truth", self._truths, "The clean image, if known. It only gives metrics."
        )
        self.planes = menu("Planes", [ALL, CURRENT], "Each plane is restored by itself, in 2D.")
        self.channels = menu("Channels", self._axes, "Each channel gets its own camera and weight.")
        self.options = ModelControls()
        self.pause, self.stop = QPushButton("Pause"), QPushButton("Stop")
        self.bar, self.plot = QProgressBar(), HistoryPlot()
        self.search_plot, self.plots = SearchPlot(), QTabWidget()
        self.plots.addTab(self.search_plot, "Search")
        self.plots.addTab(self.plot, "Iterations")
        self.residual = QCheckBox("Add a residual layer")
        self.residual.setToolTip("What was removed, over the noise. It should show no structure.")
        self._shot: Shot | None = None
        self._part: tuple[slice, ...] = ()
        self._paused = False

        self.lay_out(
            self.planes,
            self.channels,
            *self.psf.controls,
            self.truth,
            self.options.strength,
            self.options.model,
            self.options.direction,
        )
        self.buttons.addWidget(self.pause, 1)
        self.buttons.addWidget(self.stop, 1)
        self.layout().insertWidget(2, self.bar)
        good_for, *advanced = self.options.rows
        for place, row in enumerate([good_for, self.residual, *advanced], 1):
            self.layout().insertWidget(place, row)
        self.layout().addWidget(self.plots, 1)
        self.pause.clicked.connect(self._toggle_pause)
        self.stop.clicked.connect(self._stop)
        self.image.changed.connect(self._image_changed)
        self._image_changed()
        self.psf.show_relevant()
        self.options.show_relevant()
        self.bar.setValue(0)
        self.set_busy(False)

    def _truths(self, _: Any) -> list[tuple[str, Any]]:
        choices: list[tuple[str, Any]] = [(NONE, NONE)]
        if self.image.value is not None and is_degraded(self.image.value):
            choices.append(("The original", REMEMBERED))
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self.viewer)]

    def _axes(self, _: Any) -> list[tuple[str, Any]]:
        """Those before the last two, which may hold channels."""
        image = self.image.value
        leading = [] if image is None or image.rgb else image.level_shapes[0][: image.ndim - 2]
        return [(NONE, NONE), *((f"Axis {n}, {side} long", n) for n, side in enumerate(leading))]

    def _image_changed(self) -> None:
        image = self.image.value
        self.channels.reset_choices()
        labels = (
            [label.lower() in CHANNEL_LABELS for label in image.axis_labels[:-2]] if image else []
        )
        self.channels.value = labels.index(True) if any(labels) and not image.rgb else NONE
        self.planes.visible = image is not None and image.ndim > 2
        self.channels.visible = len(self.channels.choices) > 1
        known = {} if self.image.value is None else notes(self.image.value)
        self.psf.remember(known)
        self.truth.reset_choices()
        self.truth.value = REMEMBERED if "truth" in known else NONE

    def _chosen_truth(self, image: Image, observed: Picture) -> Any:
        if self.truth.value == NONE:
            return None
        remembered = self.truth.value == REMEMBERED
        truth = notes(image)["truth"] if remembered else picture_of(self.truth.value, "truth").light
        return truth[self._part] if truth.shape == observed.light.shape and self._part else truth

    def _chosen_angle(self, image: Image) -> float | str | None:
        line = find_line(self.viewer, image)
        angle = None if line is None else line_angle(line, image)
        stack = (
            image.ndim > 2
            and self.planes.value == ALL
            and self.options.model.value in ("dtgv", "dtv")
        )
        if self.options.model.value == "auto" or (stack and self.options.direction.value != LOCAL):
            # An estimated line does not bind curved fibres, nor the other planes of a stack.
            return angle if line is not None and set_by_user(line, image) else None
        if not self.options.has("angle"):
            return None
        if self.options.direction.value == LOCAL:
            return "local"
        if angle is None and MODELS[self.options.model.value].parameters["angle"] == "local":
            raise ValueError("One angle needs a line: press Estimate in the Direction widget.")
        return angle

    def begin(self) -> None:
        image = self.image.value
        axis = None if self.channels.value == NONE else self.channels.value
        picture = picture_of(image, channel_axis=axis)
        self._part = (
            current_plane(self.viewer, image, picture) if self.planes.value == CURRENT else ()
        )
        arguments = self.options.arguments() | {"angle": self._chosen_angle(image)}
        arguments["residual"] = self.residual.isChecked()
        truth = self._chosen_truth(image, picture)
        work = partial(restoration, picture.part(self._part), self.psf.maker(), truth, arguments)
        self.start(work, self.status.setText, "Measuring the image…")
        self.plot.show_history(())
        self.search_plot.show_candidates(())
        self.bar.setRange(0, 0)

    def set_busy(self, busy: bool) -> None:
        super().set_busy(busy)
        self._shot, self._paused = None, False
        self.pause.setText("Pause")
        self.pause.setEnabled(busy)
        self.stop.setEnabled(busy)
        self.bar.setRange(0, 100)

    def show_progress(self, newest: Shot | None) -> None:
        if newest is None:
            if compiling.is_set() and self.stop.isEnabled():
                self.status.setText("Compiling for this computer. This happens only once…")
            return
        before, self._shot, step = self._shot, newest, newest.step
        if step and (before is None or before.step is not step):
            self._show_image(step, newest.observed)
        if before is None or before.candidates != newest.candidates:
            self.search_plot.show_candidates(newest.candidates)
        if before is None or bool(before.progress) != bool(newest.progress):
            self.plots.setCurrentWidget(self.plot if newest.progress else self.search_plot)
        if step is None or newest.progress is None:
            self.status.setText(newest.headline(report.searching(newest.candidates)))
            return
        done, words = newest.progress
        self.plot.show_history(step.history, newest.first_error)
        self.bar.setRange(0, 100)
        self.bar.setValue(round(100 * done))
        self.status.setText(newest.headline(words))

    def _show_image(self, step: Step, observed: Picture) -> None:
        source, data = self.needed[0], observed.with_light(step.image).data
        known = {"settings": step.settings, "history": step.history, "converged": step.converged}
        if len(self.needed) == 1:
            self.needed.append(
                add_image(self.viewer, source, data, "restored", self._part, **known)
            )
        else:
            notes(self.needed[1]).update(known)
            self.needed[1].data = data
        if step.residual is not None:
            add_residual(self.viewer, source, step.residual, self._part, settings=step.settings)

    def _toggle_pause(self) -> None:
        if self.job:
            self._paused = not self._paused
            self.job.pause(self._paused)
            self.pause.setText("Resume" if self._paused else "Pause")

    def _stop(self) -> None:
        """Keep the iterate that is on the screen."""
        shot = self._shot
        self.abandon()
        if shot:
            state = (
                f"Stopped at {shot.progress[1].lower()}"
                if shot.progress
                else "Stopped during the search"
            )
            self.start(partial(shot.scored, state), self.status.setText, shot.headline(state))
            self.set_busy(False)  # A new run need not wait for the metrics.
