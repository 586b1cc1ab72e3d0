"""The controls that choose a model and its parameters."""

from typing import Any, get_args

from magicgui.widgets import FloatSpinBox, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QScrollArea

from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.settings import Camera, Noise, Settings, Solver
from napari_dtgv.viewer.panel import form, menu, plain_label

ONE_ANGLE, LOCAL = "One angle", "Local"

_AUTO = "Tries no direction, one, and local ones."
_NUMBERS = {
    "fidelity": ("Weight", "How closely the result follows the data. Higher smooths less."),
    "cross_weight": ("Cross weight", "The cost of change across the fibres, relative to along."),
    "balance": ("Balance", "Near 0 favours flat patches, and near 1 smooth slopes."),
    "hessian_weight": ("Curvature", "The weight of the second order, in photon units."),
    "exponent": ("Exponent", "The power of the second order. Lower keeps edges sharper."),
    "group_size": ("Group size", "The side of the groups in which gradients are pooled."),
    "patch_size": ("Patch size", "The side of the patches that are compared."),
    "search_size": ("Search size", "The side of the window in which similar patches are sought."),
    "neighbours": ("Neighbours", "How many similar patches each pixel keeps."),
    "background": ("Background", "Light that is not the specimen's, in the image's units."),
    "max_iterations": ("Iterations", "The run ends here even if it has not converged."),
    "tolerance": ("Tolerance", "The run ends once the image changes by less than this."),
}
_CAMERA = {
    "gain": (
        "Gain",
        "The image's counts a photon. Give all three of the camera's values, or none.",
    ),
    "offset": ("Offset", "The camera's value in the dark."),
    "read_noise": ("Read noise", "Its standard deviation in the dark, in the image's counts."),
}


class ModelControls:
    """Shows only what the chosen model has. An empty box leaves the choice to the library."""

    def __init__(self) -> None:
        self.model = menu("Model", ["auto", *MODELS], "What the specimen is taken to look like.")
        self.direction = menu(
            "Direction", [ONE_ANGLE, LOCAL], "One angle is the line's. Local follows curves."
        )
        self.strength = FloatSpinBox(
            label="Strength",
            value=1,
            min=0.05,
            max=20,
            step=0.25,
            tooltip="2 smooths more, 0.5 less.",
        )
        self.good_for = plain_label()
        self.menus = {
            "noise": menu("Noise", get_args(Noise), "auto measures the camera's noise."),
            "boundary": menu("Borders", get_args(Boundary), "periodic wraps the image round."),
            "solver": menu("Solver", get_args(Solver), "Both give one image. admm is faster."),
        }
        self.numbers = {
            name: LineEdit(label=label, tooltip=tooltip)
            for name, (label, tooltip) in _NUMBERS.items()
        }
        self.camera = {
            name: LineEdit(label=label, tooltip=tooltip)
            for name, (label, tooltip) in _CAMERA.items()
        }
        for box in self.camera.values():
            box.native.setPlaceholderText("measured")
        self._form = form(*self.menus.values(), *self.camera.values(), *self.numbers.values())
        self._scroller = QScrollArea()  # A long list must not push the button off a small screen.
        self._scroller.setWidget(self._form.native)
        self._scroller.setWidgetResizable(True)
        self._scroller.setFrameShape(QScrollArea.Shape.NoFrame)
        self._form.native.layout().setAlignment(Qt.AlignmentFlag.AlignTop)
        self.unfold = QCheckBox("Show advanced settings")
        self.rows = self.good_for, self.unfold, self._scroller
        """What goes under the widget's form."""
        self.unfold.toggled.connect(self._scroller.setVisible)
        self.model.changed.connect(self._model_changed)
        self._scroller.hide()

    def has(self, name: str) -> bool:
        """Whether the chosen model has this setting. `auto` has only those that all share."""
        model = MODELS.get(self.model.value)
        if name == "solver":
            return model is not None and len(model.solvers) > 1
        return name not in PARAMETERS or (model is not None and name in model.parameters)

    def _model_changed(self) -> None:
        self.direction.value = LOCAL if self._defaults().get("angle") == "local" else ONE_ANGLE
        self.show_relevant()

    def _defaults(self) -> dict[str, Any]:
        model = MODELS.get(self.model.value)
        return dict(Settings()) | dict(model.parameters if model else {}) | {"background": 0}

    def show_relevant(self) -> None:
        model, defaults = MODELS.get(self.model.value), self._defaults()
        self.good_for.setText(model.good_for if model else _AUTO)
        for name, control in {"angle": self.direction, **self.menus, **self.numbers}.items():
            control.visible = self.has(name)
        for name, box in self.numbers.items():
            default = defaults[name]
            box.native.setPlaceholderText("automatic" if default is None else f"{default:.3g}")

    def arguments(self) -> dict[str, Any]:
        """For `iterate`, which checks the numbers as they were typed."""
        typed = {name: box.value.strip() or None for name, box in self.numbers.items()}
        chosen = {name: box.value for name, box in self.menus.items()} | typed
        relevant = {name: value for name, value in chosen.items() if self.has(name)}
        always = {"model": self.model.value, "strength": self.strength.value}
        return relevant | always | {"camera": self._camera()}

    def _camera(self) -> Camera | None:
        typed = {name: box.value.strip() for name, box in self.camera.items()}
        if any(typed.values()) and not all(typed.values()):
            raise ValueError("Give the camera's gain, offset and read noise, or none of the three.")
        return Camera(**typed) if typed["gain"] else None
