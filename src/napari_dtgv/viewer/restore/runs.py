"""The table of runs. It keeps their figures, settings and residuals. Their images are layers."""

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice, Refusal
from napari_dtgv.files.table import Cell, write_table
from napari_dtgv.reports import report
from napari_dtgv.reports.methods import methods
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.layers import find_layer
from napari_dtgv.viewer.placing import Slices
from napari_dtgv.viewer.restore.plots import Curve, colour_of
from napari_dtgv.viewer.status import Said
from napari_dtgv.viewer.table import Table

_COLUMNS = {
    "#": "The run's number, in the colour of its curve. A star marks one that was stopped.",
    "Image": "The layer of its result.",
    "Model": "What the specimen was taken to look like. auto also gives back lost contrast.",
    "Weight": "How closely the result follows the data. Each model has a scale of its own.",
    "RMSE": "The error against the truth. Lower is better.",
    "ISNR": "The gain over the input, in dB. Higher is better.",
    "MSSIM": "The likeness to the truth, up to 1.",
    "Iter.": "Iterations.",
    "Sec.": "The seconds of the whole wait, with any search.",
}
_SCORES: dict[str, Callable[[float], str]] = {
    "RMSE": partial(report.figure, digits=3),
    "ISNR": "{:.2f}".format,
    "MSSIM": "{:.3f}".format,
}


class Subject(NamedTuple):
    """The pixels that a run restored."""

    layers: tuple[Hashable, ...]
    """The ids of the source's layers. Several are the channels of one image."""
    part: Slices
    channel_axis: int | None
    z_axis: int | None


class Run(NamedTuple):
    number: int
    subject: Subject
    results: tuple[Hashable, ...]
    """The ids of the result's layers."""
    name: str
    """The name of the result's first layer."""
    settings: Settings
    psf_code: str | None
    psf_words: str
    curve: Curve
    scores: dict[str, float]
    iterations: int
    seconds: float
    outcome: str
    words: str
    """All that was said of it, with its warnings."""
    stopped: bool
    by_iteration: bool
    warnings: tuple[Notice, ...]
    residual: Array | None = None
    """The residual, if the run kept it. A result that was opened from a file has none."""

    @property
    def moves_light(self) -> bool:
        return moves_light(self.settings)

    def said_after(self, news: str) -> Said:
        """Return a sentence for the status, with what was said of this run under it."""
        return Said(
            f"{news}\n{self.words}", *(getattr(self.words, x, "") for x in ("details", "remedy"))
        )

    def methods(self, caption: str = "") -> str:
        return methods(self.settings, self.psf_words, self.outcome, self.warnings, caption)

    @property
    def weights(self) -> list[float]:
        return [each.fidelity or 0 for each in self.settings.channels or [self.settings]]

    def sources_in(self, viewer: Any) -> list[Image]:
        return self._found(viewer, self.subject.layers, "image")

    def results_in(self, viewer: Any) -> list[Image]:
        return self._found(viewer, self.results, "result")

    def _found(self, viewer: Any, ids: tuple[Hashable, ...], role: str) -> list[Image]:
        layers = [find_layer(viewer, each) for each in ids]
        if any(each is None for each in layers):
            raise Refusal(
                "bad_selection", f"The {role} of run {self.number} is no longer in the viewer."
            )
        return layers


def moves_light(settings: Settings) -> bool:
    """Tell whether settings deblur a volume, whose haze then goes into far brighter fibres."""
    return settings.dimensions == 3 and any(each.psf for each in settings.channels or [settings])


def model_name(settings: Settings) -> str:
    if settings.channels:
        return "/".join(dict.fromkeys(map(model_name, settings.channels)))
    is_local = settings.angle == "local" and settings.model in ("dtgv", "dtv")
    if settings.finish:
        return f"auto {'local' if is_local else settings.model.upper()}"
    return settings.model.upper() + " local" * is_local


class RunTable(Table):
    chose = Signal()
    """This signal comes whenever the `chosen` run may have changed."""

    def __init__(self) -> None:
        super().__init__(_COLUMNS, "A row for each run. Click one to see its image.", 4, wide=1)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.runs: list[Run] = []
        self.next_number = 1
        self.itemSelectionChanged.connect(self.chose)
        self.chose.connect(self._show_relevant)
        self._show_relevant()

    def _show_relevant(self) -> None:
        """Leave the image's name room, by hiding the scores or else the numbers of the method."""
        has_scores = any(run.scores for run in self.runs)
        hidden = ("Weight", "Iter.") if has_scores else tuple(_SCORES)
        for column, name in enumerate(_COLUMNS):
            self.setColumnHidden(column, name in hidden)

    @property
    def chosen(self) -> Run | None:
        """The row that was clicked, or else the newest."""
        rows = self.selectionModel().selectedRows()
        return self.runs[rows[0].row() if rows else -1] if self.runs else None

    def to_use(self) -> Run:
        if (run := self.chosen) is None:
            raise Refusal("bad_selection", "There is no result yet: press Restore first.")
        return run

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.next_number = run.number + 1
        self.clearSelection()
        cells = [
            f"{run.number}{'*' * run.stopped}",
            run.name,
            model_name(run.settings),
            "/".join(report.figure(weight, 3) for weight in run.weights),
            *(form(run.scores[k]) if k in run.scores else "–" for k, form in _SCORES.items()),
            str(run.iterations),
            report.figure(run.seconds, 2),
        ]
        self.append(cells, f"{run.name}. {run.words}")
        self.item(len(self.runs) - 1, 0).setForeground(QColor(colour_of(run.number)))
        self.scrollToBottom()
        self.chose.emit()

    def forget(self, result: Hashable = None) -> None:
        """Remove the run of a result's layer, given its id, or else all runs."""
        self.clearSelection()
        for row in reversed(range(len(self.runs))):
            if result is None or result in self.runs[row].results:
                del self.runs[row]
                self.removeRow(row)
        self.next_number = self.next_number if self.runs else 1
        self.chose.emit()

    def export(self, path: Path) -> None:
        header = ["run", "layer", "model", "direction", "weight", "rmse", "isnr_db", "mssim"]
        write_table(path, [*header, "iterations", "seconds", "outcome"], map(_cells, self.runs))


def _cells(run: Run) -> list[Cell]:
    channels = run.settings.channels or [run.settings]
    return [
        run.number,
        run.name,
        model_name(run.settings),
        " / ".join(dict.fromkeys(map(report.direction, channels))),
        " / ".join(map(str, run.weights)) if run.weights[1:] else run.weights[0],
        *(run.scores.get(name, "") for name in _SCORES),
        run.iterations,
        round(run.seconds, 3),
        run.outcome,
    ]
