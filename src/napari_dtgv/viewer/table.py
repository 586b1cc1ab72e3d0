"""A small table that is only read."""

from collections.abc import Mapping, Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_dtgv.viewer.controls import as_tooltip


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
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; padding: 0; }")
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.horizontalHeader().setMinimumSectionSize(12)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setResizeContentsPrecision(2 * shown)
        self.horizontalHeader().setSectionResizeMode(wide, QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(12)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setFixedHeight((shown + 1) * self.verticalHeader().defaultSectionSize() + 6)

    def append(self, cells: Sequence[str], tooltip: str = "") -> None:
        self.setRowCount((row := self.rowCount()) + 1)
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            item.setToolTip(tooltip and as_tooltip(tooltip))
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(row, column, item)
