"""The Alignment fold: a table of the angle, the order and the spread of each region."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import LineEdit
from napari.layers import Image, Labels, Layer, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.jobs.alignment import alignment_of
from napari_dtgv.measure.alignment import check_choices
from napari_dtgv.measure.measuring import Measured, pixel_um, write_alignment, write_histograms
from napari_dtgv.measure.places import Place
from napari_dtgv.measure.row import Alignment
from napari_dtgv.reports.report import figure
from napari_dtgv.viewer.channels import channels_of, joined
from napari_dtgv.viewer.controls import Fold, file_to_write, form, menu, row
from napari_dtgv.viewer.coordinates import labels_on, to_world
from napari_dtgv.viewer.direction import regions
from napari_dtgv.viewer.direction.plots import HistogramPlot
from napari_dtgv.viewer.folders import Study
from napari_dtgv.viewer.layers import (
    axes_labelled_channel,
    is_aid,
    is_restored,
    name_in_file,
    notes,
    picture_of,
)
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.planes import Planes
from napari_dtgv.viewer.table import Table

NO_OUTLINE, WHOLE = "The horizontal", "The whole image"

_ROWS_SHOWN = 6  # The table scrolls beyond so many rows.
_COLUMNS = {
    "Region": "Its label, or its shape counted from 1. 0 is the whole plane.",
    "Plane": "Counted from 0.",
    "Channel": "Counted from 0. Warnings count channels from 1.",
    "Band": "The distance from the outline's edge, in pixels.",
    "Area": "In µm² or µm³ where the size is known, and otherwise in pixels or voxels.",
    "Angle": "The fibres' mean direction, in degrees counter-clockwise from horizontal.",
    "Rise": "The elevation of that direction, in degrees towards higher z.",
    "Order": "From 0, no direction, to 1: parallel fibres. One with a ? is uncertain.",
    "Spread": "The standard deviation of the fibres' angles, in degrees. A tangle has 52.",
}
_MOST_SHOWN = 1000


class _Measured(NamedTuple):
    layers: list[Image]
    channel_axis: int | None
    """The axis of the channels, where they lie within a single layer."""
    regions: Layer | None
    z_axis: int | None
    pixel_um: float | None
    """The area of a pixel in µm², or the volume of a voxel in µm³."""


def _draw(path: Path, table: Sequence[Measured]) -> None:
    from napari_dtgv.measure.roses import write_figure  # It loads matplotlib.

    write_figure(path, table)


def region_layers(viewer: Any) -> list[tuple[str, Any]]:
    """List the layers that can give regions or an outline, as the choices of a menu."""
    layers = (each for each in reversed(viewer.layers) if isinstance(each, Labels | Shapes))
    return [(each.name, each) for each in layers if not (is_aid(each) or "estimate" in notes(each))]


class AlignmentTable(Fold):
    def __init__(
        self, panel: Panel, planes: Planes, region: Any, corrections: Any,
        run: Callable[[Any, Callable[[Any], str]], None],
    ) -> None:  # fmt: skip
        """Set up the fold. It obeys the widget's `planes`, `region` and `corrections`.

        `run` starts some work, and shows what the function that gets its result has to say.
        """
        super().__init__("Alignment", "How well the fibres of each region are aligned, in numbers.")
        self._panel, self._viewer, self._run = panel, panel.viewer, run
        self._planes, self.regions, self._corrections = planes, region, corrections
        self.outline = menu(
            "Against",
            lambda _: [(NO_OUTLINE, NO_OUTLINE), *region_layers(self._viewer)],
            "Measure angles from the nearest edge of a mask or a shape: 0° along it, 90° across.",
        )
        self.bands = LineEdit(
            label="Bands (px)",
            value="0 20 60",
            tooltip="The distances from an outline's edge that limit the rows. Negative is inside.",
        )
        act = panel.job_button
        self.measure = act("Measure", "Every region, plane and channel.", self._measure)
        self.export = act("Export…", "Save the table as CSV.", partial(self._export, "alignment"))
        self.export_histograms = act(
            "Histograms…", "Save each row's histogram as CSV.", partial(self._export, "histograms")
        )
        wide = list(_COLUMNS).index("Area")
        self.table = Table(_COLUMNS, "Click a row to see its region.", _ROWS_SHOWN, wide)
        self.plot, self._form = HistogramPlot(self._viewer), form(self.outline, self.bands)
        buttons = row(self.measure, self.export, self.export_histograms)
        self.hold(self._form.native, buttons, self.table, self.plot)
        self.rows: list[Alignment] = []
        self._of: _Measured | None = None
        self._fill(None, [])
        self.table.cellClicked.connect(self._show_region)
        panel.image.changed.connect(self._image_changed)
        self._viewer.layers.events.removed.connect(self._removed)

    def choices(self, has_outline: bool) -> dict[str, Any]:
        """Return the arguments of `measure_alignment` that the screen gives for any image."""
        typed = re.split(r"[\s,;]+", self.bands.value.replace("−", "-").strip())
        try:
            bands = list(map(float, typed)) if has_outline and any(typed) else None
        except ValueError:
            raise Refusal(
                "bad_selection", "The bands must be distances in pixels, such as 0 20 60."
            ) from None
        return {"bands": bands, "corrections": self._corrections.value}

    def study(self, dimensions: int, has_outline: bool) -> Study:
        """Return the measurement that the screen gives for a whole experiment."""
        choices: dict[str, Any] = self.choices(has_outline) | {"dimensions": dimensions}
        check_choices(dimensions, None, has_outline, choices["bands"])
        writers = {
            "": write_alignment,
            "_histograms.csv": write_histograms,
            "_figure.png": _draw,
        }
        return Study(partial(alignment_of, **choices), writers)

    def _image_changed(self) -> None:
        if self._of and self._panel.image.value not in self._of.layers:
            self._fill(None, [])

    def _removed(self, event: Any) -> None:
        if self._of and event.value in (*self._of.layers, self._of.regions):
            self._fill(None, [])

    def _measure(self) -> None:
        image = self._panel.image.value
        picture_of(image)  # It refuses if no image is chosen.
        layers, layer = channels_of(self._viewer, image), self.regions.value
        is_painted = isinstance(layer, Labels) and layer.ndim == image.ndim
        axis = None if layers[1:] or is_painted else next(iter(axes_labelled_channel(image)), None)
        picture = picture_of(image, channel_axis=axis, in_3d=(in_3d := self._planes.in_3d))
        outline = regions.regions_of(self._viewer, image, self.outline.value)
        arguments = self.choices(outline is not None) | {"outline": outline, "dimensions": 2}
        if in_3d:
            arguments |= {"dimensions": 3, "spacing": self._planes.voxel()}
        given, z_axis = (
            regions.regions_of(self._viewer, image, layer),
            picture.z_axis if in_3d else None,
        )
        size = pixel_um(self._planes.whole(), arguments["dimensions"])
        of = _Measured(layers, axis, None if given is None else layer, z_axis, size)
        picture = joined(layers, picture)
        work = partial(regions.measured, picture, given, is_restored(image), arguments)
        self._run(work, partial(self._measured, of))

    def _measured(self, of: _Measured, rows: list[Alignment]) -> str:
        self._fill(of, rows)
        self._panel.reveal(self)
        words = f"Measured {len(rows)} row{'s' * (len(rows) != 1)}."
        if count := sum(each.uncertain for each in rows):
            words += f" A ? marks {count} as uncertain, and its tooltip says why."
        if len(rows) > _MOST_SHOWN:
            words += f" The first {_MOST_SHOWN} are shown, and all are exported."
        return words

    def _fill(self, of: _Measured | None, rows: list[Alignment]) -> None:
        self._of, self.rows = of, rows
        self.table.setRowCount(0)
        for each in rows[:_MOST_SHOWN]:
            band = "{:g} to {:g}".format(*each.band) if each.band else ""
            area, unit = str(each.area), "µm²" if of and of.z_axis is None else "µm³"
            if of and of.pixel_um:
                area = f"{figure(each.area * of.pixel_um, 3)} {unit}"
            place = map(str, (each.label, each.plane, each.channel, band, area))
            order = f"{each.order:.2f}" + " ?" * each.uncertain
            figures = f"{each.angle:.1f}°", f"{each.elevation:.1f}°", order
            cells = [*figures, f"{each.spread:.0f}°"]
            cells = ["–"] * len(cells) if np.isnan(each.order) else cells
            self.table.append([*place, *cells], each.doubt and f"Uncertain: {each.doubt}.")
        shown = {"Band": any(each.band for each in rows), "Rise": of and of.z_axis is not None}
        for name, is_shown in shown.items():
            self.table.setColumnHidden(list(_COLUMNS).index(name), not is_shown)
        self.plot.show_row(next(iter(rows), None))

    def _show_region(self, number: int, _column: int) -> None:
        if self._of is None:
            return
        (image, *_), axis, layer, z_axis, _ = self._of
        own, dims = self.rows[number], self._viewer.dims
        self.plot.show_row(own)
        shape = image.level_shapes[0][: image.ndim - 2]
        counted = [k for k in range(len(shape)) if k not in (axis, z_axis)]
        places = np.unravel_index(own.plane, [shape[k] for k in counted]) if counted else ()
        index = dict(zip(counted, map(int, places), strict=True))
        for k, at in (index | ({} if axis is None else {axis: own.channel})).items():
            place = to_world(self._viewer, image, [at] * image.ndim)
            dims.set_point(k - image.ndim + dims.ndim, place[k])
        if layer is None:
            return
        layer.visible, self._viewer.layers.selection.active = True, layer
        if isinstance(layer, Labels):
            layer.selected_label, layer.show_selected_label = own.label, True
            labels = labels_on(self._viewer, image, layer)
            key = [index.get(k, slice(None)) for k in range(len(shape)) if k != axis]
            plane = labels[tuple(key[len(key) + 2 - labels.ndim :])]
            work = partial(regions.middle_of, plane, own.label)
            if self._panel.job is None:
                self._panel.watcher.start(work, partial(self._centre, image))
        elif own.label <= layer.nshapes:
            layer.mode, layer.selected_data = "select", {own.label - 1}
            self._centre(layer, layer.data[own.label - 1].mean(axis=0)[-2:])

    def _centre(self, layer: Layer, point: Array) -> None:
        camera = self._viewer.scene.camera
        camera.center = *camera.center[:-2], *to_world(self._viewer, layer, point)

    def _export(self, name: str) -> None:
        if self._of is None:
            raise Refusal("bad_selection", "The table is empty: press Measure first.")
        layers = self._of.layers
        names = [name_in_file(notes(each)) for each in layers]
        own = ((each, each.channel if layers[1:] else 0) for each in self.rows)
        if path := file_to_write(self, f"Export the {name}", f"{name}.csv", "CSV (*.csv)"):
            write = write_histograms if name == "histograms" else write_alignment
            size = self._of.pixel_um
            write(path, [Measured(Place(layers[n].name), x, names[n], size) for x, n in own])
            self._panel.say(f"Saved {path.name}.")
