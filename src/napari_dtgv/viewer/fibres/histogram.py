"""The histogram of one figure of the fibres, whose colours are the legend of their paths."""

from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap

from napari_dtgv.core.checks import Array
from napari_dtgv.viewer.plot import GREY, Plot, pg

_BINS = 24
_SPANNED = 1, 99  # The colours span these percentiles, so that no outlier takes them all.
_DARKEST = 0.2  # Below this share of its range, viridis is lost on a dark image.
_UNKNOWN = 0.6, 0.6, 0.6, 1


class Scale:
    """The colours for the values of one figure."""

    def __init__(self, values: Array, is_angle: bool) -> None:
        known, self._is_angle = values[np.isfinite(values)], is_angle
        self.low, self.high = -90.0, 90.0
        if not is_angle:
            self.low, self.high = np.percentile(known if known.size else 0, _SPANNED)
            self.high = max(self.high, self.low + abs(self.low) / 10 + 1e-9)

    def colours(self, values: Array) -> Array:
        """Return an RGBA row for each value. One that is NaN is grey."""
        share = np.clip(np.nan_to_num((values - self.low) / (self.high - self.low)), 0, 1)
        name, start = ("hsv", 0) if self._is_angle else ("viridis", _DARKEST)
        colours = ensure_colormap(name).map(start + (1 - start) * share)
        return np.where(np.isnan(values)[:, None], _UNKNOWN, colours)


class Histogram(Plot):
    def __init__(self, viewer: Any) -> None:
        tooltip = "A bar has the colour of its fibres. The outermost bars also hold those beyond."
        super().__init__(viewer, "", tooltip)
        self.setLabel("left", "Fibres")
        self.counts: Array = np.zeros(_BINS, int)

    def show_values(self, label: str, scale: Scale, values: Array, raw: Array | None) -> None:
        """Show the values as bars, and those of the raw image, if there are any, as a line."""
        self.clear()
        self.setLabel("bottom", label)
        has_raw = raw is not None and bool(np.isfinite(raw).any())
        high = (
            max(scale.high, Scale(raw, False).high) if raw is not None and has_raw else scale.high
        )
        edges = np.linspace(scale.low, high, _BINS + 1)
        self.counts, middles = _counts(values, edges), (edges[1:] + edges[:-1]) / 2
        brushes = [pg.mkBrush(*(255 * each).astype(int)) for each in scale.colours(middles)]
        bars = pg.BarGraphItem(x0=edges[:-1], x1=edges[1:], height=self.counts, brushes=brushes)
        bars.setOpts(pen=pg.mkPen(None))
        self.addItem(bars)
        self.name_items({})
        if raw is not None and has_raw:
            pen = pg.mkPen(GREY, width=2)
            line = self.plot(edges, _counts(raw, edges), stepMode="center", pen=pen)
            self.name_items({"in the raw image": line})


def _counts(values: Array, edges: Array) -> Array:
    return np.histogram(np.clip(values[np.isfinite(values)], edges[0], edges[-1]), edges)[0]
