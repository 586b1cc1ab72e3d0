"""The layers of one run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from napari.layers import Image

from napari_dtgv.core.notices import Notice
from napari_dtgv.pipeline.results import Step
from napari_dtgv.viewer.channels import parted
from napari_dtgv.viewer.controls import breathe
from napari_dtgv.viewer.layers import KEY, notes, specimen
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import (
    add_aid,
    add_image,
    covering,
    fit_contrast,
    look_of,
    remove_aid,
    series_placement,
)
from napari_dtgv.viewer.restore.overview import WatchedTarget
from napari_dtgv.viewer.restore.restoration import RunState, Task
from napari_dtgv.viewer.restore.runs import Run, Subject, moves_light


class Display:
    """The layers that show one run: a result for each of the `sources`, and what is added to it."""

    def __init__(
        self,
        panel: Panel,
        sources: Sequence[Image],
        task: Task,
        suffix: str,
        file: WatchedTarget | None,
    ) -> None:
        self._panel, self._viewer, self.task, self._suffix = panel, panel.viewer, task, suffix
        self.sources, self.file = sources, file
        axes = task.observed.channel_axis, task.observed.z_axis
        self.subject = Subject(tuple(each.unique_id for each in sources), task.part, *axes)
        self.results: list[Image] = []
        self.warnings: list[Notice] = []
        self.state: RunState | None = None
        """The state of the run that is on the screen."""
        self._overviews: list[Image] = []
        self._limits: dict[int, list[float]] = {}

    def show(self, state: RunState) -> None:
        is_new = state.step and (self.state is None or self.state.step is not state.step)
        if state.step and is_new and self.file is None:
            self._show_image(state.step)
        elif self.file and is_new and state.progress:
            self._show_overview(self.file)
        self.state = state

    def _show_overview(self, file: WatchedTarget) -> None:
        """Show the coarse copy of a result that goes to a file."""
        images = parted(file.coarse, len(self.sources))
        for n, (source, data) in enumerate(zip(self.sources, images, strict=True)):
            if n < len(self._overviews):
                self._overviews[n].refresh()
                continue
            scale = np.array(source.scale, float)
            scale[-2:] *= file.stride
            look = look_of(source) | covering(n) | {"scale": scale}
            layer = add_aid(self._viewer, source, data, "so far", self.task.part, **look)
            self._overviews.append(layer)

    def _show_image(self, step: Step) -> None:
        count, part = len(self.sources), self.task.part
        images = parted(self.task.observed.with_light(step.image).data, count)
        own = step.settings.channels if count > 1 else [step.settings]
        for n, (source, data, settings) in enumerate(zip(self.sources, images, own, strict=True)):
            known = {"settings": settings, "history": step.history, "converged": step.converged}
            known["restored_from"] = source.unique_id, part
            if n == len(self.results):
                self.results.append(
                    add_image(self._viewer, source, data, self._suffix, part, **known)
                )
                self._panel.needed.append(self.results[n])
                if self.results[0].blending == "additive":  # Or the two would add up.
                    source.visible = False
                breathe()
            else:
                notes(self.results[n]).update(known)
                self.results[n].data = data
            is_untouched = self._limits.get(n) in (None, self.results[n].contrast_limits)
            if moves_light(settings) and is_untouched:
                fit_contrast(self.results[n], data)
                self._limits[n] = self.results[n].contrast_limits

    def open_file(self, path: Path) -> None:
        """Show a result that was written to a file, once that is complete."""
        for source in self.sources:
            remove_aid(self._viewer, source, "so far")
        opened = self._viewer.open(path, plugin="napari-dtgv")
        for source, layer in zip(self.sources, opened, strict=False):
            layer.metadata[KEY] = notes(layer) | {"specimen": specimen(source)}
            if len(opened) == len(self.sources) and not source.rgb:
                layer.colormap = source.colormap
        self.results = opened

    def add_iterates(self, state: RunState) -> None:
        """Add the kept iterates as a stack, whose slider counts iterations."""
        observed, part, numbers = self.task.observed, self.task.part, list(state.iterates)
        if not numbers or any(source not in self._viewer.layers for source in self.sources):
            return
        stack = np.stack([observed.with_light(each).data for each in state.iterates.values()])
        for source, own in zip(self.sources, parted(stack, len(self.sources)), strict=True):
            place = series_placement(source, part, "iteration", step=numbers[1])
            look = look_of(source) | place | {"blending": source.blending}
            layer = add_aid(self._viewer, source, own, "iterates", part, **look)
            notes(layer)["iterations"] = numbers
        self._viewer.dims.set_point(-layer.ndim, layer.extent.world[1][0])

    def run(self, number: int, state: RunState, step: Step, stopped: bool) -> Run:
        """Note the warnings on the result's layers, and return its row for the table of runs."""
        for layer in self.results:
            notes(layer)["warnings"] = state.warnings
        return Run(
            number,
            self.subject,
            tuple(each.unique_id for each in self.results),
            self.results[0].name,
            step.settings,
            self.task.psf_code,
            self.task.psf_words,
            state.curve(),
            state.scores,
            step.iterations,
            state.seconds,
            state.outcome,
            state.words(),
            stopped,
            state.by_iteration,
            state.warnings,
            step.residual,
        )
