"""The layers of one run."""

import numpy as np
from napari.layers import Image

from napari_dtgv.pipeline.results import Step
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import (
    add_aid,
    add_image,
    add_residual,
    fit_contrast,
    look_of,
    series_placement,
)
from napari_dtgv.viewer.restore.plots import Curve
from napari_dtgv.viewer.restore.restoration import Shot, Task
from napari_dtgv.viewer.restore.runs import Run, Subject


class Display:
    def __init__(self, panel: Panel, source: Image, task: Task, suffix: str) -> None:
        self._panel, self._viewer, self.task, self._suffix = panel, panel.viewer, task, suffix
        self.source = source
        axes = task.observed.channel_axis, task.observed.z_axis
        self.subject = Subject(source.unique_id, task.part, *axes)
        self.result: Image | None = None
        self.shot: Shot | None = None
        """The one on the screen."""
        self._limits: list[float] | None = None

    def show(self, shot: Shot) -> None:
        if shot.step and (self.shot is None or self.shot.step is not shot.step):
            self._show_image(shot.step)
        self.shot = shot

    def _show_image(self, step: Step) -> None:
        data, part = self.task.observed.with_light(step.image).data, self.task.part
        known = {"settings": step.settings, "history": step.history, "converged": step.converged}
        if self.result is None:
            self.result = add_image(self._viewer, self.source, data, self._suffix, part, **known)
            self._panel.needed.append(self.result)
        else:
            notes(self.result).update(known)
            self.result.data = data
        is_blurred = any(each.psf for each in step.settings.channels or [step.settings])
        is_untouched = self._limits in (None, self.result.contrast_limits)
        if step.settings.dimensions == 3 and is_blurred and is_untouched:
            fit_contrast(self.result, step.image)
            self._limits = self.result.contrast_limits
        if step.residual is not None:
            add_residual(self._viewer, self.source, step.residual, part, settings=step.settings)

    def add_iterates(self, shot: Shot) -> None:
        """The slider counts iterations."""
        observed, part, numbers = self.task.observed, self.task.part, list(shot.iterates)
        if numbers and self.source in self._viewer.layers:
            stack = np.stack([observed.with_light(each).data for each in shot.iterates.values()])
            place = series_placement(self.source, part, "iteration", step=numbers[1])
            look = look_of(self.source) | place
            layer = add_aid(self._viewer, self.source, stack, "iterates", part, **look)
            notes(layer)["iterations"] = numbers
            self._viewer.dims.set_point(-layer.ndim, layer.extent.world[1][0])

    def run(self, number: int, shot: Shot, stopped: bool) -> Run:
        assert shot.step
        assert self.result is not None
        return Run(
            number,
            self.subject,
            self.result.unique_id,
            self.result.name,
            shot.step.settings,
            self.task.psf_code,
            Curve.of(shot.step.history, shot.first_error),
            shot.scores,
            shot.step.iterations,
            shot.seconds,
            shot.state,
            stopped,
            shot.by_iteration,
        )
