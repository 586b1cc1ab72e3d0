"""The live preview: a box on the image, restored again whenever anything changes."""

from functools import partial
from itertools import product
from typing import Any

from napari.layers import Image, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.stack import Stack
from napari_dtgv.reports import report
from napari_dtgv.solvers import compiling
from napari_dtgv.viewer.channels import parted
from napari_dtgv.viewer.controls import Fold, SteadyLabel, breathe, delay
from napari_dtgv.viewer.coordinates import current_plane
from napari_dtgv.viewer.layers import is_rolled
from napari_dtgv.viewer.panel import COMPILING, Panel, in_words
from napari_dtgv.viewer.placing import (
    Slices,
    add_aid,
    covering,
    fit_contrast,
    look_of,
    placement,
    raise_image,
)
from napari_dtgv.viewer.region import Box, add_box_layer, box_in_view, drawn_box
from napari_dtgv.viewer.restore.inputs import Inputs
from napari_dtgv.viewer.restore.restoration import Task, preview
from napari_dtgv.viewer.restore.runs import moves_light
from napari_dtgv.viewer.watcher import Watcher
from napari_dtgv.viewer.wording import for_the_window

_SIDE, _SIDE_IN_3D = 256, 96
_LOOK = "colormap", "contrast_limits", "gamma"
_TYPING_MILLISECONDS = 250  # A change that needs a new search waits for the next keystroke.


