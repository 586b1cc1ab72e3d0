"""The Fibres widget."""

from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Image, Shapes, Vectors

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice, Refusal, listened_to
from napari_dtgv.core.progress import Progress
from napari_dtgv.jobs.tracing import fibres_of
from napari_dtgv.measure.tracing import exports, tables
from napari_dtgv.viewer.controls import Fold, button, delay, file_to_write, form, menu, number, row
from napari_dtgv.viewer.coordinates import to_world
from napari_dtgv.viewer.direction.alignment import WHOLE, region_layers
from napari_dtgv.viewer.direction.regions import regions_of
from napari_dtgv.viewer.fibres import paths
from napari_dtgv.viewer.fibres.found import Found
from napari_dtgv.viewer.fibres.histogram import Histogram, Scale
from napari_dtgv.viewer.fibres.subject import Subject
from napari_dtgv.viewer.folders import FoldersJob, Study
from napari_dtgv.viewer.layers import is_aid, notes, plane_shape
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import as_aid, remove_aid
from napari_dtgv.viewer.planes import ALL, CURRENT, THIS_VOLUME, VOLUMES, Planes
from napari_dtgv.viewer.table import Column, FigureTable
from napari_dtgv.viewer.wording import for_the_window

_SUFFIX = "fibres"
_COLUMNS = {
    "length": Column("Length", "Along the fibre. The frame and crowding cut it short.", ".4g"),
    "width": Column("Width", "The FWHM of its typical cross-section, blur included.", ".3g"),
    "raw_width": Column("Raw", "Its width in the image that was restored.", ".3g"),
    "straightness": Column("Straight", "From end to end, divided by its length.", ".2f"),
    "angle": Column("Angle", "In degrees counter-clockwise from horizontal.", ".0f"),
    "evidence": Column("Evidence", "In standard deviations of the raw image's noise.", ".1f"),
    "touches_border": Column("Cut", "1 if it ends at a border, and may go on.", ".0f"),
}
_LABELS = {
    "width": "Width ({unit})",
    "length": "Length ({unit})",
    "angle": "Angle (°)",
    "evidence": "Evidence (σ of the raw noise)",
}
_EXPORTS = {
    "Fibres": ("fibres.csv", "CSV (*.csv)"),
    "Summary": ("summary.csv", "CSV (*.csv)"),
    "ImageJ ROIs": ("rois.zip", "ImageJ ROIs (*.zip)"),
    "SWC": ("fibres.swc", "SWC (*.swc)"),
}
_PICKED = 1, 0, 1, 1  # The fibre whose row was clicked is magenta.
_SLIDING_MILLISECONDS = 60


class _Tracing(NamedTuple):
    found: Found
    paths: list[Array]
    layer: Shapes | Vectors | None
    warnings: list[Notice]


class FibresWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Trace", "Trace each fibre, and measure it.")
        self.planes = Planes(self, [THIS_VOLUME, CURRENT, VOLUMES, ALL])
        self.region = menu(
            "Region",
            lambda _: [(WHOLE, WHOLE), *region_layers(self.viewer)],
            "Trace only within the labels or the shapes of this layer.",
        )
        self.dark = CheckBox(text="Dark fibres", tooltip="They are darker than their ground.")
        self.width_hint = number(
            "Width (px)",
            0,
            (0, 1000, 1),
            "A hint of the fibres' FWHM. It is seldom needed.",
            "auto",
        )
        self.corrections = CheckBox(
            text="Corrections", value=True, tooltip="Leave out bars, text, hot pixels and seams."
        )
        self.colour = menu("Colour by", list(_LABELS), "The histogram is the legend.")
        self.evidence = Slider(
            label="Evidence ≥",
            max=20,
            tooltip=f"Hide weaker fibres, in exports too. Noise seldom gives {tables.SUPPORTED}.",
        )
        self.histogram = Histogram(self.viewer)
        self.table = FigureTable(list(_COLUMNS.values()), "Click a row to see its fibre.", 6)
        self.delete = button(
            "Delete", "Delete the fibre of the selected row.", partial(self.attempt, self._delete)
        )
        self.kind = menu("Export", list(_EXPORTS), "A summary has a row for each plane and region.")
        self.export = self.job_button("Export…", "Save the fibres that are shown.", self._export)
        self._forms = form(self.colour, self.evidence), form(self.width_hint, self.corrections)
        self.more = Fold("More", "For images that are traced wrongly.", self._forms[1].native)
        self.folders = FoldersJob(self, "fibres.csv", self._study, has_outlines=False)
        saving = row(self.delete, self.kind.native, self.export)
        below = self._forms[0].native, self.histogram, self.table, saving, self.more, self.folders
        self.lay_out([*self.planes.controls, self.region, self.dark], *below)

        self._tracing = _Tracing(Found(), [], None, [])
        self._source: Image | None = None
        self._depth, self._picked = 1, -1
        self._sliding = delay(self, self._show)
        self.evidence.changed.connect(lambda: self._sliding.start(_SLIDING_MILLISECONDS))
        self.colour.changed.connect(self._show)
        self.table.picked.connect(self._go_to)
        self.image.changed.connect(self.planes.start_anew)
        self.viewer.layers.events.removed.connect(self._layer_removed)
        self.planes.start_anew()
        self._show()

    @property
    def layer(self) -> Any:
        """The layer that draws the fibres, if there is one."""
        return self._tracing.layer

    def follows(self, layer: Image) -> bool:
        return not (is_aid(layer) or notes(layer).get("residual"))

    def _choices(self) -> dict[str, Any]:
        width = self.width_hint.value or None
        return {"dark": self.dark.value, "width": width, "corrections": self.corrections.value}

    def begin(self) -> None:
        image, whole = self.image.value, self.planes.whole()
        arguments = self._choices() | {"dimensions": 2}
        if self.planes.in_3d:
            arguments |= {"dimensions": 3, "spacing": self.planes.voxel()}
        self.face_the_plane()
        regions = regions_of(self.viewer, image, self.region.value)
        subject = Subject.of(self.viewer, image, whole, self.planes.part(), regions)
        look = as_aid(image, _SUFFIX) | {"edge_width": max(min(plane_shape(image)) / 400, 0.7)}
        work = partial(_traced, subject, arguments, look)
        self.start(work, partial(self._traced, image, whole.length("Z")), "Tracing…")

    def show_progress(self, newest: Any) -> None:
        if isinstance(newest, Progress):
            self.watcher.activity.done = newest.share

    def _traced(self, image: Image, depth: int, tracing: _Tracing) -> None:
        remove_aid(self.viewer, image, _SUFFIX)
        self._tracing, self._source, self._depth, self._picked = tracing, image, depth, -1
        self._show()
        if (layer := tracing.layer) is not None:
            layer.events.data.connect(self._edited)
            self.viewer.add_layer(layer)

    def _layer_removed(self, event: Any) -> None:
        if event.value in (self.layer, self._source):
            self._tracing, self._source = _Tracing(Found(), [], None, []), None
            self._show()
            self.forget_messages()

    def _edited(self, event: Any) -> None:
        if event.source is self.layer and not getattr(event, "action", "").endswith("ing"):
            is_kept = self._tracing.found.is_kept
            is_kept[:] = np.isin(np.arange(len(is_kept)), paths.numbers_in(self.layer))
            self._sliding.start(0)

    def _show(self) -> None:
        """Bring the table, the histogram, the colours and the status up to date."""
        found, name = self._tracing.found, self.colour.value
        is_shown, values = found.is_shown(self.evidence.value), found.columns[name]
        numbers = np.flatnonzero(is_shown)
        self.table.show_rows(numbers, np.column_stack([found.columns[x] for x in _COLUMNS]))
        raw = found.columns["raw_width"]
        self.table.setColumnHidden(list(_COLUMNS).index("raw_width"), not np.isfinite(raw).any())
        self.histogram.show_values(
            _LABELS[name].format(unit=found.unit), Scale(values, name == "angle"),
            values[is_shown], raw[is_shown] if name == "width" else None,
        )  # fmt: skip
        self._paint()
        if self._source is not None:
            warnings = (f"Warning: {for_the_window(each)}" for each in self._tracing.warnings)
            self.say("\n".join([found.in_words(is_shown), *warnings]))

    def _paint(self) -> None:
        if self.layer is None or not len(numbers := paths.numbers_in(self.layer)):
            return
        found, name = self._tracing.found, self.colour.value
        colours = Scale(found.columns[name], name == "angle").colours(found.columns[name])
        colours[np.arange(len(colours)) == self._picked] = _PICKED
        colours[:, 3] = found.is_shown(self.evidence.value)
        self.layer.edge_color = colours[numbers]

    def _go_to(self, number: int) -> None:
        self._picked, path, dims = number, self._tracing.paths[number], self.viewer.dims
        place = to_world(self.viewer, self.layer, path[len(path) // 2])
        for axis, at in enumerate(place[:-2], dims.ndim - len(place)):
            dims.set_point(axis, at)
        camera = self.viewer.scene.camera
        camera.center = (*camera.center, *place[-dims.ndisplay :])[-3:]
        self.layer.visible = True
        self._paint()

    def _delete(self) -> None:
        if (number := self.table.selected()) is None:
            raise Refusal("bad_selection", "Click the row of the fibre to delete first.")
        paths.erase(self.layer, number)

    def _export(self) -> None:
        if not (found := self._tracing.found).table:
            raise Refusal("bad_selection", "The table is empty: press Trace first.")
        rois = partial(exports.write_rois, depth=self._depth)
        writers: list[Callable[..., None]]
        writers = [tables.write_fibres, tables.write_summary, rois, exports.write_swc]
        write = writers[list(_EXPORTS).index(self.kind.value)]
        if path := file_to_write(self, "Export the fibres", *_EXPORTS[self.kind.value]):
            work = partial(_written, write, path, found.only(found.is_shown(self.evidence.value)))
            self.start(work, lambda _: self.say(f"Saved {path.name}."), "Saving…")

    def _study(self, dimensions: int, _has_outline: bool) -> Study:
        choices: dict[str, Any] = self._choices()
        choices |= {"least_evidence": self.evidence.value or None}
        writers = {
            "": tables.write_fibres,
            "_summary.csv": tables.write_summary,
            "_figure.png": _draw,
        }
        return Study(partial(fibres_of, dimensions=dimensions, **choices), writers)


def _traced(
    subject: Subject, arguments: dict[str, Any], look: dict[str, Any]
) -> Generator[Any, None, _Tracing]:
    """Trace, and make the layer too: with thousands of fibres that takes seconds."""
    warnings = list[Notice]()
    table = yield from listened_to(subject.traced(**arguments), warnings.append)
    lines = [subject.points_of(each, fibre.points) for each in table for fibre in each.fibres]
    layer = (yield from paths.drawn(lines, arguments["dimensions"] == 3, **look)) if lines else None
    return _Tracing(Found(table), lines, layer, list(dict.fromkeys(warnings)))


def _written(write: Callable[..., None], path: Path, table: Any) -> Generator[None]:
    yield
    write(path, table)


def _draw(path: Path, table: Any) -> None:
    from napari_dtgv.measure.tracing.figure import write_figure  # It loads matplotlib.

    write_figure(path, table)
