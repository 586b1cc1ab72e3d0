"""The plot that compares conditions: each image is a point, and each replicate has its mean.

The images of one replicate are not independent, and the fibres of one image still less. So a
confidence interval is taken over the replicates' means alone (Lord et al. 2020).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy import special

from napari_dtgv.files.replacing import written_whole
from napari_dtgv.measure.places import Place

FORMATS = ".png", ".pdf", ".svg"
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
"""The colours of Okabe and Ito, which readers with any colour vision can tell apart."""
STYLE: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none", "pdf.fonttype": 42}
"""Names are the user's, and are no formulas. In PDF and SVG they stay text that can be edited."""

_PANEL_INCHES, _DOTS_PER_INCH = (3.0, 2.5), 200
_MOST_DOTS = 8000  # A figure of many panels is drawn more coarsely, so that no side has more.
_POINTS_WIDTH = 0.5  # The points of a condition are spread over this share of its column.
_MARKERS = "osD^vPX*"  # The replicates of a condition differ in these.
_LONGEST_NAME = 24
_LEGEND = "Small: images. Large: means of replicates. Bars: their mean, with its 95% interval."


class Point(NamedTuple):
    """One figure of one image."""

    place: Place
    value: float
    is_uncertain: bool = False


@contextmanager
def figure_in(path: Path, rows: int, columns: int, places: Sequence[Place]) -> Iterator[Figure]:
    """Yield a figure with room for so many panels, and then write it."""
    inches = np.multiply(_PANEL_INCHES, (columns, rows))
    with rc_context(STYLE), written_whole(path) as partial:
        figure = Figure(inches.tolist(), layout="constrained")
        yield figure
        if any(each.replicate for each in places):
            figure.supxlabel(_LEGEND, fontsize=8, color="dimgrey")
        dots = min(_DOTS_PER_INCH, _MOST_DOTS / inches.max())
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=dots)


def draw_points(axes: Any, folders: Sequence[str], points: Sequence[Point]) -> None:
    """Draw a column for each condition. An uncertain image is a hollow point."""
    for column, folder in enumerate(folders):
        replicates, colour = defaultdict[str, list[Point]](list), COLOURS[column % len(COLOURS)]
        for each in points:
            if each.place.folder == folder and np.isfinite(each.value):
                replicates[each.place.replicate].append(each)
        means, width = [], _POINTS_WIDTH / max(len(replicates), 1)
        for number, (name, own) in enumerate(replicates.items()):
            middle = column + width * (number - (len(replicates) - 1) / 2)
            across = middle + np.linspace(-1, 1, len(own) + 2)[1:-1] * width / 2
            values, fills = (
                [x.value for x in own],
                ["white" if x.is_uncertain else colour for x in own],
            )
            look = {"marker": _MARKERS[number % len(_MARKERS)], "clip_on": False}
            axes.scatter(
                across, values, 14, fills, edgecolors=colour, alpha=0.5 if name else 1, **look
            )
            means.append(float(np.mean(values)))
            if name:
                axes.scatter(middle, means[-1], 55, colour, edgecolors="k", zorder=3, **look)
        if means:
            axes.hlines(np.mean(means), column - 0.35, column + 0.35, "k")
        if means[1:]:
            axes.errorbar(column + 0.35, np.mean(means), half_interval(means), color="k", capsize=3)
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, folders)) > _LONGEST_NAME else {}
    axes.set_xticks(range(len(folders)), list(map(shortened, folders)), **slant)
    axes.set_xlim(-0.6, len(folders) - 0.4)
    axes.spines[["top", "right"]].set_visible(False)


def half_interval(means: Sequence[float]) -> float:
    """Return half the width of the 95% confidence interval of the mean of some replicates."""
    return float(special.stdtrit(len(means) - 1, 0.975) * np.std(means, ddof=1) / len(means) ** 0.5)


def shortened(name: str) -> str:
    """Return a user's name as a label: without control characters, and by its end if it is long."""
    name = "".join(each if each.isprintable() else "?" for each in name)
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
