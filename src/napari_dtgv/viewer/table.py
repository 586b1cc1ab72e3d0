"""Small tables that are only read."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QAbstractTableModel, Qt, Signal
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QTableView,
    QTableWidget,
    QTableWidgetItem,
)

from napari_dtgv.core.checks import Array
from napari_dtgv.viewer.controls import as_tooltip

_ROLE = Qt.ItemDataRole


class Table(QTableWidget):
    def __init__(self, columns: Mapping[str, str], tooltip: str, shown: int, wide: int) -> None:
        """Set up the table.

        `columns` maps each heading to its tooltip. `shown` rows are visible, and column `wide`
        stretches.
        """
        super().__init__(0, len(columns))
        self.setToolTip(tooltip)
        self.setHorizontalHeaderLabels(list(columns))
        for column, own in enumerate(columns.values()):
            self.horizontalHeaderItem(column).setToolTip(own)
        _lay_out(self, shown, wide)

    def append(self, cells: Sequence[str], tooltip: str = "") -> None:
        self.setRowCount((row := self.rowCount()) + 1)
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            item.setToolTip(tooltip and as_tooltip(tooltip))
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(row, column, item)


class Column(NamedTuple):
    heading: str
    tooltip: str
    format: str


class FigureTable(QTableView):
    """A table of numbers that can be sorted, and is quick however many rows it has."""

    picked = Signal(int)
    """The number of the row that the user has turned to."""

    def __init__(self, columns: Sequence[Column], tooltip: str, shown: int) -> None:
        super().__init__()
        self._figures = _Figures(columns)
        self.setModel(self._figures)
        self.setToolTip(tooltip)
        _lay_out(self, shown, 0)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setSortIndicator(0, Qt.SortOrder.DescendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._pick)

    def show_rows(self, numbers: Array, figures: Array) -> None:
        """Show the rows of `figures` that have these numbers."""
        self._figures.numbers, self._figures.figures = numbers, figures
        header = self.horizontalHeader()
        self._figures.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())

    def selected(self) -> int | None:
        """Return the number of the selected row, if there is one."""
        rows = self.selectionModel().selectedRows()
        return int(self._figures.numbers[rows[0].row()]) if rows else None

    def _pick(self, *_: Any) -> None:
        if (number := self.selected()) is not None:
            self.picked.emit(number)


class _Figures(QAbstractTableModel):
    def __init__(self, columns: Sequence[Column]) -> None:
        super().__init__()
        self._columns = columns
        self.numbers: Array = np.zeros(0, int)
        self.figures: Array = np.zeros((0, len(columns)))

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.numbers)

    def columnCount(self, _parent: Any = None) -> int:
        return len(self._columns)

    def headerData(self, column: int, side: Any, role: int = _ROLE.DisplayRole) -> str | None:
        if side != Qt.Orientation.Horizontal:
            return None
        heading, tooltip, _ = self._columns[column]
        return {_ROLE.DisplayRole: heading, _ROLE.ToolTipRole: tooltip}.get(role)

    def data(self, cell: Any, role: int = _ROLE.DisplayRole) -> Any:
        if role != _ROLE.DisplayRole:
            return Qt.AlignmentFlag.AlignCenter if role == _ROLE.TextAlignmentRole else None
        value = self.figures[self.numbers[cell.row()], cell.column()]
        return "–" if np.isnan(value) else format(value, self._columns[cell.column()].format)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        sign = 1 if order == Qt.SortOrder.AscendingOrder else -1
        self.beginResetModel()
        self.numbers = self.numbers[np.argsort(sign * self.figures[self.numbers, column])]
        self.endResetModel()


def _lay_out(view: QTableView, shown: int, wide: int) -> None:
    view.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; padding: 0; }")
    view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    view.setWordWrap(False)
    view.setShowGrid(False)
    view.horizontalHeader().setMinimumSectionSize(12)
    view.horizontalHeader().setHighlightSections(False)
    view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    view.horizontalHeader().setResizeContentsPrecision(2 * shown)
    view.horizontalHeader().setSectionResizeMode(wide, QHeaderView.ResizeMode.Stretch)
    view.verticalHeader().hide()
    view.verticalHeader().setMinimumSectionSize(12)
    view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + 4)
    view.setFixedHeight((shown + 1) * view.verticalHeader().defaultSectionSize() + 6)
