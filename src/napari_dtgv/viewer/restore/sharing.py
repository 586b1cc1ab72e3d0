"""The buttons that load settings, save them, or take a run away as a script."""

from collections.abc import Generator
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication

from napari_dtgv.core.progress import mapped
from napari_dtgv.files.provenance import load_settings, save_settings
from napari_dtgv.pipeline.allowed import allowed_models
from napari_dtgv.pipeline.arguments import overridden
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.controls import button, file_to_read, file_to_write, row
from napari_dtgv.viewer.layers import picture_of
from napari_dtgv.viewer.origin import Origin
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.restore.inputs import Inputs
from napari_dtgv.viewer.restore.restoration import Task
from napari_dtgv.viewer.restore.runs import Run, RunTable
from napari_dtgv.viewer.restore.script import script

_KINDS = "Settings, or a restored image (*.json *.tif *.tiff *.png *.jpg *.jpeg);;All files (*)"


class Sharing:
    def __init__(self, panel: Panel, inputs: Inputs, table: RunTable) -> None:
        self._panel, self._inputs, self._table = panel, inputs, table
        act = panel.job_button
        self.load = act("Load…", "Take the settings from their file, or a result.", self._load)
        self.save = act("Save…", "Save the controls, with the choices made for them.", self._save)
        self.copy = act("Copy as Python", "A script that gives the last result again.", self._copy)
        self.reset = button("Reset", "Back to the automatic settings.", self._reset)
        self.buttons = row(self.load, self.save, self.copy, self.reset)

    def _load(self) -> None:
        if path := file_to_read(self._panel, "Load settings", _KINDS):
            self._panel.start(partial(_loaded, path), partial(self._take, path), "Loading…")

    def _take(self, path: Path, recipe: Settings) -> None:
        self._inputs.load(recipe)
        self._panel.say(
            f"Loaded {path.name}. These settings stay, for every image, until you press Reset."
        )

    def _reset(self) -> None:
        self._inputs.load(None)
        self._panel.forget_messages()

    def _save(self) -> None:
        task = self._inputs.task()
        if path := file_to_write(
            self._panel, "Save settings", "settings.json", "Settings (*.json)"
        ):
            self._panel.start(partial(_saved, task, path), self._panel.say, "Saving…")

    def _copy(self) -> None:
        sources = (run := self._table.to_use()).sources_in(self._panel.viewer)
        work = partial(script, run, list(map(Origin.of, sources)), picture_of(sources[0]).has_alpha)
        self._panel.start(work, partial(self._copied, run), "Copying…")

    def _copied(self, run: Run, text: str) -> None:
        QApplication.clipboard().setText(text)
        self._panel.say(f"Copied the script of run {run.number}, {run.name}.")


def _loaded(path: Path) -> Generator[None, None, Settings]:
    yield
    recipe = load_settings(path).recipe()
    allowed_models(recipe)  # A model that does not exist has no place in the menu.
    return recipe


def _saved(task: Task, path: Path) -> Generator[None, None, str]:
    yield
    call = task.search.call()
    if any(each.estimates_psf for each in call.request.channels):  # Settings hold only an array.
        yield from mapped(task.search.chosen(), lambda _: None)
    chosen = task.search.settings(task.strength)
    save_settings(chosen or overridden(call.asked, {"strength": task.strength}), path)
    left_open = " Nothing has been restored with them yet, so what is automatic stays so."
    return f"Saved {path.name}." + left_open * (chosen is None)