class LivePreview(Fold):
    """The fold of the live preview, which runs while it is unfolded."""

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        tooltip = "Restore only a box, at once. Drag the box, or the strength."
        super().__init__("Live preview", tooltip)
        self.status, self.watcher = SteadyLabel(4), Watcher(self, milliseconds=4)
        self.hold(self.status)
        self.box: Shapes | None = None
        self.layers: list[Image] = []
        """The preview's layer for each channel."""
        self._viewer, self._image, self._inputs = panel.viewer, panel.image, inputs
        self._asked: Any = None
        """The newest request. The same one is not run twice."""
        self._warnings: list[str] = []
        self._shares_contrast = True
        self._timer = delay(self, self._refresh)
        self._beginning, self._ending = delay(self, self._begin_anew), delay(self, self._switch_off)

        self.heading.toggled.connect(self._begin_anew)
        self.watcher.warned.connect(lambda notice: self._warnings.append(for_the_window(notice)))
        self.watcher.failed.connect(self._fail)
        for control in (self._image, inputs.channels):
            control.changed.connect(self._image_changed)
        inputs.on_change(self._control_changed)
        for control in (inputs.extent, inputs.across_time):
            control.changed.connect(self.show_if_possible)
        inputs.planes.changed.connect(self._image_changed)
        inputs.strength.box.changed.connect(self._moved)
        self._viewer.dims.events.point.connect(self._moved)
        self._viewer.layers.events.removed.connect(self._removed)
        panel.closed.connect(self._close)

    @property
    def layer(self) -> Image | None:
        return self.layers[0] if self.layers else None

    def show_if_possible(self) -> None:
        """Offer the preview, except across time, where a frame draws on all the others."""
        is_possible = not self._inputs.is_across_time
        self.setVisible(is_possible)
        if not is_possible and self.heading.isChecked():
            self._close()

    def _close(self) -> None:
        """Stop the preview, and remove its layers shortly, since napari may be closing too."""
        self._timer.stop()
        self.watcher.drop()
        self._ending.start(0)

    def _switch_off(self) -> None:
        self.heading.setChecked(False)

    def _removed(self, event: Any) -> None:
        if event.value in (self.box, *self.layers):
            self._close()

    def _image_changed(self) -> None:
        self._timer.stop()
        self.watcher.drop()
        self._beginning.start(0)  # napari is still adding or removing a layer.

    def _begin_anew(self, _shown: bool = False) -> None:
        own, self.box, self.layers, self._asked = (self.box, *self.layers), None, [], None
        self.watcher.drop()
        for layer in own:
            if layer is not None and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
                breathe()
        is_wanted = self.heading.isChecked() and self.box is None  # It may have begun meanwhile.
        if is_wanted and (image := self._image.value) is not None:
            self.box = add_box_layer(self._viewer, image, "preview box", self._box_in_view(image))
            for event in (self.box.events.set_data, self.box.events.data, image.events.set_data):
                event.connect(self._moved)
            for source, name in product(self._inputs.layers(), _LOOK):
                getattr(source.events, name).connect(self._copy_look)
        self._moved()

    def _box_in_view(self, image: Image) -> Box:
        most = _SIDE_IN_3D if self._inputs.extent.in_3d else _SIDE
        return box_in_view(self._viewer, image, most, 3 / 4)

    def _control_changed(self) -> None:
        if self.box is not None and not self.isHidden():
            self._timer.start(_TYPING_MILLISECONDS)

    def _moved(self, _event: Any = None) -> None:
        if self.heading.isChecked() and not self.isHidden():
            self._timer.start(0)

    def _refresh(self) -> None:
        image = self._image.value
        try:
            task = self._inputs.task()
            if self.box is None:
                return
            in_3d = self._inputs.extent.in_3d
            if is_rolled(self._viewer) and not in_3d:
                raise Refusal(
                    "bad_selection",
                    "The preview takes the plane of y and x: roll the axes back to it.",
                )
            whole = self._inputs.extent.whole()
            box = drawn_box(self._viewer, image, self.box)
            plane = current_plane(self._viewer, image, whole, in_3d)
        except ValueError as error:
            self._fail(error)
            return
        part = box.within(plane)
        if self._asked == (asked := (task.search, task.strength, part)):
            return
        self._asked = asked
        self._warnings.clear()
        index = tuple(0 if task.part else each.start for each in plane if each.start is not None)
        show = partial(self._show, self._inputs.layers(), task, whole.part(part), part)
        self.watcher.start(partial(preview, task, index, box), show, self._show_progress)

    def _show_progress(self, words: str | None) -> None:
        if compiling.is_set() or words:
            self.status.setText(COMPILING if compiling.is_set() else f"{words}…")

    def _show(
        self, sources: list[Image], task: Task, box: Picture, part: Slices, planes: Array
    ) -> None:
        stack = Stack(box.light, box.channel_axis, z_axis=box.z_axis if planes.ndim == 4 else None)
        data, settings = (
            box.with_light(stack.shaped(planes)).data,
            task.search.settings(task.strength),
        )
        # The haze of a volume goes back into its fibres, which then need a contrast of their own.
        self._shares_contrast = not (settings and moves_light(settings))
        asked = self._asked
        for n, (image, own) in enumerate(zip(sources, parted(data, len(sources)), strict=True)):
            if n == len(self.layers):
                look = look_of(image) | covering(n)
                self.layers.append(add_aid(self._viewer, image, own, "preview", part, **look))
                if not self._shares_contrast:
                    fit_contrast(self.layers[n], own)
                self._viewer.layers.selection.active = self.box
                breathe()
                if self._asked is not asked:  # A newer request shows the other channels.
                    return
                continue
            layer, place = self.layers[n], placement(image, part)["translate"]
            # napari does much on each assignment, even of the same value.
            if (layer.translate != place).any():
                layer.translate = place
            layer.data = own
            if not layer.visible:
                layer.visible = True
            raise_image(self._viewer, layer)
        words = report.in_short(settings, task.observed) if settings else ""
        self.status.setText(" ".join([*self._warnings, words]))

    def _copy_look(self, _event: Any = None) -> None:
        for (layer, source), name in product(
            zip(self.layers, self._inputs.layers(), strict=False), _LOOK
        ):
            if self._shares_contrast or name != "contrast_limits":
                setattr(layer, name, getattr(source, name))

    def _fail(self, error: Exception) -> None:
        """Show an error and hide the old preview, which would pass for that of the present
        settings.
        """
        self.watcher.drop()
        self._asked = None
        self.status.setText(in_words(error))
        for layer in self.layers:
            layer.visible = False
