"""The live plot of a restoration's history."""

from collections.abc import Sequence

import pyqtgraph as pg
from qtpy.QtCore import QSize

from napari_dtgv.pipeline.results import Record

_DECADES = [(power, f"{10.0**power:g}") for power in range(-12, 3)]


class HistoryPlot(pg.PlotWidget):
    """The RMSE where there is a truth, and otherwise the relative change."""

    def __init__(self) -> None:
        super().__init__(background=None, enableMenu=False)
        self.setMinimumHeight(130)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.plotItem.setContentsMargins(0, 8, 8, 0)  # Room for the outermost tick labels.
        self.curve = self.plot(pen=pg.mkPen("#3d9be9", width=2), antialias=True)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTextLevel=0)  # The labels of minor ticks overlap on a small plot.
            axis.setPen("#8c8c96")  # Readable on the dark theme and on the light.
            axis.setTextPen("#8c8c96")
        self.setLabel("bottom", "Iteration")
        self.show_history(())

    def sizeHint(self) -> QSize:
        """pyqtgraph's own would make the dock half as wide as the window."""
        return QSize(280, 220)

    def show_history(self, history: Sequence[Record], first_error: float | None = None) -> None:
        """`first_error` is the RMSE of the input, which is drawn as iteration 0."""
        if first_error is None:
            label, values = "Relative change", [max(record.change, 1e-12) for record in history]
        else:
            label, values = "RMSE", [first_error, *(record.rmse or 0 for record in history)]
        self.setLabel("left", label if history else "")
        logarithmic = bool(history) and first_error is None
        self.setLogMode(y=logarithmic)
        # Over a short range pyqtgraph would label every digit of a decade, one upon another.
        self.getAxis("left").setTicks([_DECADES] if logarithmic else None)
        self.setLimits(minYRange=2 if logarithmic else None)
        self.curve.setData(list(range(len(history) + 1 - len(values), len(history) + 1)), values)
