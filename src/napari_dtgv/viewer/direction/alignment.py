"""The Alignment fold: a table of the angle, the order and the spread of each region."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice
from napari_dtgv.direction.alignment import Alignment
from napari_dtgv.pipeline.measuring import write_alignment
from napari_dtgv.viewer.channels import channels_of, joined
from napari_dtgv.viewer.controls import Fold, file_to_write, form, menu, row
from napari_dtgv.viewer.direction import regions
from napari_dtgv.viewer.layers import (
    as_array,
    axes_labelled_channel,
    full_resolution,
    is_aid,
    is_restored,
    notes,
    picture_of,
)
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.table import Table
from napari_dtgv.viewer.wording import for_the_window

WHOLE = "The whole plane"

_COLUMNS = {
    "Region": "Its label, or its shape counted from 1. 0 is the whole plane.",
    "Plane": "Counted from 0.",
    "Channel": "Counted from 0.",
    "Area": "In pixels.",
    "Angle": "The fibres' mean direction, in degrees counter-clockwise from horizontal.",
    "Order": "From 0, no direction, to 1: parallel fibres. Noise does not lower it.",
    "Spread": "The standard deviation of the fibres' angles, in degrees. A tangle has 52.",
}
_MOST_SHOWN = 1000


class _Measured(NamedTuple):
    layers: list[Image]
    channel_axis: int | None
    """The axis of the channels, where they lie within a single layer."""
    regions: Layer | None


class AlignmentTable(Fold):
    def __init__(self, panel: Panel) -> None:
        super().__init__("Alignment", "How well the fibres of each region are aligned, in numbers.")
        self._panel, self._viewer = panel, panel.viewer
        self.regions = menu("Regions", self._choices, "A Labels or a Shapes layer.")
        act = panel.job_button
        self.measure = act("Measure", "Every region, plane and channel.", self._measure)
        self.export = act("Export…", "Save the table as CSV.", self._export)
        self.table = Table(_COLUMNS, "Click a row to see its region.", 6, wide=3)
        self._form = form(self.regions)
        self.hold(self._form.native, row(self.measure, self.export), self.table)
        self.rows: list[Alignment] = []
        self._of: _Measured | None = None
        self._warnings: list[Notice] = []
        self.table.cellClicked.connect(self._show_region)
        panel.watcher.warned.connect(self._warnings.append)
        panel.image.changed.connect(self._image_changed)
        self._viewer.layers.events.removed.connect(self._removed)

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        layers = (
            each for each in reversed(self._viewer.layers) if isinstance(each, Labels | Shapes)
        )
        own = (each for each in layers if not (is_aid(each) or "estimate" in notes(each)))
        return [(WHOLE, WHOLE), *((each.name, each) for each in own)]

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
        given: Any = regions.outlines(image, layer) if isinstance(layer, Shapes) else None
        if isinstance(layer, Labels):
            given = as_array(full_resolution(layer))
        picture = joined(layers, picture_of(image, channel_axis=axis))
        of = _Measured(layers, axis, None if layer == WHOLE else layer)
        self._warnings.clear()
        work = partial(regions.measured, picture, given, is_restored(image))
        self._panel.start(work, partial(self._measured, of), "Measuring…")

    def _measured(self, of: _Measured, rows: list[Alignment]) -> None:
        self._fill(of, rows)
        words = f"Measured {len(rows)} row{'s' * (len(rows) != 1)}."
        if len(rows) > _MOST_SHOWN:
            words += f" The first {_MOST_SHOWN} are shown, and all are exported."
        self._panel.say(
            "\n".join([words, *(f"Warning: {for_the_window(x)}" for x in self._warnings)])
        )
        self._panel.reveal(self)

    def _fill(self, of: _Measured | None, rows: list[Alignment]) -> None:
        self._of, self.rows = of, rows
        self.table.setRowCount(0)
        for each in rows[:_MOST_SHOWN]:
            counts = map(str, (each.label, each.plane, each.channel, each.area))
            self.table.append(
                [*counts, f"{each.angle:.1f}°", f"{each.order:.2f}", f"{each.spread:.0f}°"]
            )

    def _show_region(self, number: int, _column: int) -> None:
        if self._of is None:
            return
        (image, *_), axis, layer = self._of
        own, dims = self.rows[number], self._viewer.dims
        sides = [n for k, n in enumerate(image.level_shapes[0][: image.ndim - 2]) if k != axis]
        index = [int(i) for i in np.unravel_index(own.plane, sides)] if sides else []
        point = index if axis is None else [*index[:axis], own.channel, *index[axis:]]
        dims.set_point(range(dims.ndim)[-image.ndim : -2], image.data_to_world([*point, 0, 0])[:-2])
        if layer is None:
            return
        layer.visible, self._viewer.layers.selection.active = True, layer
        if isinstance(layer, Labels):
            layer.selected_label, layer.show_selected_label = own.label, True
            plane = as_array(full_resolution(layer))[tuple(index[: layer.ndim - 2])]
            work = partial(regions.middle_of, plane, own.label)
            if self._panel.job is None:
                self._panel.watcher.start(work, partial(self._centre, layer))
        elif own.label <= layer.nshapes:
            layer.mode, layer.selected_data = "select", {own.label - 1}
            self._centre(layer, layer.data[own.label - 1].mean(axis=0)[-2:])

    def _centre(self, layer: Layer, point: Array) -> None:
        camera = self._viewer.scene.camera
        camera.center = *camera.center[:-2], *layer.data_to_world(point)[-2:]

    def _export(self) -> None:
        if self._of is None:
            raise ValueError("The table is empty: press Measure first.")
        layers = self._of.layers
        names = [(*notes(each).get("about", {}).get("channel_names", ()), "")[0] for each in layers]
        own = ((each, each.channel if layers[1:] else 0) for each in self.rows)
        if path := file_to_write(self, "Export the alignment", "alignment.csv", "CSV (*.csv)"):
            write_alignment(path, ((layers[n].name, each, names[n]) for each, n in own))
            self._panel.say(f"Saved {path.name}.")
