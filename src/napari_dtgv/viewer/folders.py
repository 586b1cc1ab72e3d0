"""The Folders fold: a measurement of a whole experiment, as tables and a figure."""

from collections.abc import Callable, Generator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qtpy.QtWidgets import QFileDialog, QProgressBar

from napari_dtgv.core.notices import Notice, Refusal, listened_to
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.write import check_output
from napari_dtgv.jobs.experiment import Experiment, Subject
from napari_dtgv.jobs.study import MASK_FOLDERS
from napari_dtgv.viewer.controls import Fold, PlainLabel, button, file_to_write, form, menu, row
from napari_dtgv.viewer.panel import Panel, in_words
from napari_dtgv.viewer.picture_label import PictureLabel
from napari_dtgv.viewer.table import Table
from napari_dtgv.viewer.watcher import Watcher
from napari_dtgv.viewer.wording import for_the_window

_COLUMNS = {"Images": "Each folder is one condition.", "Masks": "They are matched by name."}
_MOST_LISTED = 8  # The status names at most this many failures and warnings.


class Study(NamedTuple):
    """What is measured in each image, and the files that it gives."""

    measure: Callable[[Subject], Any]
    writers: Mapping[str, Callable[..., None]]
    """The writer of each file, by what its name adds to the table's. The last is the figure's."""


class FoldersJob(Fold):
    """The fold that measures folders. Its job leaves the rest of the widget free."""

    def __init__(
        self, panel: Panel, name: str, study: Callable[[int, bool], Study], has_outlines: bool
    ) -> None:
        """`name` is offered for the table.

        `study` gives the job on the screen, given the dimensions and whether masks are outlines.
        """
        super().__init__("Folders", "Measure every image of an experiment, and draw its figure.")
        self._name, self._study, self._folders = name, study, dict[Path, Path | None]()
        self.table = Table(_COLUMNS, "The conditions of the experiment.", 3, wide=1)
        self.add = button("Add…", "Add a condition's folder, or one of all conditions.", self._add)
        self.masks = button("Masks…", "For the selected folder, or else for all.", self._add_masks)
        self.clear = button("Clear", "Empty the list.", self._clear)
        kinds = [("Regions", "labels"), ("Outlines", "outline")]
        self.kind = menu(
            "Masks are", kinds, "Measure within regions, or against an outline's edge."
        )
        self.dimensions = menu(
            "Stacks", [("Plane by plane", 2), ("In 3D", 3)], "3D needs the files' z step."
        )
        self.start = button("Measure…", "Name the table.", partial(panel.attempt, self._start))
        self.stop = button("Stop", "Nothing is saved.", self._stop)
        self.bar, self.status, self.watcher = QProgressBar(), PlainLabel(), Watcher(self, 50)
        self.bar.setToolTip("How far the folders have come.")
        self._form = form(*[self.kind] * has_outlines, self.dimensions)
        self.figure = PictureLabel("The figure that was saved beside the table.")
        self.hold(self.table, row(self.add, self.masks, self.clear), self._form.native)
        self.hold(row(self.start, self.stop, self.bar), self.status, self.figure)
        self.watcher.busy.connect(self._set_busy)
        self.watcher.failed.connect(lambda error: self.status.setText(in_words(error)))
        panel.closed.connect(self.watcher.drop)
        self._set_busy(False)

    def _set_busy(self, busy: bool) -> None:
        self.start.setEnabled(not busy)
        self.stop.setEnabled(busy)
        self.summarise("running" if busy else "")

    def _add(self) -> None:
        if chosen := QFileDialog.getExistingDirectory(self, "The images of one condition"):
            within = (Path(chosen, name) for name in MASK_FOLDERS)
            self._folders[Path(chosen)] = next(filter(Path.is_dir, within), None)
            self._list()

    def _add_masks(self) -> None:
        folders = list(self._folders)
        selected = [folders[each.row()] for each in self.table.selectionModel().selectedRows()]
        if folders and (chosen := QFileDialog.getExistingDirectory(self, "The masks")):
            self._folders |= dict.fromkeys(selected or folders, Path(chosen))
            self._list()

    def _clear(self) -> None:
        self._folders.clear()
        self._list()

    def _list(self) -> None:
        self.table.setRowCount(0)
        for folder, masks in self._folders.items():
            self.table.append([folder.name, masks.name if masks else "none"], f"{folder}, {masks}")

    def _start(self) -> None:
        if not self._folders:
            raise Refusal("bad_selection", "Add the folder of each condition first.")
        kind, given = self.kind.value, list(self._folders.values())
        if any(given) and not all(given):
            raise Refusal(
                "bad_selection",
                "Only some of the folders have masks: choose those of the others too.",
            )
        study = self._study(self.dimensions.value, kind == "outline" and any(given))
        name = str(next(iter(self._folders)).parent / self._name)
        if table := file_to_write(self, "Save the table", name, "CSV (*.csv)"):
            masks = [{kind: each} if each else {} for each in given]
            work = partial(_measured, list(self._folders), masks, table, study)
            self.status.setText("Looking through the folders…")
            self.watcher.start(work, self._finished, self._show)
            self.watcher.activity.begin("Measuring folders")

    def _show(self, progress: Progress | None) -> None:
        if progress is not None:
            self.watcher.activity.done = progress.share
            self.bar.setValue(round(100 * progress.share))
            self.status.setText(progress.words)

    def _finished(self, found: tuple[list[str], Path | None]) -> None:
        lines, figure = found
        self.figure.show_file(figure)
        self.bar.setValue(100)
        more = [f"And {len(lines) - _MOST_LISTED} more."] * (len(lines) > _MOST_LISTED)
        self.status.setText("\n".join([*lines[:_MOST_LISTED], *more]))

    def _stop(self) -> None:
        self.watcher.drop()
        self.status.setText("Stopped.")


def _measured(
    folders: list[Path], masks: list[dict[str, Path]], table: Path, study: Study
) -> Generator[Progress, None, tuple[list[str], Path | None]]:
    """Write the table, and the other files beside it. Return the lines to show, and the figure."""
    experiment, heard, failures = Experiment[Any](folders, masks), list[Notice](), []
    writers = {
        table.with_name(table.stem + ending) if ending else table: write
        for ending, write in study.writers.items()
    }
    may_replace = table.exists()  # The dialog has asked about the table, and the others go with it.
    for path in writers:
        if path.exists() and not may_replace:
            raise Refusal("bad_selection", f"{path.name} exists: give the table another name.")
        check_output(path, experiment.inputs, overwrite=True)
    for news in listened_to(experiment.run(study.measure), heard.append):
        if isinstance(news, Progress):
            yield news
        else:
            failures.append(f"Failed: {for_the_window(news)}")
    for path, write in writers.items() if experiment.table else ():
        write(path, experiment.table)
    saved = f"Saved {', '.join(each.name for each in writers)}."
    warnings = (f"Warning: {for_the_window(each)}" for each in heard)
    if not experiment.table:
        return ["Nothing could be measured.", *failures, *warnings], None
    return [saved, *failures, *warnings], [*writers][-1]
