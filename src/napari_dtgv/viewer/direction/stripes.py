"""The Stripes fold: remove what runs along the line of direction."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Work
from napari_dtgv.core.spans import middle
from napari_dtgv.core.stack import Stack
from napari_dtgv.destripe.find import angle_of_stripes
from napari_dtgv.destripe.removal import Destriped, cleaned, in_memory_apart, lazily_apart
from napari_dtgv.destripe.remover import stripes_of
from napari_dtgv.files.lazy import LARGEST_EAGER
from napari_dtgv.reports.report import stripes_in_words
from napari_dtgv.viewer.controls import Fold, breathe, button, delay, form, row, tick_box
from napari_dtgv.viewer.coordinates import current_plane
from napari_dtgv.viewer.layers import picture_of
from napari_dtgv.viewer.line import AngleControl, draw_line
from napari_dtgv.viewer.panel import Panel, in_words
from napari_dtgv.viewer.placing import (
    Slices,
    add_aid,
    add_image,
    fitting_limits,
    look_of,
    remove_aid,
)
from napari_dtgv.viewer.region import Box, box_in_view
from napari_dtgv.viewer.restore.curtain import Curtain
from napari_dtgv.viewer.strength import Strength
from napari_dtgv.viewer.watcher import Watcher

_PREVIEW = "stripes preview"
_PREVIEW_SIDE = 768  # A box of this side follows the slider within a few tenths of a second.
_SLIDING_MILLISECONDS = 120
_CONTRAST_REACH = 512  # A contrast is set within so many pixels of the middle, so little is read.
# A line is drawn by hand to within so many degrees, and the angle must be right to half of one.
_BY_HAND = 3
_NONE_FOUND = "No stripes were found. If you see some, draw the line along them."


class _Removed(NamedTuple):
    apart: Destriped
    words: str


def _removed(picture: Picture, angle: float | None, strength: float) -> Work[_Removed | None]:
    """Remove the stripes near an angle, or any. A large image is worked on as it is looked at."""
    raw = Stack(picture.light, picture.channel_axis)
    exact = yield from angle_of_stripes(raw, angle, _BY_HAND)
    if exact is None and angle is None:
        return None
    clean = yield from cleaned(raw, angle if exact is None else exact, strength)
    is_large = not isinstance(picture.data, np.ndarray) and picture.data.nbytes > LARGEST_EAGER
    apart = lazily_apart(raw, clean) if is_large else (yield from in_memory_apart(raw, clean))
    return _Removed(apart, stripes_in_words(stripes_of(clean)))


class StripesFold(Fold):
    def __init__(self, panel: Panel, angle: AngleControl) -> None:
        super().__init__("Stripes", "Remove shadows, curtains or scan lines along the line.")
        self._panel, self._viewer, self._angle = panel, panel.viewer, angle
        self.strength = Strength("How much to remove. Moving it previews the middle of the view.")
        act = panel.job_button
        self.find = act("Find stripes", "Turn the line along the stripes.", self._find)
        self.remove = act(
            "Remove", "Remove what runs along the line, real fibres included.", self._remove
        )
        self.stop = button("Stop", "Stop the removal.", panel.abandon)
        self.stop.hide()
        panel.watcher.busy.connect(self.stop.setVisible)
        self.curtain = tick_box("Curtain", "Show the source left of a line that you can drag.")
        self.curtain.toggled.connect(self._show_curtain)
        self.curtain.setEnabled(False)
        self._form = form(self.strength.control)
        self.hold(self._form.native, row(self.find, self.remove, self.stop, self.curtain))
        self.previews = Watcher(self)
        self._sliding = delay(self, self._preview)
        self.strength.box.changed.connect(lambda: self._sliding.start(_SLIDING_MILLISECONDS))
        self.previews.failed.connect(lambda error: panel.say(in_words(error)))
        self._pair: tuple[Image, Image] | None = None
        """The source and the result of the last removal."""
        self._curtain: Curtain | None = None
        self._previewed: Image | None = None
        self._viewer.layers.events.removed.connect(self._layer_removed)
        for signal in (self.heading.toggled, panel.image.changed, panel.closed):
            signal.connect(self._end_preview)

    def _find(self) -> None:
        picture = picture_of(image := self._panel.image.value)
        self._panel.face_the_plane()
        work = partial(angle_of_stripes, Stack(picture.light, picture.channel_axis), None, 0)
        self._panel.start(work, partial(self._found, image), "Looking for stripes…")

    def _found(self, image: Image, angle: float | None) -> None:
        if angle is not None:
            draw_line(self._viewer, image, angle, Box.whole(image), estimated=True)
        self._panel.say(_NONE_FOUND if angle is None else f"The stripes run at {angle:.1f}°.")

    def _remove(self) -> None:
        picture = picture_of(image := self._panel.image.value)
        self._panel.face_the_plane()
        self._end_preview()
        work = partial(_removed, picture, self._angle.angle, self.strength.box.value)
        self._panel.start(work, partial(self._show, image, picture), "Removing the stripes…")

    def _show(self, image: Image, picture: Picture, found: _Removed | None) -> None:
        if found is None or (angle := found.apart.angle) is None:
            self._panel.say(_NONE_FOUND)
            return
        apart, self._pair = found.apart, None
        self.curtain.setChecked(False)
        stripes = apart.stripes.mean(axis=-1) if image.rgb else apart.stripes
        reach = max(np.abs(fitting_limits(np.asarray(stripes[_middle(stripes)])) or [1]))
        look = {"rgb": False, "contrast_limits": (-reach, reach)}
        add_aid(self._viewer, image, stripes, "stripes", (), **look)
        breathe()
        pixels = picture.with_light(apart.image).data
        known: Any = {"stripes_removed": apart.angle}
        self._pair = image, add_image(self._viewer, image, pixels, "destriped", **known)
        self._panel.image.value = image  # So another strength is tried on the source again.
        breathe()
        draw_line(self._viewer, image, angle, Box.whole(image), estimated=True)
        self.curtain.setEnabled(True)
        self._panel.say(f"{found.words} Hide the result to see what was taken.")

    def _show_curtain(self, is_wanted: bool) -> None:
        old, self._curtain = self._curtain, None
        for layer in old.layers if old else ():
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        if is_wanted and self._pair:
            self._end_preview()
            source, result = self._pair
            self._curtain = Curtain(self._viewer, [source], [result], (), apart=False)

    def _layer_removed(self, event: Any) -> None:
        if event.value in (self._pair or ()):
            self._pair = None
            self.curtain.setEnabled(False)
        if not self._pair or (self._curtain and event.value in self._curtain.layers):
            delay(self, partial(self.curtain.setChecked, False)).start(0)

    def _preview(self) -> None:
        if (image := self._panel.image.value) is None or self._panel.job:
            return
        whole = picture_of(image)
        box = box_in_view(self._viewer, image, _PREVIEW_SIDE, 1)
        part = box.within(current_plane(self._viewer, image, whole))
        work = partial(_removed, whole.part(part), self._angle.angle, self.strength.box.value)
        self.previews.start(work, partial(self._show_preview, image, whole.part(part), part))

    def _show_preview(
        self, image: Image, picture: Picture, part: Slices, found: _Removed | None
    ) -> None:
        if found is None:
            self._panel.say(_NONE_FOUND)
            return
        self.curtain.setChecked(False)
        pixels, active = (
            picture.with_light(found.apart.image).data,
            self._viewer.layers.selection.active,
        )
        add_aid(self._viewer, image, pixels, _PREVIEW, part, **look_of(image))
        self._previewed, self._viewer.layers.selection.active = image, active
        self._panel.say(f"A preview at a strength of {self.strength.box.value:g}.")

    def _end_preview(self) -> None:
        self._sliding.stop()
        self.previews.drop()
        if self._previewed is not None:
            remove_aid(self._viewer, self._previewed, _PREVIEW)
        self._previewed = None


def _middle(values: Array) -> tuple[Any, ...]:
    """Return the key of a box in the middle plane, by which to set a contrast."""
    planes = (side // 2 for side in values.shape[:-2])
    return *planes, *(middle(side, 2 * _CONTRAST_REACH) for side in values.shape[-2:])
