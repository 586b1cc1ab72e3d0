"""The fibres that the widget has traced, as columns of figures."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.tables import SUPPORTED, Traced
from napari_dtgv.reports.report import figure

_FIGURES = "length", "width", "raw_width", "straightness", "angle", "evidence", "touches_border"


class Found:
    """Fibres are numbered through the whole table. Their sizes are in µm where those are known."""

    def __init__(self, table: Sequence[Traced] = ()) -> None:
        self.table = table
        self.unit = "µm" if table and table[0].sides_um else "px"
        rows = [
            vars(each) | (traced.sizes_um(each) if traced.sides_um else {})
            for traced in table
            for each in traced.fibres
        ]
        self.columns = {name: np.array([each[name] for each in rows], float) for name in _FIGURES}
        self.is_kept = np.ones(len(rows), bool)
        """A mask of the fibres that the user has not deleted."""

    def is_shown(self, least_evidence: float) -> Array:
        """Tell for each fibre whether it is kept, and not known to have less evidence."""
        return self.is_kept & ~(self.columns["evidence"] < (least_evidence or -np.inf))

    def only(self, is_chosen: Array) -> list[Traced]:
        """Return the table with only the chosen fibres."""
        ends = np.cumsum([len(each.fibres) for each in self.table])
        return [
            each._replace(fibres=list(compress(each.fibres, own)))
            for each, own in zip(self.table, np.split(is_chosen, ends[:-1]), strict=True)
        ]

    def in_words(self, is_shown: Array) -> str:
        """Sum up the fibres that are shown."""
        count, kept = int(is_shown.sum()), int(self.is_kept.sum())
        words = f"{count} of {kept}" if count < kept else str(count)
        words += f" fibre{'s' * (kept != 1)}"
        length, width, raw, evidence = (
            self.columns[name][is_shown] for name in ("length", "width", "raw_width", "evidence")
        )
        if not count:
            return f"{words}."
        if np.isfinite(evidence).any():
            words += f", {(evidence >= SUPPORTED).sum()} with an evidence of {SUPPORTED} or more"
        else:
            words += ", with no raw noise to give evidence"
        words += f". Median length {self._median(length)}, width {self._median(width)}"
        return words + (f" (raw: {self._median(raw)})." if np.isfinite(raw).any() else ".")

    def _median(self, values: Array) -> str:
        return f"{figure(float(np.nanmedian(values)), 3)} {self.unit}"
