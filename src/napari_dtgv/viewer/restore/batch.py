"""The Folder fold: the settings on the screen, for every image of a folder."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QProgressBar

from napari_dtgv.core.notices import Notice, Refusal, listened_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.provenance import as_request
from napari_dtgv.jobs import batch
from napari_dtgv.jobs.file_job import Options
from napari_dtgv.jobs.folders import LeftOut
from napari_dtgv.pipeline.arguments import overridden
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.controls import Fold, SteadyLabel, button, form, menu, row, tick_box
from napari_dtgv.viewer.layers import picture_of
from napari_dtgv.viewer.panel import Panel, in_words
from napari_dtgv.viewer.psf_choice import FILE, PsfChoice
from napari_dtgv.viewer.restore.inputs import Inputs
from napari_dtgv.viewer.table import Table
from napari_dtgv.viewer.watcher import Watcher
from napari_dtgv.viewer.wording import REMEDIES, for_the_window

EACH, ALIKE = "For each image", "As for this image"

_COLUMNS = {
    "File": "Point at a row for all of its text.",
    "Result": "The model and its weight, or that the file failed or was left out.",
    "Warning": "Why it failed, or what is doubtful.",
}


class Outcome(NamedTuple):
    file: str
    result: str
    warning: str


class News(NamedTuple):
    done: float
    words: str
    outcomes: list[Outcome]
    """The outcome of each file so far. The list only grows."""


class FolderJob(Fold):
    """The fold that restores a folder.

    It has a job of its own, so the rest of the widget can be used meanwhile.
    """

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        super().__init__("A whole folder", "Restore every image of a folder with these settings.")
        self._panel, self._inputs = panel, inputs
        self.source = _folder("Images in", "Each image directly in this folder is restored.")
        self.output = _folder("Results in", "By default, a folder named restored within it.")
        self.choices = menu(
            "Choose", [EACH, ALIKE], "To compare conditions, give all images one camera and weight."
        )
        self.overwrite = tick_box(
            "Replace other results", "Those made with other settings. Otherwise they are kept."
        )
        self.start = button(
            "Start", "What an earlier start finished is kept.", partial(panel.attempt, self._start)
        )
        self.stop = button("Stop", "Press Resume to go on from there.", self._stop)
        self.bar, self.status, self.watcher = QProgressBar(), SteadyLabel(2), Watcher(self, 50)
        self.bar.setToolTip("How far the folder has come.")
        self.table = Table(_COLUMNS, "What each file gave.", 5, wide=2)
        self.table.horizontalHeader().setMaximumSectionSize(130)
        self._form = form(self.source, self.output, self.choices)
        buttons = row(self.start, self.stop, self.bar)
        self.hold(self._form.native, self.overwrite, buttons, self.status, self.table)
        self.watcher.busy.connect(self._set_busy)
        self.watcher.failed.connect(lambda error: self.status.setText(in_words(error)))
        self.table.cellClicked.connect(self._show_row)
        panel.closed.connect(self.watcher.drop)
        self._outcomes: list[Outcome] = []
        self._set_busy(False)

    def _set_busy(self, busy: bool) -> None:
        self.start.setEnabled(not busy)
        self.stop.setEnabled(busy)
        self.summarise("running" if busy else "")

    def _start(self) -> None:
        source, output = Path(self.source.value), Path(self.output.value)
        if not (source.name and source.is_dir()):
            raise Refusal("bad_selection", "Choose the folder that holds the images.")
        output = output if output.name else source / "restored"
        work = partial(_restored, source, output, self._options(), self._inputs.psf.choice())
        self.table.setRowCount(0)
        self.start.setText("Start")
        self.status.setText("Looking through the folder…")
        self.watcher.start(work, partial(self._finished, output), self._show)
        self.watcher.activity.begin("Restoring a folder")

    def _options(self) -> Options:
        inputs, (arguments, strength) = self._inputs, self._inputs.arguments()
        psf, across_time = inputs.psf.choice(), arguments.pop("across_time")
        arguments["strength"] = strength
        if inputs.extent.in_3d and picture_of(self._panel.image.value, in_3d=True).voxel is None:
            arguments["spacing"] = inputs.extent.whole().voxel  # As typed.
        maker: Callable[[Picture], Any] = psf.of
        if self.choices.value == ALIKE:
            if (chosen := inputs.task().search.settings()) is None:
                raise Refusal(
                    "bad_selection",
                    "Nothing has been chosen for this image yet: press Restore first.",
                )
            arguments, maker = {"settings": chosen.recipe(), "strength": strength}, lambda _: None
        files = (psf.source,) if psf.kind == FILE else ()
        overwrite = self.overwrite.isChecked()
        known = psf.aberration if self.choices.value == EACH else {}
        return Options(
            maker,
            arguments,
            None,
            None,
            overwrite,
            True,
            inputs=files,
            across_time=across_time,
            medium=known.get("medium"),
            depth_um=known.get("depth_um"),
        )

    def _show(self, news: News | None) -> None:
        if news is not None:
            self._outcomes, self.watcher.activity.done = news.outcomes, news.done
            self.bar.setValue(round(100 * news.done))
            self.status.setText(news.words)
            for each in news.outcomes[self.table.rowCount() :]:
                self.table.append(each, _in_a_line(each))
                self.table.scrollToBottom()

    def _show_row(self, number: int, _column: int) -> None:
        self._panel.say(_in_a_line(self._outcomes[number]))

    def _finished(self, output: Path, restored: tuple[int, int]) -> None:
        self.status.setText("Restored {} of {}, into {}".format(*restored, output))

    def _stop(self) -> None:
        self.watcher.drop()
        self.start.setText("Resume")
        self.status.setText("Stopped. Resume keeps what is finished.")


def _folder(label: str, tooltip: str) -> FileEdit:
    box = FileEdit(label=label, mode="d", tooltip=tooltip)
    box.choose_btn.text, box.choose_btn.tooltip = "…", "Choose the folder."
    return box


def _in_a_line(outcome: Outcome) -> str:
    return f"{outcome.file}: {outcome.result}. {outcome.warning}".strip()


def _restored(
    source: Path, output: Path, options: Options, psf: PsfChoice
) -> Generator[News, None, tuple[int, int]]:
    """Return how many images were restored, and how many there were."""
    given: dict[str, Any] = dict(options.arguments)
    asked = overridden(given.pop("settings", None) or Settings(), given)
    request = repr((as_request(asked), psf.digest(), options.across_time))
    files = batch.Batch([source], output, ".ome.tif")
    work = files.run(replace(options, request=request), None, REMEDIES)
    news, heard, rows = News(0, "", []), list[Notice](), list[batch.Row]()
    for each in listened_to(work, heard.append):
        if isinstance(each, Progress):
            news = News(each.share, each.words, news.outcomes)
        elif isinstance(each, LeftOut):
            news.outcomes.append(Outcome(each.path.name, "left out", each.why.capitalize()))
        else:
            news.outcomes.append(_outcome(each, heard, source))
            rows.append(each)
            heard.clear()
        yield news
    yield news._replace(done=1)
    return sum(not each.error for each in rows), len(rows)


def _outcome(file: batch.Row, warnings: list[Notice], folder: Path) -> Outcome:
    """Make the row of one file. Its path is left out of the messages, since the row names it."""
    name = Path(file.file).name
    result = "failed" if file.error else f"{file.model.upper()}, weight {file.weight}"
    prefix = f"{folder / name.partition(' (series ')[0]}: "
    notices = [file.error, *warnings] if file.error else warnings
    texts = (for_the_window(each).removeprefix(prefix) for each in notices)
    return Outcome(name, result, " ".join(dict.fromkeys(texts)))
