"""The controls that decide a result, and the searches already made for them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.estimate import estimate_direction
from napari_dtgv.pipeline.arguments import with_psf
from napari_dtgv.pipeline.check import Call, check
from napari_dtgv.pipeline.layout import layout_of, z_before_rows
from napari_dtgv.pipeline.shared_search import SharedSearch
from napari_dtgv.settings import Settings
from napari_dtgv.simulation.demo import BLUR_SIGMA
from napari_dtgv.viewer.channels import channels_of
from napari_dtgv.viewer.controls import menu
from napari_dtgv.viewer.layers import axes_labelled_channel, fingerprint, notes
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.planes import ALL, CURRENT, THIS_VOLUME, VOLUMES, Planes
from napari_dtgv.viewer.psf_choice import NONE
from napari_dtgv.viewer.psf_controls import PsfControls
from napari_dtgv.viewer.restore.model_controls import FITTING, ModelControls
from napari_dtgv.viewer.restore.restoration import Task
from napari_dtgv.viewer.strength import Strength

LAYERS = "Layers"

_ONE_DIRECTION = 0.8  # The confidence from which a rival follows one angle.
_REMEMBERED = 8  # So many searches are kept, for going back to an earlier setting.


class Inputs:
    def __init__(self, panel: Panel) -> None:
        self._viewer, self._image = panel.viewer, panel.image
        self.channels = menu("Channels", self._axes, "Each channel gets its own camera and weight.")
        offered = VOLUMES, THIS_VOLUME, ALL, CURRENT
        self.extent = Planes(panel, offered, lambda: self.channel_axis, self.layers)
        self.planes = self.extent.menu
        self.across_time = CheckBox(
            text="Across time",
            tooltip="Each frame draws on its neighbours, which removes more noise.",
        )
        self.psf = PsfControls(panel, self.extent, NONE, BLUR_SIGMA, may_estimate=True)
        self.strength = Strength(
            "How much to smooth. 1 is the automatic choice, 2 smooths more and 0.5 less."
        )
        self.options = ModelControls(panel, self.psf.aberration)
        stack = *self.extent.controls, self.across_time, self.channels
        self.controls = [*stack, *self.psf.controls, self.strength.control]
        self._loaded_strength: float | None = None
        self._searches: dict[tuple[Any, ...], SharedSearch] = {}
        self._image.changed.connect(self._image_changed)
        self.extent.changed.connect(self._planes_changed)
        self.channels.changed.connect(self.extent.start_anew)
        self._viewer.layers.events.removed.connect(self._forget)

    def show_relevant(self) -> None:
        """Show only the controls that apply. Call this once the controls are laid out."""
        self._image_changed()
        self.options.angle.refresh()
        self.psf.show_relevant()
        self.options.show_relevant()

    def on_change(self, action: Callable[[], None]) -> None:
        """Call `action` when a control changes that calls for a new search.

        The strength does not.
        """
        for control in (self.extent, self.across_time, self.channels, *self.psf.inputs):
            control.changed.connect(action)
        self.options.on_change(action)

    def load(self, recipe: Settings | None) -> None:
        """Set every control from the recipe, or without one let go of the last."""
        box, strength = self.strength.box, recipe.strength if recipe else 1
        self.options.load(recipe and _without_time_axis(recipe))
        self._take_layout()
        self.across_time.value = recipe is not None and recipe.time_axis is not None
        self.psf.load([each.psf for each in recipe.channels or [recipe]] if recipe else None)
        box.value = min(max(strength, box.min), box.max)
        self._loaded_strength = box.value if recipe else None

    @property
    def channel_axis(self) -> int | None:
        """The axis of the channels, where they lie within a single layer."""
        return None if self.channels.value in (NONE, LAYERS) else self.channels.value

    def layers(self) -> list[Image]:
        """List the layers to restore: the image, or all of its channels."""
        if (image := self._image.value) is None:
            return []
        return channels_of(self._viewer, image) if self.channels.value == LAYERS else [image]

    def arguments(self, rival: str | None = None) -> tuple[dict[str, Any], float | None]:
        """Return the arguments of `restore` with `across_time`, and apart from them the strength,
        which needs no new search.
        """
        arguments = self.options.arguments(rival) | self._layout()
        strength = self.strength.box.value
        if arguments.get("settings") and self.psf.choice().kind == NONE:
            arguments["settings"] = _without_psf(arguments["settings"], "fidelity" in arguments)
        if arguments.get("settings") and strength == self._loaded_strength:
            strength = None  # The box has rounded it.
        if arguments["model"] == "auto" and "fidelity" in arguments:
            arguments["strength"] = strength  # The direction is then chosen at the divided weight.
        return arguments, strength

    def task(self, rival: str | None = None) -> Task:
        """Return what the controls ask for now. See `ModelControls.arguments` for `rival`."""
        subject, part, layers = self.extent.subject(), self.extent.part(), self.layers()
        arguments, strength = self.arguments(rival)
        ids = tuple(each.unique_id for each in layers)
        source = ids, *map(fingerprint, layers), self.channel_axis, str(part)
        key = *source, self.psf.key(), *arguments.items()
        search = self._searches.pop(key, None)
        search = search or SharedSearch(partial(_checked, subject, self.psf.maker(), arguments))
        ended = [pair for pair in self._searches.items() if pair[1].plan]
        self._searches = dict([*ended[1 - _REMEMBERED :], (key, search)])
        return Task(
            subject, part, search, strength, self.psf.code(), self.psf.choice().in_words(subject)
        )

    @property
    def is_across_time(self) -> bool:
        return self.across_time.value and self._may_be_a_series()

    def _layout(self) -> dict[str, Any]:
        """Return the arguments that say which axes go together."""
        recipe, in_3d = self.options.recipe, self.extent.in_3d
        if in_3d and not (recipe and recipe.dimensions == 3):
            self.extent.voxel()  # It asks for what is missing.
        return {"dimensions": 3 if in_3d else 2, "across_time": self.is_across_time}

    def _take_layout(self) -> None:
        """Switch between 3D and single planes as the loaded settings say."""
        if recipe := self.options.recipe:
            self.extent.choose(in_3d=recipe.dimensions == 3)

    def _may_be_a_series(self) -> bool:
        if self._image.value is None or self.planes.value not in (VOLUMES, ALL):
            return False
        axes = self.extent.whole().axes
        return "T" in axes or axes.count("Q") == 1

    def _forget(self, event: Any) -> None:
        """Drop the searches on a layer that was removed, since they hold its pixels."""
        self._searches = {
            k: v for k, v in self._searches.items() if event.value.unique_id not in k[0]
        }

    def _axes(self, _: Any) -> list[tuple[str, Any]]:
        """List what may be the channels: the other layers, or the axes before the last two that
        have no unit.
        """
        image = self._image.value
        if image is not None and (count := len(channels_of(self._viewer, image))) > 1:
            return [("Only this layer", NONE), (f"All {count} layers", LAYERS)]
        leading = [] if image is None or image.rgb else image.level_shapes[0][: image.ndim - 2]
        plain = [(n, side) for n, side in enumerate(leading) if str(image.units[n]) == "pixel"]
        return [(NONE, NONE), *((f"Axis {n}, {side} long", n) for n, side in plain)]

    def _image_changed(self) -> None:
        image = self._image.value
        self.channels.reset_choices()
        named = [] if image is None else axes_labelled_channel(image)
        self.channels.value = next(
            (n for n in (LAYERS, *named) if n in self.channels.choices), NONE
        )
        self.extent.start_anew()
        self.across_time.value &= self.options.recipe is not None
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


def _checked(subject: Picture, psf: Callable[[], Any], arguments: dict[str, Any]) -> Call:
    given = {name: value for name, value in arguments.items() if name != "across_time"}
    given |= layout_of(subject, None, given, arguments["across_time"])
    if given["angle"] == FITTING:
        given["angle"] = None if _has_one_direction(subject, given) else "local"
    return check(subject.light, psf(), channel_axis=subject.channel_axis, **given)


def _has_one_direction(subject: Picture, given: dict[str, Any]) -> bool:
    """Tell whether the planes or the volumes of a picture each have one direction, on average."""
    light, axis = z_before_rows(subject, given.get("z_axis"))
    layout = {"dimensions": given["dimensions"], "spacing": given.get("spacing")}
    found = estimate_direction(light, "spectrum", channel_axis=axis, corrections=False, **layout)
    return bool(np.mean([each.confidence for each in found.planes or [found]]) >= _ONE_DIRECTION)


def _without_time_axis(settings: Settings) -> Settings:
    """Take the time axis out of loaded settings, since it has a control of its own."""
    channels = tuple(map(_without_time_axis, settings.channels))
    return settings.replace(time_axis=None, channels=channels)


def _without_psf(settings: Settings, keeps_weight: bool) -> Settings:
    """Take the PSF out of loaded settings. That voids a weight which was chosen under it."""
    channels = tuple(_without_psf(each, keeps_weight) for each in settings.channels)
    return with_psf(settings, None, keeps_weight).replace(channels=channels)
