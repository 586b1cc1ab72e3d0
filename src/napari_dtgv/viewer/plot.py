"""The live plots of a restoration: its search, and its history."""

from collections.abc import Sequence

import pyqtgraph as pg
from qtpy.QtCore import QSize

from napari_dtgv.models import Record
from napari_dtgv.pipeline import report
from napari_dtgv.tuning.search import Candidate

_DECADES = [(power, f"{10.0**power:g}") for power in range(-12, 3)]
_INK = "#8c8c96"  # Readable on the dark theme and on the light.
_COLOURS = {"No": _INK, "One": "#e69f00", "Local": "#3d9be9", "Finish": "#2bb673"}


class _Plot(pg.PlotWidget):
    def __init__(self, across: str) -> None:
        super().__init__(background=None, enableMenu=False)
        self.setMinimumHeight(130)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.plotItem.setContentsMargins(0, 8, 8, 0)  # Room for the outermost tick labels.
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTextLevel=0)  # The labels of minor ticks overlap on a small plot.
            axis.setPen(_INK)
            axis.setTextPen(_INK)
        self.setLabel("bottom", across)

    def sizeHint(self) -> QSize:
        """pyqtgraph's own would make the dock half as wide as the window."""
        return QSize(280, 200)


class SearchPlot(_Plot):
    """The estimated error of each candidate, in the order tried, coloured by its direction."""

    def __init__(self) -> None:
        super().__init__("Candidate")
        self.legend = pg.LegendItem(colCount=len(_COLOURS), labelTextColor=_INK, verSpacing=-8)
        self.legend.layout.setContentsMargins(0, 0, 0, 0)
        self.plotItem.layout.addItem(self.legend, 4, 0, 1, 3)
        self.series = {
            name: pg.ScatterPlotItem(size=8, pen=None, brush=colour, hoverable=True, tip=_tip)
            for name, colour in _COLOURS.items()
        }
        for name, dots in self.series.items():
            self.addItem(dots)
            self.legend.addItem(dots, "None" if name == "No" else name)
        self.show_candidates(())

    def show_candidates(self, candidates: Sequence[Candidate]) -> None:
        self.setLabel("left", "Estimated error" if candidates else "")
        self.setXRange(0.5, max(len(candidates), 8) + 0.5, padding=0)
        self.getAxis("bottom").setTickSpacing(2, 1)
        for name, dots in self.series.items():
            own = [(n, each) for n, each in enumerate(candidates, 1) if _kind(each) == name]
            dots.setData([{"pos": (n, each.error), "data": _words(each)} for n, each in own])


def _kind(candidate: Candidate) -> str:
    settings = candidate.settings
    return "Finish" if settings.finish else report.direction(settings).split()[0]


def _words(candidate: Candidate) -> str:
    across = candidate.settings.cross_weight
    return report.choices(candidate.settings) + (f", cross weight {across:g}" if across else "")


def _tip(x: float, y: float, data: str) -> str:
    return f"{data}: {y:.3g}"


class HistoryPlot(_Plot):
    """The RMSE where there is a truth, and otherwise the relative change."""

    def __init__(self) -> None:
        super().__init__("Iteration")
        self.curve = self.plot(pen=pg.mkPen(_COLOURS["Local"], width=2), antialias=True)
        self.show_history(())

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
