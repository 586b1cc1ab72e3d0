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
from napari_dtgv.viewer.controls import as_tooltip
from napari_dtgv.viewer.plot import COLOURS, GREY, Plot
from napari_dtgv.viewer.restore.pair import Profiles

_DECADES = [(power, f"{10.0**power:g}") for power in range(-12, 3)]
_RMSE, _MISFIT, _CHANGE = "RMSE", "Residual / noise", "Relative change"
_HISTORY = (
    "The error against the truth, or without one the RMS of what was removed, over the noise. "
    "Within the band only noise was removed. Above it detail went too, and below it noise stayed. "
    "A diamond marks the finish."
)
_SKIPPED = 2  # So many values at the start may lie off the plot.
_HIGHEST = 3  # So may any that is so many times the last.
_OFF_THE_BAND = ("below: noise stayed", (0.5, 0.1)), ("above: detail went too", (0.5, 0.9))
_MISFIT_RANGE = 0.65, 1.2  # The plot of the misfit spans at least this.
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
    """The course of a run.

    It is the RMSE from iteration 0 where there is a truth. Otherwise it is the misfit, or for a run
    that had no use for a camera the relative change.
    """

    kind: str
    values: Array
    is_finished: bool = False
    """Whether the last value is that of a finish, which came after the iterations."""

    @classmethod
    def of(
        cls, history: Sequence[Record], first_error: float | None, is_finished: bool = False
    ) -> "Curve":
        if first_error is not None:
            errors = [first_error, *(record.rmse or 0 for record in history)]
            return cls(_RMSE, np.array(errors), is_finished)
        if history and history[-1].misfit is not None:
            return cls(_MISFIT, np.array([record.misfit for record in history], float), is_finished)
        return cls(_CHANGE, np.maximum([record.change for record in history], 1e-12))


def colour_of(number: int) -> str:
    return COLOURS[(number - 1) % len(COLOURS)]


class HistoryPlot(Plot):
    """A plot with a curve for each of the last few runs."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, "Iteration", as_tooltip(_HISTORY))
        self.curves: dict[str, pg.PlotDataItem] = {}
        self._kind = ""
        self.finishes = pg.ScatterPlotItem(symbol="d", size=9, pen=None)
        shade = {"brush": COLOURS[2] + "38", "pen": pg.mkPen(None)}
        self.band = pg.LinearRegionItem(report.ONLY_NOISE, "horizontal", movable=False, **shade)
        # Each meaning is written on its edge of the band, on the side that it is about.
        for edge, (words, anchor) in zip(self.band.lines, _OFF_THE_BAND, strict=True):
            pg.InfLineLabel(edge, words, position=0.5, anchors=[anchor] * 2, color=GREY)

    def show_curves(self, curves: Sequence[tuple[int, str, Curve]]) -> None:
        """Show curves, each with the number and the name of its run.

        All are of the newest one's kind.
        """
        named = {f"{number} {name}": (number, curve) for number, name, curve in curves}
        kind = curves[-1][2].kind if curves else _RMSE
        if (list(named), kind) != (list(self.curves), self._kind):
            self._begin(named, kind)
        if named:
            _draw(self.curves[next(reversed(named))], curves[-1][2])
        ends = [(n, x.values) for n, _, x in curves if x.is_finished]
        self.finishes.setData(
            [{"pos": (len(y) - (kind == _RMSE), y[-1]), "brush": colour_of(n)} for n, y in ends]
        )
        self._scale(kind, [curve.values for *_, curve in curves])

    def _scale(self, kind: str, curves: list[Array]) -> None:
        """Leave out the first values, which would flatten the rest."""
        later = np.concatenate([[], *(each[min(_SKIPPED, len(each) - 1) :] for each in curves)])
        later = np.append(later[np.isfinite(later)], _MISFIT_RANGE if kind == _MISFIT else [])
        if kind == _CHANGE or not later.size:
            self.enableAutoRange(y=True)
        else:
            top = min(later.max(), _HIGHEST * max(later.min(), curves[-1][-1]))
            self.setYRange(later.min(), max(top, 1.05 * later.min()), padding=0.08)

    def _begin(self, named: dict[str, tuple[int, Curve]], kind: str) -> None:
        self.plotItem.clear()
        self.setLabel("left", kind)
        self.setLogMode(y=kind == _CHANGE)
        # Over a short range pyqtgraph would label every digit of a decade, one upon another.
        self.getAxis("left").setTicks([_DECADES] if kind == _CHANGE else None)
        self.setLimits(minYRange=2 if kind == _CHANGE else None)
        self.curves, self._kind, keys = {}, kind, {}
        if kind == _MISFIT:
            self.addItem(self.band)
            keys["only noise"] = pg.ScatterPlotItem(symbol="s", pen=None, brush=COLOURS[2] + "70")
        for name, (number, curve) in named.items():
            self.curves[name] = self.plot(pen=pg.mkPen(colour_of(number), width=2), antialias=True)
            _draw(self.curves[name], curve)
        self.addItem(self.finishes)
        self.name_items(self.curves | keys, abreast=3)


def _draw(item: pg.PlotDataItem, curve: Curve) -> None:
    item.setData(np.arange(len(curve.values)) + (curve.kind != _RMSE), curve.values)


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
