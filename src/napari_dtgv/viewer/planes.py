"""The controls that say how a stack is taken: in 3D, plane by plane, or only where it is shown."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.viewer.channels import joined
from napari_dtgv.viewer.controls import menu, number
from napari_dtgv.viewer.coordinates import current_plane
from napari_dtgv.viewer.layers import KEY, notes, picture_of
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import Slices

VOLUMES, THIS_VOLUME, ALL, CURRENT = "3D", "Current 3D", "All", "Current"

_WORDS = {
    VOLUMES: "All, in 3D",
    THIS_VOLUME: "This volume, in 3D",
    ALL: "All, one by one",
    CURRENT: "This plane",
}


class Planes(QObject):
    """The menu of planes, and the boxes for a voxel size that the layer lacks.

    A typed size is noted on the layer, for every widget.
    """

    changed = Signal()

    def __init__(
        self, panel: Panel, offered: Sequence[str], axis: Callable[[], int | None] = lambda: None,
        layers: Callable[[], Sequence[Image]] = tuple,
    ) -> None:  # fmt: skip
        """Set up the controls.

        `axis` gives the axis of the channels, or `layers` the layers that are the channels.
        """
        super().__init__(panel)
        self.layers = layers
        self._viewer, self._image = panel.viewer, panel.image
        self._offered, self._axis = offered, axis
        self.menu = menu("Planes", self._choices, "3D is for a z stack, and takes its haze away.")
        self.step = number("Z step (nm)", 0, (0, 1e6, 10), "From one plane to the next.", "unknown")
        self.pixel = number("Pixel (nm)", 0, (0, 1e6, 5), "Its side, in the specimen.", "unknown")
        self.controls = self.menu, self.step, self.pixel
        self.menu.changed.connect(self._show_relevant)
        for box in (self.step, self.pixel):
            box.changed.connect(self._typed)

    @property
    def in_3d(self) -> bool:
        return self.menu.value in (VOLUMES, THIS_VOLUME)

    def choose(self, in_3d: bool) -> None:
        """Switch to 3D or to single planes, if the layer allows it."""
        able = [each for each in self.menu.choices if (each in (VOLUMES, THIS_VOLUME)) == in_3d]
        if able and in_3d != self.in_3d:
            self.menu.value = able[0]

    def start_anew(self) -> None:
        """Reset the controls for another layer.

        They start in 3D if the layer says that it is a z stack, and has a z step.
        """
        image = self._image.value
        self.menu.reset_choices()
        stated = Picture(None) if image is None else self._own(in_3d=False)
        is_typed = image is not None and all(notes(image).get("voxel_nm") or [0])
        self.choose(is_typed or (stated.z_axis is not None and stated.voxel is not None))
        self.menu.visible = image is not None and image.ndim > 2
        self._show_relevant()

    def whole(self, role: str = "image") -> Picture:
        """Return the whole layer as a picture, with the voxel size that was typed."""
        picture = picture_of(self._image.value, role, self._axis(), self.in_3d)
        typed = notes(self._image.value).get("voxel_nm") or [0]
        is_wanted = self.in_3d and picture.voxel_nm is None
        picture = picture.with_voxel(typed) if is_wanted and all(typed) else picture
        return joined(self.layers(), picture)

    def part(self) -> Slices:
        if self.menu.value in (VOLUMES, ALL):
            return ()
        return current_plane(self._viewer, self._image.value, self.whole(), self.in_3d)

    def subject(self) -> Picture:
        return self.whole().part(self.part())

    def voxel(self, in_nm: bool = False) -> tuple[float, float, float]:
        picture = self.whole()
        if (voxel := picture.voxel_nm if in_nm else picture.voxel) is None:
            has_pixel = picture.pixel_size_nm or self.pixel.value
            missing = ["z step"] * (not self.step.value) + ["pixel size"] * (not has_pixel)
            raise Refusal(
                "bad_selection",
                f"The layer has no {' and no '.join(missing or ['z step'])}, which 3D needs: type "
                f"{'them' if missing[1:] else 'it'} in.",
            )
        return voxel

    def _own(self, in_3d: bool = True) -> Picture:
        return picture_of(self._image.value, "image", self._axis(), in_3d)

    def _choices(self, _: Any) -> list[tuple[str, str]]:
        own, barred = Picture(None) if self._image.value is None else self._own(), set[str]()
        if own.z_axis is None:
            barred = {VOLUMES, THIS_VOLUME}
        elif VOLUMES in self._offered and set(own.axes) <= set("CZYXS"):
            barred = {THIS_VOLUME}
        return [(_WORDS[each], each) for each in self._offered if each not in barred]

    def _show_relevant(self) -> None:
        own = self._own() if self.in_3d and self._image.value is not None else None
        self.step.visible = is_asked = own is not None and own.voxel_nm is None
        self.pixel.visible = own is not None and is_asked and own.pixel_size_nm is None
        step, _, pixel = (own and notes(self._image.value).get("voxel_nm")) or (0, 0, 0)
        with self.step.changed.blocked(), self.pixel.changed.blocked():
            self.step.value, self.pixel.value = step, min(pixel, self.pixel.max)
        self.changed.emit()

    def _typed(self) -> None:
        if (image := self._image.value) is not None:
            pixel = self._own().pixel_size_nm or (self.pixel.value,) * 2
            for each in self.layers() or [image]:
                each.metadata[KEY] = notes(each) | {"voxel_nm": (self.step.value, *pixel)}
            self.changed.emit()
