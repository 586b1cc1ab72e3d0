"""A plot in the colours of napari's theme."""

from collections.abc import Mapping
from typing import Any

import qtpy  # noqa: F401  # isort: skip  First, so that pyqtgraph takes the same Qt binding.
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize

COLOURS = ("#3d9be9", "#e69f00", "#2bb673", "#d666b4", "#e8593a", "#8f7ff0")
"""The colours of curves. They are readable on the dark theme and on the light one."""
GREY = "#8c8c96"

_HEIGHT = 175
_ABREAST = 4


class Plot(pg.PlotWidget):
    def __init__(self, viewer: Any, across: str, tooltip: str) -> None:
        super().__init__(enableMenu=False)
        self._viewer = viewer
        self.setToolTip(tooltip)
        self.setMinimumHeight(_HEIGHT)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.plotItem.setContentsMargins(0, 6, 12, 4)  # Room for the outermost labels.
        self.legend = pg.LegendItem(verSpacing=-8)
        self.legend.layout.setContentsMargins(0, 0, 0, 0)
        self.plotItem.layout.addItem(self.legend, 4, 0, 1, 3)
        self._named: Mapping[str, Any] = {}
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTextLevel=0)  # The labels of minor ticks overlap on a small plot.
        self.setLabel("bottom", across)
        self._follow_theme()
        viewer.events.theme.connect(self._follow_theme)

    def name_items(self, named: Mapping[str, Any], abreast: int = _ABREAST) -> None:
        """Show a legend of these items.

        The names are read as HTML, so they must not be the user's.
        """
        self._named = named
        self.legend.clear()
        self.legend.setColumnCount(abreast)
        for name, item in named.items():
            self.legend.addItem(item, name)

    def sizeHint(self) -> QSize:
        """Ask for a narrow plot. pyqtgraph's own hint would make the dock half as wide as the
        window.
        """
        return QSize(280, _HEIGHT)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # The widget around it scrolls.

    def _follow_theme(self, _event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(theme.secondary.as_hex())
            self.getAxis(side).setTextPen(theme.text.as_hex())
        self.legend.setLabelTextColor(theme.text.as_hex())
        self.name_items(self._named, self.legend.columnCount)
