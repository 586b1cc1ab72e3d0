"""The controls that decide a result, and the searches already made for them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from napari_dtgv.core.picture import Picture
from napari_dtgv.pipeline.request import checked
from napari_dtgv.pipeline.restoration import Request
from napari_dtgv.pipeline.shared_search import SharedSearch
from napari_dtgv.settings import Settings
from napari_dtgv.simulation.demo import BLUR_SIGMA
from napari_dtgv.viewer.controls import menu
from napari_dtgv.viewer.files import CHANNEL_LABELS
from napari_dtgv.viewer.layers import current_plane, fingerprint, notes, picture_of
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import Part
from napari_dtgv.viewer.psf_controls import NONE, PsfControls
from napari_dtgv.viewer.restore.model_controls import ModelControls
from napari_dtgv.viewer.restore.restoration import Task
from napari_dtgv.viewer.restore.strength import Strength

ALL, CURRENT = "All", "Current"

_REMEMBERED = 8  # So many searches are kept, for going back to an earlier setting.


class Inputs:
    def __init__(self, panel: Panel) -> None:
        self._viewer, self._image = panel.viewer, panel.image
        self.planes = menu("Planes", [ALL, CURRENT], "Each plane is restored by itself, in 2D.")
        self.channels = menu("Channels", self._axes, "Each channel gets its own camera and weight.")
        self.psf = PsfControls(panel, NONE, BLUR_SIGMA, self._subject)
        self.strength = Strength()
        self.options = ModelControls(panel)
        self.controls = [self.planes, self.channels, *self.psf.controls, self.strength.control]
        self._loaded_strength: float | None = None
        self._searches: dict[tuple[Hashable, ...], SharedSearch] = {}
        self._image.changed.connect(self._image_changed)
        self.planes.changed.connect(self._planes_changed)
        for control in (self.planes, self.channels):
            control.changed.connect(self.psf.thumbnail.refresh)
        self._viewer.layers.events.removed.connect(self._forget)

    def show_relevant(self) -> None:
        """Once the controls are laid out."""
        self._image_changed()
        self.options.angle.refresh()
        self.psf.show_relevant()
        self.options.show_relevant()

    def on_change(self, action: Callable[[], None]) -> None:
        """Of any control that calls for a new search, which the strength does not."""
        for control in (self.planes, self.channels, *self.psf.inputs):
            control.changed.connect(action)
        self.options.on_change(action)

    def load(self, recipe: Settings | None) -> None:
        """Set every control from the recipe, or without one let go of the last."""
        box, strength = self.strength.box, recipe.strength if recipe else 1
        self.options.load(recipe and _without_psf(recipe))
        self.psf.load([each.psf for each in recipe.channels or [recipe]] if recipe else None)
        box.value = min(max(strength, box.min), box.max)
        self._loaded_strength = box.value if recipe else None

    @property
    def channel_axis(self) -> int | None:
        return None if self.channels.value == NONE else self.channels.value

    def task(self, rival: str | None = None) -> Task:
        """What the controls ask for now. See `ModelControls.arguments` for `rival`."""
        image, axis = self._image.value, self.channel_axis
        whole, part = self._whole_and_part()
        arguments, strength = self.options.arguments(rival), self.strength.box.value
        if arguments.get("settings") and strength == self._loaded_strength:
            strength = None  # The box has rounded it.
        if arguments["model"] == "auto" and "fidelity" in arguments:
            arguments["strength"] = strength  # The direction is then chosen at the divided weight.
        source = image.unique_id, fingerprint(image), axis, str(part)
        key = *source, self.psf.key(), *arguments.items()
        search = self._searches.pop(key, None)
        search = search or SharedSearch(partial(_request, whole, part, self.psf.maker(), arguments))
        ended = [pair for pair in self._searches.items() if pair[1].settings]
        self._searches = dict([*ended[1 - _REMEMBERED :], (key, search)])
        return Task(whole.part(part), part, search, strength, self.psf.code())

    def _whole_and_part(self) -> tuple[Picture, Part]:
        image = self._image.value
        whole = picture_of(image, channel_axis=self.channel_axis)
        is_plane = self.planes.value == CURRENT
        return whole, current_plane(self._viewer, image, whole) if is_plane else ()

    def _subject(self) -> Picture:
        whole, part = self._whole_and_part()
        return whole.part(part)

    def _forget(self, event: Any) -> None:
        """They hold the layer's pixels."""
        self._searches = {k: v for k, v in self._searches.items() if k[0] != event.value.unique_id}

    def _axes(self, _: Any) -> list[tuple[str, Any]]:
        """Those before the last two, which may hold channels."""
        image = self._image.value
        leading = [] if image is None or image.rgb else image.level_shapes[0][: image.ndim - 2]
        return [(NONE, NONE), *((f"Axis {n}, {side} long", n) for n, side in enumerate(leading))]

    def _image_changed(self) -> None:
        image = self._image.value
        self.channels.reset_choices()
        labels = [] if image is None or image.rgb else image.axis_labels[:-2]
        named = (n for n, label in enumerate(labels) if label.lower() in CHANNEL_LABELS)
        self.channels.value = next(named, NONE)
        self.planes.visible = image is not None and image.ndim > 2
        self.channels.visible = len(self.channels.choices) > 1
        self.psf.remember({} if image is None else notes(image))
        self._planes_changed()

    def _planes_changed(self) -> None:
        image = self._image.value
        self.options.whole_stack = bool(image and image.ndim > 2 and self.planes.value == ALL)
        self.options.follow_line()


def _request(
    whole: Picture, part: Part, psf: Callable[[], Any], arguments: dict[str, Any]
) -> Request:
    return checked(whole.part(part).light, psf(), channel_axis=whole.channel_axis, **arguments)


def _without_psf(settings: Settings) -> Settings:
    return settings.replace(psf=None, channels=tuple(map(_without_psf, settings.channels)))
