"""The live plots of a restoration: its search, and its history."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg

from napari_dtgv.choose.search import Candidate
from napari_dtgv.core.checks import Array
from napari_dtgv.pipeline.stored import settings_of
from napari_dtgv.reports import report
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.viewer.plot import COLOURS, GREY, Plot
from napari_dtgv.viewer.restore.pair import Profiles

_DECADES = [(power, f"{10.0**power:g}") for power in range(-12, 3)]
_KINDS = {"No": GREY, "One": COLOURS[1], "Local": COLOURS[0], "Finish": COLOURS[2]}


class SearchPlot(Plot):
    """A plot of the estimated error of each candidate, in the order tried, and coloured by its
    direction.
    """

    def __init__(self, viewer: Any) -> None:
        tooltip = "Each setting that was tried, by the direction it follows. The lowest is taken."
        super().__init__(viewer, "Candidate", tooltip)
        self.series = {
            name: pg.ScatterPlotItem(size=8, pen=None, brush=colour, hoverable=True, tip=_tip)
            for name, colour in _KINDS.items()
        }
        for dots in self.series.values():
            self.addItem(dots)
        self.name_items({"None" if k == "No" else k: dots for k, dots in self.series.items()})
        self.setLabel("left", "Estimated error")
        self.getAxis("bottom").setTickSpacing(2, 1)

    def show_candidates(self, candidates: Sequence[Candidate]) -> None:
        self.setXRange(0.5, max(len(candidates), 8) + 0.5, padding=0)
        for name, dots in self.series.items():
            own = [(n, each) for n, each in enumerate(candidates, 1) if _kind(each) == name]
            dots.setData([{"pos": (n, each.error), "data": _words(each)} for n, each in own])


def _kind(candidate: Candidate) -> str:
    settings = settings_of(candidate.plan)
    return "Finish" if settings.finish else report.direction(settings).split()[0]


def _words(candidate: Candidate) -> str:
    settings = settings_of(candidate.plan)
    across = settings.cross_weight
    return report.summary(settings) + (f", cross weight {across:g}" if across else "")


def _tip(x: float, y: float, data: str) -> str:
    return f"{data}: {y:.3g}"


class Curve(NamedTuple):
    """The course of a run: its RMSE from iteration 0 where there is a truth, and otherwise its
    relative change.
    """

    is_error: bool
    values: Array

    @classmethod
    def of(cls, history: Sequence[Record], first_error: float | None) -> "Curve":
        if first_error is None:
            return cls(False, np.maximum([record.change for record in history], 1e-12))
        return cls(True, np.array([first_error, *(record.rmse or 0 for record in history)]))


def colour_of(number: int) -> str:
    return COLOURS[(number - 1) % len(COLOURS)]


class HistoryPlot(Plot):
    """A plot with a curve for each of the last few runs."""

    def __init__(self, viewer: Any) -> None:
        tooltip = "The error against the truth, or without one how much each iteration changed."
        super().__init__(viewer, "Iteration", tooltip)
        self.curves: dict[str, pg.PlotDataItem] = {}

    def show_curves(self, curves: Sequence[tuple[int, str, Curve]]) -> None:
        """Show curves, each with the number and the name of its run.

        All are of the newest one's kind.
        """
        named = {f"{number} {name}": (number, curve) for number, name, curve in curves}
        if list(named) != list(self.curves):
            self._begin(named)
        if named:
            _draw(self.curves[next(reversed(named))], curves[-1][2])

    def _begin(self, named: dict[str, tuple[int, Curve]]) -> None:
        self.plotItem.clear()
        is_error = all(curve.is_error for _, curve in named.values())
        self.setLabel("left", "RMSE" if is_error else "Relative change")
        self.setLogMode(y=not is_error)
        # Over a short range pyqtgraph would label every digit of a decade, one upon another.
        self.getAxis("left").setTicks(None if is_error else [_DECADES])
        self.setLimits(minYRange=None if is_error else 2)
        self.curves = {}
        for name, (number, curve) in named.items():
            self.curves[name] = self.plot(pen=pg.mkPen(colour_of(number), width=2), antialias=True)
            _draw(self.curves[name], curve)
        self.name_items(self.curves, abreast=3)


def _draw(item: pg.PlotDataItem, curve: Curve) -> None:
    item.setData(np.arange(len(curve.values)) + (not curve.is_error), curve.values)


class ProfilePlot(Plot):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, "Distance", "The brightness along the line, before and after.")
        self.setLabel("left", "Brightness")
        self.before: list[pg.PlotDataItem] = []
        self.after: list[pg.PlotDataItem] = []
        self.hide()

    def show_profiles(self, found: Profiles) -> None:
        """Show the profiles. Each channel has a colour, which is faint before and strong after."""
        self.plotItem.clear()
        self.before, self.after, named = [], [], dict[str, Any]()
        for n, pair in enumerate(zip(found.before, found.after, strict=True), 1):
            pens = pg.mkPen(colour_of(n) + "70"), pg.mkPen(colour_of(n), width=2)
            faint, strong = (
                self.plot(found.distances, y, pen=pen, connect="finite")
                for y, pen in zip(pair, pens, strict=True)
            )
            self.before.append(faint)
            self.after.append(strong)
            number = f" {n}" * (len(found.after) > 1)
            named |= {f"Before{number}": faint, f"After{number}": strong}
        self.setLabel("bottom", f"Distance ({found.unit})")
        self.name_items(named)
        self.show()
