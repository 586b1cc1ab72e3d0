"""The figure of an experiment: a rose for each condition, and each image's order as a point."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.replacing import written_whole
from napari_dtgv.measure.measuring import Measured
from napari_dtgv.measure.row import BINS, Alignment

FORMATS = ".png", ".pdf", ".svg"

# The colours of Okabe and Ito, which readers with any colour vision can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
_PANEL_INCHES, _DOTS_PER_INCH = (3.0, 2.5), 200
_MOST_DOTS = 8000  # A figure of many panels is drawn more coarsely, so that no side has more.
# Names are the user's, and are no formulas. In PDF and SVG they stay text that can be edited.
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none", "pdf.fonttype": 42}
_POINTS_WIDTH = 0.4  # The points of a condition are spread over this share of its column.
_LONGEST_NAME = 24

_Images = dict[str, list[Alignment]]


def write_figure(path: Path, table: Sequence[Measured]) -> None:
    """Draw a row of panels for each channel and band. Each image counts once in its condition.

    The point of an image is hollow if most of its area is uncertain.
    """
    groups = defaultdict[tuple[Any, ...], dict[str, _Images]](lambda: defaultdict(dict))
    for image, row, channel, folder, *_ in table:
        if not np.isnan(row.order):
            key = row.channel, channel, row.band
            groups[key][folder].setdefault(image, []).append(row)
    if not groups:
        raise Refusal("cannot_write", "No region holds any data, so there is no figure to draw.")
    folders = list(dict.fromkeys(each.folder for each in table))
    shape, has_channels = (len(groups), len(folders) + 1), len({key[:2] for key in groups}) > 1
    inches = np.multiply(_PANEL_INCHES, shape[::-1])
    with rc_context(_STYLE), written_whole(path) as partial:
        figure = Figure(inches.tolist(), layout="constrained")
        panels = figure.subfigures(len(groups), squeeze=False)[:, 0]
        for panel, (number, name, band) in zip(panels, sorted(groups), strict=True):
            words = [name or f"Channel {number + 1}"] * has_channels
            words += [f"{band[0]:g} to {band[1]:g} pixels from the edge"] if band else []
            panel.suptitle(", ".join(words), fontweight="bold")
            _draw_row(panel, folders, groups[number, name, band], band is not None)
        dots = min(_DOTS_PER_INCH, _MOST_DOTS / inches.max())
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=dots)


def _draw_row(panel: Any, folders: list[str], found: dict[str, _Images], to_edge: bool) -> None:
    points = panel.add_subplot(1, len(folders) + 1, len(folders) + 1)
    roses, top = [], 0.0
    for place, folder in enumerate(folders):
        roses.append(panel.add_subplot(1, len(folders) + 1, place + 1, projection="polar"))
        images, colour = list(found[folder].values()), _COLOURS[place % len(_COLOURS)]
        roses[-1].set_title(f"{_short(folder)} (n = {len(images)})", pad=12)
        if not images:
            continue
        shares = np.mean([_pooled(rows, "histogram") for rows in images], axis=0)
        top = max(top, shares.max())
        # A fibre has no head, so each bin is drawn on both sides.
        angles, width = np.radians([*BINS, *(BINS + 180)]), np.pi / len(BINS)
        roses[-1].bar(angles, np.tile(shares, 2), width, color=colour, zorder=2)
        orders = [_pooled(rows, "order") for rows in images]
        offsets = np.linspace(-1, 1, len(orders) + 2)[1:-1] * _POINTS_WIDTH / 2
        is_uncertain = [_pooled(rows, "uncertain") > 1 / 2 for rows in images]
        fills = ["white" if each else colour for each in is_uncertain]
        points.scatter(place + offsets, orders, 16, fills, edgecolors=colour, clip_on=False)
        points.hlines(
            np.mean(orders), place - _POINTS_WIDTH * 0.7, place + _POINTS_WIDTH * 0.7, "k"
        )
    for rose in roses:  # All have one scale, so that they can be compared.
        names = ["along" if to_edge else "0°", "45°", "across" if to_edge else "90°", "−45°"]
        rose.set_thetagrids([0, 45, 90, 315], names)
        rose.set_rgrids([top], [f"{top:.0%}"], angle=225, color="grey", ha="right", va="top")
        rose.set_ylim(0, top)
        rose.spines["polar"].set_color("lightgrey")
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, folders)) > _LONGEST_NAME else {}
    points.set_xticks(range(len(folders)), list(map(_short, folders)), **slant)
    points.set(xlim=(-0.6, len(folders) - 0.4), ylim=(0, 1), ylabel="Order of each image")
    points.spines[["top", "right"]].set_visible(False)


def _pooled(rows: list[Alignment], name: str) -> Any:
    """Return the mean of a figure over the regions and planes of one image, weighted by area."""
    return np.average([getattr(row, name) for row in rows], 0, [row.area for row in rows])


def _short(name: str) -> str:
    name = "".join(each if each.isprintable() else "?" for each in name)
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
