"""The figure of an experiment: a rose for each condition, and each image's order as a point."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.core.notices import Refusal
from napari_dtgv.measure.measuring import Measured
from napari_dtgv.measure.places import Place
from napari_dtgv.measure.row import BINS, Alignment
from napari_dtgv.measure.superplots import COLOURS, Point, draw_points, figure_in, shortened

_Images = dict[Place, list[Alignment]]


def write_figure(path: Path, table: Sequence[Measured]) -> None:
    """Draw a row of panels for each channel and band. Each image counts once in its condition.

    The point of an image is hollow if most of its area is uncertain.
    """
    groups = defaultdict[tuple[Any, ...], dict[str, _Images]](lambda: defaultdict(dict))
    for place, row, channel, _ in table:
        if not np.isnan(row.order):
            groups[row.channel, channel, row.band][place.folder].setdefault(place, []).append(row)
    if not groups:
        raise Refusal("cannot_write", "No region holds any data, so there is no figure to draw.")
    places = [each.place for each in table]
    folders = list(dict.fromkeys(each.folder for each in places))
    has_channels = len({key[:2] for key in groups}) > 1
    with figure_in(path, len(groups), len(folders) + 1, places) as figure:
        panels = figure.subfigures(len(groups), squeeze=False)[:, 0]
        for panel, (number, name, band) in zip(panels, sorted(groups), strict=True):
            words = [name or f"Channel {number + 1}"] * has_channels
            words += [f"{band[0]:g} to {band[1]:g} pixels from the edge"] if band else []
            panel.suptitle(", ".join(words), fontweight="bold")
            _draw_row(panel, folders, groups[number, name, band], band is not None)


def _draw_row(panel: Any, folders: list[str], found: dict[str, _Images], to_edge: bool) -> None:
    points = panel.add_subplot(1, len(folders) + 1, len(folders) + 1)
    roses, top = [], 0.0
    for place, folder in enumerate(folders):
        roses.append(panel.add_subplot(1, len(folders) + 1, place + 1, projection="polar"))
        images, colour = list(found[folder].values()), COLOURS[place % len(COLOURS)]
        roses[-1].set_title(f"{shortened(folder)} (n = {len(images)})", pad=12)
        if not images:
            continue
        shares = np.mean([_pooled(rows, "histogram") for rows in images], axis=0)
        top = max(top, shares.max())
        # A fibre has no head, so each bin is drawn on both sides.
        angles, width = np.radians([*BINS, *(BINS + 180)]), np.pi / len(BINS)
        roses[-1].bar(angles, np.tile(shares, 2), width, color=colour, zorder=2)
    for rose in roses:  # All have one scale, so that they can be compared.
        names = ["along" if to_edge else "0°", "45°", "across" if to_edge else "90°", "−45°"]
        rose.set_thetagrids([0, 45, 90, 315], names)
        rose.set_rgrids([top], [f"{top:.0%}"], angle=225, color="grey", ha="right", va="top")
        rose.set_ylim(0, top)
        rose.spines["polar"].set_color("lightgrey")
    each_image = (pair for images in found.values() for pair in images.items())
    orders = [Point(k, _pooled(v, "order"), _pooled(v, "uncertain") > 1 / 2) for k, v in each_image]
    draw_points(points, folders, orders)
    points.set(ylim=(0, 1), ylabel="Order of each image")


def _pooled(rows: list[Alignment], name: str) -> Any:
    """Return the mean of a figure over the regions and planes of one image, weighted by area."""
    return np.average([getattr(row, name) for row in rows], 0, [row.area for row in rows])
