"""The controls that choose a model and its parameters."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, get_args

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, Widget

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.geometry import Boundary
from napari_dtgv.core.notices import Refusal
from napari_dtgv.corrections.verdicts import FLAWS
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.noise.camera import Camera
from napari_dtgv.settings import Noise, Settings, Solver
from napari_dtgv.viewer.controls import Fold, PlainLabel, form, menu, with_a_point
from napari_dtgv.viewer.layers import fingerprint, image_choices, picture_of
from napari_dtgv.viewer.line import AngleControl
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.psf_choice import NONE

AUTOMATIC, ONE_ANGLE, LOCAL = "Automatic", "One angle", "Local"

FITTING = "fitting"
"""A stand-in for an angle: one direction if the image has one, and otherwise local ones."""

_AUTO = "Tries no direction, one, and local ones, and keeps what suits the image best."
_NUMBERS = {
    "fidelity": ("Weight", "How closely the result follows the data. Higher smooths less."),
    "cross_weight": (
        "Cross weight",
        "Smoothing across the fibres, relative to along. 1 is no direction.",
    ),
    "balance": ("Balance", "Near 0 favours flat patches, and near 1 smooth slopes."),
    "hessian_weight": ("Curvature", "How strongly uneven shading is smoothed."),
    "exponent": ("Exponent", "Lower keeps edges sharper. From above 0 to 1."),
    "group_size": ("Group size", "The side, in pixels, of the squares in which edges are sought."),
    "patch_size": ("Patch size", "The side of the patches that are compared."),
    "search_size": ("Search size", "The side of the window in which similar patches are sought."),
    "neighbours": ("Neighbours", "How many similar patches each pixel keeps."),
    "background": ("Background", "Light that is not the specimen's, in the image's units."),
    "max_iterations": (
        "Iterations",
        "The run ends after so many steps, even if the image still changes.",
    ),
    "tolerance": ("Tolerance", "The run ends once the image changes by less than this."),
}
_CAMERA = {
    "gain": (
        "Gain",
        "The image's counts per photon. Give all three of the camera's values, or none.",
    ),
    "offset": ("Offset", "The camera's value in the dark."),
    "read_noise": ("Read noise", "Its standard deviation in the dark, in the image's counts."),
}


_FRAMES = {
    "flat": ("Flat field", "The camera's image of an even field. The image is divided by it."),
    "dark": ("Dark frame", "The camera's image without light. Its pattern is taken off."),
}


@dataclass(frozen=True)
class _Frame:
    """The pixels of a layer, which can be part of the key of a search without being read."""

    fingerprint: Hashable
    pixels: Any = field(compare=False)

    def __array__(self, *_: Any, **__: Any) -> Array:
        return np.asarray(in_memory(self.pixels))


def _frame_layers(viewer: Any, _: Any) -> list[tuple[str, Any]]:
    return [(NONE, NONE), *image_choices(viewer)]


def _corrections_of(recipe: Settings | None) -> tuple[str, ...] | bool:
    """Return the argument `corrections` that does what a recipe does."""
    if recipe and recipe.corrections is False:
        return False
    return (recipe.forced if recipe else ()) or True


class ModelControls:
    """The controls of the model.

    They show only what the chosen model has, and an empty box leaves the choice to the library.
    """

    def __init__(self, panel: Panel, first: Sequence[Widget]) -> None:
        """`first` are controls of the PSF that belong among the advanced ones."""
        self.model = menu("Model", ["auto", *MODELS], "What the specimen is taken to look like.")
        self.direction = menu(
            "Direction",
            [AUTOMATIC, ONE_ANGLE, LOCAL],
            "Automatic measures it. One angle is that of the line. Local follows curves.",
        )
        self.angle = AngleControl(panel)
        self.good_for = PlainLabel()
        self.menus = {
            "noise": menu(
                "Noise",
                get_args(Noise),
                "auto measures the camera. poisson is for photon counts, gaussian for even noise.",
            ),
            "boundary": menu(
                "Borders",
                get_args(Boundary),
                "open lets the specimen go on past the edge. periodic wraps the image round.",
            ),
            "solver": menu(
                "Solver",
                get_args(Solver),
                "The way of computing. Both give the same image, and admm is faster.",
            ),
        }
        self.numbers, self.camera = (
            {name: LineEdit(label=label, tooltip=tip) for name, (label, tip) in table.items()}
            for table in (_NUMBERS, _CAMERA)
        )
        self.recipe: Settings | None = None
        """The settings that were loaded, if any. They take the place of the defaults."""
        self.whole_stack, self._first = False, first
        self._basic = form(self.model, self.direction, self.angle.box, self.angle.elevation)
        self.corrections = CheckBox(
            text="Corrections",
            value=True,
            tooltip="Correct flicker, stripes and warm pixels, and leave blank planes out.",
        )
        self.forced = {
            flaw: CheckBox(
                text=f"Force {flaw.replace('_', ' ')}",
                tooltip="Correct this flaw even where it may be the specimen's own.",
            )
            for flaw in FLAWS
        }
        boxes = *self.camera.values(), *self.numbers.values()
        self.frames = {
            name: menu(label, partial(_frame_layers, panel.viewer), tooltip)
            for name, (label, tooltip) in _FRAMES.items()
        }
        self.stripes = LineEdit(
            label="Stripes",
            tooltip="Remove shadows, curtains or scan lines first: type auto, or their angle.",
        )
        flaws = self.corrections, *self.forced.values(), self.stripes
        own = *flaws, *self.frames.values(), *first, *self.menus.values(), *boxes
        self._advanced = form(*own)
        self.advanced = Fold("Advanced", "The model, the corrections, the camera, and settings.")
        self.advanced.hold(self._basic.native, self.good_for, self._advanced.native)
        self.model.changed.connect(self.reset_direction)
        self.angle.changed.connect(self.follow_line)
        self.on_change(self.show_relevant)

    def on_change(self, action: Callable[[], None]) -> None:
        for signal in (self._basic.changed, self._advanced.changed, self.angle.changed):
            signal.connect(action)

    def has(self, name: str, model_name: str | None = None) -> bool:
        """Tell whether a model has this setting.

        `auto` has a direction, and the settings that all models share.
        """
        model = MODELS.get(model_name or self.model.value)
        if name == "solver":
            return model is not None and len(model.method.solvers) > 1
        return name not in PARAMETERS or name in (model.parameters if model else ["angle"])

    def load(self, recipe: Settings | None) -> None:
        """Set every control to the recipe's value, or without a recipe to its default."""
        self.recipe = recipe
        for name, control in {"model": self.model, **self.menus}.items():
            control.value = getattr(recipe or Settings(), name)
        self.corrections.value = bool(_corrections_of(recipe))
        for flaw, box in self.forced.items():
            box.value = bool(recipe and flaw in recipe.forced)
        for box in (*self.numbers.values(), *self.camera.values(), self.stripes):
            box.value = ""
        for box in self.frames.values():
            box.value = NONE
        self.reset_direction()
        self.show_relevant()

    def reset_direction(self) -> None:
        """Choose the kind of direction that suits the model and the line.

        An estimated line does not bind curved fibres, nor the other planes of a stack. So it counts
        only for a model that is named and needs one angle.
        """
        model = None if self.recipe else MODELS.get(self.model.value)
        default = model.parameters.get("angle", 0) if model else 0
        estimate_counts = default is None and not self.whole_stack
        if default == "local":
            self.direction.value = LOCAL
        elif self.angle.set_by_user or (estimate_counts and self.angle.angle is not None):
            self.direction.value = ONE_ANGLE
        else:
            self.direction.value = AUTOMATIC

    def follow_line(self) -> None:
        if self.angle.set_by_user:
            self.direction.value = ONE_ANGLE
        elif self.direction.value != LOCAL:
            self.reset_direction()

    def show_relevant(self) -> None:
        model, angle = MODELS.get(self.model.value), self.angle.box.value
        self.good_for.setText(model.good_for if model else _AUTO)
        for name, control in {"angle": self.direction, **self.menus, **self.numbers}.items():
            control.visible = self.has(name)
        self.angle.box.visible = self.has("angle") and self.direction.value == ONE_ANGLE
        self.angle.elevation.visible = self._has_elevation()
        defaults = dict(model.parameters if model else {})
        defaults |= {} if self.angle.in_3d else {"background": 0}
        base = self.recipe or Settings()
        for name, box in self.numbers.items():
            value = defaults.get(name) if getattr(base, name) is None else getattr(base, name)
            box.native.setPlaceholderText(self._placeholder(value, "automatic"))
        self.stripes.native.setPlaceholderText("kept" if base.stripes is None else "as loaded")
        for name, box in self.camera.items():
            value = getattr(base.camera, name, None)
            box.native.setPlaceholderText(self._placeholder(value, "measured"))

        how = {AUTOMATIC: "", LOCAL: ", local directions", ONE_ANGLE: f", at {angle:g}°"}
        model_words = self.model.value + how[self.direction.value] * self.has("angle")
        count = len(self._changes(self.model.value)) + any(b.value for b in self.camera.values())
        count += self._corrections() != _corrections_of(self.recipe)
        count += sum(each.value != NONE for each in self.frames.values())
        count += sum(bool(each.value) for each in self._first)
        words = [model_words] * (model_words != "auto") + [f"{count} changed"] * bool(count)
        self.advanced.summarise(", ".join(["loaded"] * bool(self.recipe) + words))

    def _corrections(self) -> tuple[str, ...] | bool:
        forced = tuple(sorted(flaw for flaw, box in self.forced.items() if box.value))
        return self.corrections.value and (forced or True)

    def _placeholder(self, value: float | None, otherwise: str) -> str:
        if self.recipe and self.recipe.channels:
            return "as loaded"
        return otherwise if value is None else f"{value:.4g}"

    def arguments(self, rival: str | None = None) -> dict[str, Any]:
        """Return the arguments for `check`, which checks the numbers as they were typed.

        A `rival` is a model to run in place of the chosen one. It finds its own weight.
        """
        model = rival or self.model.value
        angle = self._angle() if self.has("angle", model) else None
        given: dict[str, Any] = {k: with_a_point(v) for k, v in self._changes(model).items()} | {
            "angle": angle,
            "camera": self._camera(),
        }
        if self._corrections() != _corrections_of(None if rival else self.recipe):
            given["corrections"] = self._corrections()
        for name, box in self.frames.items():
            if box.value != NONE:
                given[name] = _Frame(fingerprint(box.value), picture_of(box.value).light)
        if self._has_elevation(model):
            given |= self.angle.in_specimen()
        if rival:
            menus = {name: box.value for name, box in self.menus.items()}
            if self.has("angle", rival) and angle is None:
                given["angle"] = FITTING
            return given | menus | {"model": rival, "fidelity": None}
        is_loaded = self.recipe is not None and model == self.recipe.model
        return given | {"model": None if is_loaded else model, "settings": self.recipe}

    def _changes(self, model: str) -> dict[str, Any]:
        base = self.recipe or Settings()
        chosen = {k: box.value for k, box in self.menus.items() if box.value != getattr(base, k)}
        typed = {name: box.value.strip() for name, box in self.numbers.items()}
        typed["stripes"] = self.stripes.value.strip()
        return {k: value for k, value in (chosen | typed).items() if value and self.has(k, model)}

    def _has_elevation(self, model: str | None = None) -> bool:
        return self.angle.in_3d and self.has("angle", model) and self.direction.value == ONE_ANGLE

    def _angle(self) -> float | str | None:
        return {AUTOMATIC: None, LOCAL: "local"}.get(self.direction.value, self.angle.box.value)

    def _camera(self) -> Camera | None:
        typed: dict[str, Any] = {name: with_a_point(box.value) for name, box in self.camera.items()}
        if any(typed.values()) and not all(typed.values()):
            raise Refusal(
                "bad_selection",
                "Give the camera's gain, offset and read noise, or none of the three.",
            )
        return Camera(**typed) if typed["gain"] else None
