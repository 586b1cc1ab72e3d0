"""The table of runs. It keeps their figures and settings, and none of their pixels."""

import html
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_dtgv.files.table import Cell, write_table
from napari_dtgv.pipeline import report
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.placing import Part
from napari_dtgv.viewer.restore.plots import Curve, colour_of

_COLUMNS = {
    "#": "The run's number, in the colour of its curve. A star marks one that was stopped.",
    "Model": "With auto, the result has the Wiener finish.",
    "Weight": "How closely the result follows the data. Each model has a scale of its own.",
    "RMSE": "The error against the truth. Lower is better.",
    "ISNR": "The gain over the input, in dB. Higher is better.",
    "MSSIM": "The likeness to the truth, up to 1.",
    "Iter.": "Iterations.",
    "Sec.": "The seconds of those iterations, without the search.",
}
_SCORES: dict[str, Callable[[float], str]] = {
    "RMSE": partial(report.figure, digits=3),
    "ISNR": "{:.2f}".format,
    "MSSIM": "{:.3f}".format,
}
_ROWS_SHOWN = 4


class Subject(NamedTuple):
    """The pixels that a run restored."""

    layer: Hashable
    """Its id."""
    part: Part
    channel_axis: int | None
    z_axis: int | None


class Run(NamedTuple):
    number: int
    subject: Subject
    result: Hashable
    """The id of its layer."""
    name: str
    """Of that layer."""
    settings: Settings
    psf_code: str | None
    curve: Curve
    scores: dict[str, float]
    iterations: int
    seconds: float
    outcome: str
    stopped: bool
    by_iteration: bool

    @property
    def weights(self) -> list[float]:
        return [each.fidelity or 0 for each in self.settings.channels or [self.settings]]


def model_name(settings: Settings) -> str:
    if settings.channels:
        return "/".join(dict.fromkeys(map(model_name, settings.channels)))
    is_local = settings.angle == "local" and settings.model in ("dtgv", "dtv")
    if settings.finish:
        return f"auto {'local' if is_local else settings.model.upper()}"
    return settings.model.upper() + " local" * is_local


class RunTable(QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.runs: list[Run] = []
        self.setToolTip("A row for each run. Click one to see its image.")
        self.setHorizontalHeaderLabels(list(_COLUMNS))
        for column, tooltip in enumerate(_COLUMNS.values()):
            self.horizontalHeaderItem(column).setToolTip(tooltip)
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; padding: 0; }")
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.horizontalHeader().setMinimumSectionSize(12)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setResizeContentsPrecision(2 * _ROWS_SHOWN)
        self.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(12)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setFixedHeight((_ROWS_SHOWN + 1) * self.verticalHeader().defaultSectionSize() + 6)

    @property
    def chosen(self) -> Run | None:
        """The row that was clicked, or else the newest."""
        rows = self.selectionModel().selectedRows()
        return self.runs[rows[0].row() if rows else -1] if self.runs else None

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.clearSelection()
        self.setRowCount(len(self.runs))
        cells = [
            f"{run.number}{'*' * run.stopped}",
            model_name(run.settings),
            "/".join(report.figure(weight, 3) for weight in run.weights),
            *(form(run.scores[k]) if k in run.scores else "–" for k, form in _SCORES.items()),
            str(run.iterations),
            report.figure(run.seconds, 2),
        ]
        words = f"{run.name}. {report.summary(run.settings)}. {run.outcome}."
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            item.setToolTip(f"<p>{html.escape(words)}</p>")
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(len(self.runs) - 1, column, item)
        self.item(len(self.runs) - 1, 0).setForeground(QColor(colour_of(run.number)))
        self.scrollToBottom()

    def forget(self) -> None:
        self.runs = []
        self.setRowCount(0)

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
