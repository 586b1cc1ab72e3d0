"""The figure of a study of traced fibres: their density, length, width and straightness."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from napari_dtgv.measure.places import Place
from napari_dtgv.measure.superplots import Point, draw_points, figure_in
from napari_dtgv.measure.tracing.tables import Traced, summary_of


def write_figure(path: Path, table: Sequence[Traced]) -> None:
    """Draw a row of panels for each channel. An image's regions and planes are pooled."""
    channels = defaultdict[tuple[int, str], dict[Place, list[Traced]]](lambda: defaultdict(list))
    for each in table:
        channels[each.channel, each.channel_name][each.place].append(each)
    in_um, places = all(each.sides_um for each in table), [each.place for each in table]
    panels = _panels(in_um, table[0].dimensions)
    with figure_in(path, len(channels), len(panels), places) as figure:
        rows = figure.subfigures(len(channels), squeeze=False)[:, 0]
        for row, ((number, name), images) in zip(rows, sorted(channels.items()), strict=True):
            row.suptitle((name or f"Channel {number + 1}") * (len(channels) > 1), fontweight="bold")
            figures = {k: summary_of(v, False) | summary_of(v, in_um) for k, v in images.items()}
            for axes, (key, label) in zip(
                row.subplots(1, len(panels)), panels.items(), strict=True
            ):
                points = [Point(place, own[key]) for place, own in figures.items()]
                draw_points(axes, list(dict.fromkeys(x.folder for x in places)), points)
                axes.set_ylabel(label)


def _panels(in_um: bool, dimensions: int) -> dict[str, str]:
    """Map each column of the summary that is drawn to the label of its axis."""
    space, unit, ending = "area" if dimensions == 2 else "volume", "px", ""
    density = f"length_per_{space}"
    if in_um:
        unit, ending, density = "µm", "_um", f"length_um_per_um{dimensions}"
    return {
        density: f"Length per {space} ({unit}/{unit}{'²³'[dimensions - 2]})",
        f"median_length{ending}": f"Median length ({unit})",
        f"median_width{ending}": f"Median width ({unit})",
        "median_straightness": "Median straightness",
    }
