"""The plots of the Direction widget. Each has the angle across it."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Qt

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.direction.estimate import Direction, Estimator
from napari_dtgv.direction.spectrum import ANGLES
from napari_dtgv.measure.row import BINS, Alignment
from napari_dtgv.viewer.direction.findings import Hough, colours, colours_in_3d
from napari_dtgv.viewer.plot import COLOURS, GREY, Plot

_HALF_BIN = (ANGLES[1] - ANGLES[0]) / 2


class _AnglePlot(Plot):
    def __init__(self, viewer: Any, up: str, tooltip: str) -> None:
        super().__init__(viewer, "Angle (°)", tooltip)
        self.setLabel("left", up)
        self.setXRange(-90, 90, padding=0.05)
        self.getAxis("bottom").setTickSpacing(45, 15)
        self.hide()

    def add_picture(self) -> pg.ImageItem:
        picture = pg.ImageItem(axisOrder="row-major")
        self.addItem(picture)
        return picture


class ScorePlot(_AnglePlot):
    """A plot of each method's score by angle.

    Each curve spans 0 to 1, since the scores have no unit in common.
    """

    def __init__(self, viewer: Any) -> None:
        tooltip = "How well each angle fits the image. One sharp peak means one clear direction."
        super().__init__(viewer, "Score", tooltip)
        self.setYRange(0, 1, padding=0.06)
        self.getAxis("left").setTickSpacing(0.5, 0.5)
        self.histogram = self.plot(pen=pg.mkPen(GREY), fillLevel=0, brush=GREY + "50")
        self.curves, self.marks = {}, {}
        for method, colour in zip(get_args(Estimator), COLOURS, strict=False):
            self.curves[method] = self.plot(pen=pg.mkPen(colour, width=1.5), antialias=True)
            self.marks[method] = self.plot(pen=None, symbol="t", symbolBrush=colour, symbolPen=None)
        self.line = pg.InfiniteLine(pen=pg.mkPen(GREY, style=Qt.PenStyle.DashLine))
        self.addItem(self.line)

    def show_scores(self, found: Mapping[Estimator, Direction], shares: Array | None) -> None:
        named = {}
        for method, curve in self.curves.items():
            curve.setData([], [])
            self.marks[method].setData([], [])
            if (direction := found.get(method)) is not None:
                scores = direction.scores - direction.scores.min()
                curve.setData(direction.angles, scores / (scores.max() or 1))
                self.marks[method].setData([direction.angle], [1])
                named[f"{method} {direction.angle:.1f}°"] = curve
        self.histogram.setData([], [])
        if shares is not None:
            self.histogram.setData(ANGLES, shares / (shares.max() or 1))
            named["local histogram"] = self.histogram
        self.name_items(named, abreast=2)
        self.setVisible(bool(named))

    def show_line(self, angle: float | None) -> None:
        self.line.setVisible(angle is not None)
        self.line.setValue(angle or 0)


class VotesPlot(_AnglePlot):
    def __init__(self, viewer: Any) -> None:
        tooltip = "Hough's accumulator. Each straight edge is a bright spot at its own angle."
        super().__init__(viewer, "Distance (px)", tooltip)
        self.picture = self.add_picture()
        self.picture.setColorMap("inferno")

    def show_votes(self, found: Hough) -> None:
        """Show the accumulator.

        A few rows are pooled by their largest, so that no spot falls between screen pixels.
        """
        voted = np.flatnonzero(found.votes.any(axis=1))
        first, last = (voted[0], voted[-1]) if voted.size else (0, len(found.votes) - 1)
        votes = found.votes[first : last + 1].astype(np.float32)
        pooled = np.maximum.reduceat(votes, range(0, len(votes), 1 + len(votes) // 100))
        self.picture.setImage(pooled, levels=(0, pooled.max() or 1))
        self.picture.setRect(QRectF(ANGLES[0] - _HALF_BIN, found.distances[first], 180, len(votes)))
        self.show()


class ColourKey(_AnglePlot):
    """The legend of the map's colours."""

    def __init__(self, viewer: Any) -> None:
        tooltip = "The map's colours. Grey has no direction, and the brightness is the image's own."
        super().__init__(viewer, "Coherence", tooltip)
        self.setFixedHeight(125)
        self.picture = self.add_picture()

    def show_for_a_plane(self) -> None:
        picture = colours(ANGLES, np.linspace(0, 1, 32)[:, None], np.ones(1))
        self._show(picture, "Coherence", 1, 0.5)

    def show_for_a_volume(self) -> None:
        tangents = np.broadcast_arrays(*unit_vector(ANGLES, np.linspace(0, 90, 32)[:, None]))
        picture = np.rint(255 * colours_in_3d(np.stack(tangents, axis=-1))).astype(np.uint8)
        self._show(picture, "Elevation (±°)", 90, 45)

    def _show(self, picture: Array, up: str, top: float, tick: float) -> None:
        self.setLabel("left", up)
        self.getAxis("left").setTickSpacing(tick, tick)
        self.picture.setImage(picture, levels=(0, 255))
        self.picture.setRect(QRectF(ANGLES[0] - _HALF_BIN, 0, 180, top))
        self.setYRange(0, top)
        self.show()


class HistogramPlot(_AnglePlot):
    """The histograms of one row of the table of alignment."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, "Share (%)", "How the fibres of the selected row are distributed.")
        self.setFixedHeight(150)
        self.curves = [self.plot(pen=pg.mkPen(colour, width=1.5)) for colour in COLOURS[:2]]

    def show_row(self, row: Alignment | None) -> None:
        histograms = {"angle": row.histogram, "elevation": row.elevation_histogram} if row else {}
        named = {}
        for curve, (name, shares) in zip(self.curves, histograms.items(), strict=False):
            curve.setData([], [])
            if shares is not None and np.isfinite(shares).all():
                # The bin at 90° is that at −90° too.
                curve.setData([-90, *BINS], 100 * np.append(shares[-1], shares))
                named[name] = curve
        self.name_items(named, abreast=2)
        self.setVisible(bool(named))
