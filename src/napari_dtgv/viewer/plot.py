"""The live plot of a restoration's history."""

from collections.abc import Sequence

import pyqtgraph as pg

from napari_dtgv.pipeline.results import Record


class HistoryPlot(pg.PlotWidget):
    """The RMSE where there is a truth, and otherwise the relative change."""

    def __init__(self) -> None:
        super().__init__(background=None, enableMenu=False)
        self.setMinimumHeight(130)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.curve = self.plot(pen=pg.mkPen("#3d9be9", width=2), antialias=True)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen("#8c8c96")  # Readable on the dark theme and on the light.
            axis.setTextPen("#8c8c96")
        self.setLabel("bottom", "Iteration")
        self.show_history(())

    def show_history(self, history: Sequence[Record]) -> None:
        errors = [record.rmse for record in history if record.rmse is not None]
        changes = [max(record.change, 1e-12) for record in history]
        self.setLabel("left", "RMSE" if errors else "Relative change")
        self.setLogMode(y=bool(history) and not errors)
        self.curve.setData(list(range(1, len(history) + 1)), errors or changes)
