"""The controls that decide a result, and the searches already made for them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox

from napari_dtgv.core.picture import Picture
from napari_dtgv.pipeline.layout import layout_of
from napari_dtgv.pipeline.request import checked
from napari_dtgv.pipeline.restoration import Request
from napari_dtgv.pipeline.shared_search import SharedSearch
from napari_dtgv.settings import Settings
from napari_dtgv.simulation.demo import BLUR_SIGMA
from napari_dtgv.viewer.controls import menu
from napari_dtgv.viewer.layers import CHANNEL_LABELS, fingerprint, notes
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.planes import ALL, CURRENT, THIS_VOLUME, VOLUMES, Planes
from napari_dtgv.viewer.psf_controls import NONE, PsfControls
from napari_dtgv.viewer.restore.model_controls import ModelControls
from napari_dtgv.viewer.restore.restoration import Task
from napari_dtgv.viewer.restore.strength import Strength

_REMEMBERED = 8  # So many searches are kept, for going back to an earlier setting.


class Inputs:
    def __init__(self, panel: Panel) -> None:
        self._viewer, self._image = panel.viewer, panel.image
        self.channels = menu("Channels", self._axes, "Each channel gets its own camera and weight.")
        self.extent = Planes(panel, [VOLUMES, THIS_VOLUME, ALL, CURRENT], lambda: self.channel_axis)
        self.planes = self.extent.menu
        self.across_time = CheckBox(
            text="Across time",
            tooltip="Each frame draws on its neighbours, which removes more noise.",
        )
        self.psf = PsfControls(panel, self.extent, NONE, BLUR_SIGMA, may_estimate=True)
        self.strength = Strength()
        self.options = ModelControls(panel)
        stack = *self.extent.controls, self.across_time, self.channels
        self.controls = [*stack, *self.psf.controls, self.strength.control]
        self._loaded_strength: float | None = None
        self._searches: dict[tuple[Hashable, ...], SharedSearch] = {}
        self._image.changed.connect(self._image_changed)
        self.extent.changed.connect(self._planes_changed)
        self.channels.changed.connect(self.extent.start_anew)
        self._viewer.layers.events.removed.connect(self._forget)

    def show_relevant(self) -> None:
        """Once the controls are laid out."""
        self._image_changed()
        self.options.angle.refresh()
        self.psf.show_relevant()
        self.options.show_relevant()

    def on_change(self, action: Callable[[], None]) -> None:
        """Of any control that calls for a new search, which the strength does not."""
        for control in (self.extent, self.across_time, self.channels, *self.psf.inputs):
            control.changed.connect(action)
        self.options.on_change(action)

    def load(self, recipe: Settings | None) -> None:
        """Set every control from the recipe, or without one let go of the last."""
        box, strength = self.strength.box, recipe.strength if recipe else 1
        self.options.load(recipe and _for_the_controls(recipe))
        self._take_layout()
        self.across_time.value = recipe is not None and recipe.time_axis is not None
        self.psf.load([each.psf for each in recipe.channels or [recipe]] if recipe else None)
        box.value = min(max(strength, box.min), box.max)
        self._loaded_strength = box.value if recipe else None

    @property
    def channel_axis(self) -> int | None:
        return None if self.channels.value == NONE else self.channels.value

    def task(self, rival: str | None = None) -> Task:
        """What the controls ask for now. See `ModelControls.arguments` for `rival`."""
        image, axis = self._image.value, self.channel_axis
        subject, part = self.extent.subject(), self.extent.part()
        arguments, strength = self.options.arguments(rival), self.strength.box.value
        arguments |= self._layout()
        if arguments.get("settings") and strength == self._loaded_strength:
            strength = None  # The box has rounded it.
        if arguments["model"] == "auto" and "fidelity" in arguments:
            arguments["strength"] = strength  # The direction is then chosen at the divided weight.
        source = image.unique_id, fingerprint(image), axis, str(part)
        key = *source, self.psf.key(), *arguments.items()
        search = self._searches.pop(key, None)
        search = search or SharedSearch(partial(_request, subject, self.psf.maker(), arguments))
        ended = [pair for pair in self._searches.items() if pair[1].settings]
        self._searches = dict([*ended[1 - _REMEMBERED :], (key, search)])
        return Task(subject, part, search, strength, self.psf.code())

    @property
    def is_across_time(self) -> bool:
        return self.across_time.value and self._may_be_a_series()

    def _layout(self) -> dict[str, Any]:
        """The arguments that say which axes go together."""
        recipe, in_3d = self.options.recipe, self.extent.in_3d
        if in_3d and not (recipe and recipe.dimensions == 3):
            self.extent.voxel()  # It asks for what is missing.
        return {"dimensions": 3 if in_3d else 2, "across_time": self.is_across_time}

    def _take_layout(self) -> None:
        """That of the loaded settings."""
        if recipe := self.options.recipe:
            self.extent.choose(in_3d=recipe.dimensions == 3)

    def _may_be_a_series(self) -> bool:
        if self._image.value is None or self.planes.value not in (VOLUMES, ALL):
            return False
        axes = self.extent.whole().axes
        return "T" in axes or axes.count("Q") == 1

    def _forget(self, event: Any) -> None:
        """They hold the layer's pixels."""
        self._searches = {k: v for k, v in self._searches.items() if k[0] != event.value.unique_id}

    def _axes(self, _: Any) -> list[tuple[str, Any]]:
        """Those before the last two, which may hold channels. One with a unit does not."""
        image = self._image.value
        leading = [] if image is None or image.rgb else image.level_shapes[0][: image.ndim - 2]
        plain = [(n, side) for n, side in enumerate(leading) if str(image.units[n]) == "pixel"]
        return [(NONE, NONE), *((f"Axis {n}, {side} long", n) for n, side in plain)]

    def _image_changed(self) -> None:
        image = self._image.value
        self.channels.reset_choices()
        labels = [] if image is None or image.rgb else image.axis_labels[:-2]
        named = (n for n, label in enumerate(labels) if label.lower() in CHANNEL_LABELS)
        self.channels.value = next((n for n in named if n in self.channels.choices), NONE)
        self.extent.start_anew()
        self.channels.visible = len(self.channels.choices) > 1
        self.psf.remember({} if image is None else notes(image))
        self._take_layout()

    def _planes_changed(self) -> None:
        image = self._image.value
        self.across_time.visible = self._may_be_a_series()
        self.options.whole_stack = bool(image and image.ndim > 2 and self.planes.value == ALL)
        self.options.angle.in_3d = self.extent.in_3d
        self.options.follow_line()
        self.options.show_relevant()


def _request(subject: Picture, psf: Callable[[], Any], arguments: dict[str, Any]) -> Request:
    given = {name: value for name, value in arguments.items() if name != "across_time"}
    given |= layout_of(subject, None, given, arguments["across_time"])
    return checked(subject.light, psf(), channel_axis=subject.channel_axis, **given)


def _for_the_controls(settings: Settings) -> Settings:
    """Without what has controls of its own."""
    channels = tuple(map(_for_the_controls, settings.channels))
    return settings.replace(psf=None, time_axis=None, channels=channels)
