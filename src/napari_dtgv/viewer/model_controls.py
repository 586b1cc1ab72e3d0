"""The controls that choose a model and its parameters."""

from typing import Any, get_args

from magicgui.widgets import CheckBox, Container, FloatSpinBox, LineEdit

from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.settings import Noise, Settings
from napari_dtgv.viewer.panel import form, menu

_NUMBERS = {
    "fidelity": ("Weight", "How closely the result follows the data. Higher smooths less."),
    "cross_weight": ("Cross weight", "The cost of change across the fibres, relative to along."),
    "balance": ("Balance", "Near 0 favours flat patches, and near 1 smooth slopes."),
    "background": ("Background", "Light that is not the specimen's, in the image's units."),
    "max_iterations": ("Most iterations", "The run ends here even if it has not converged."),
    "tolerance": ("Tolerance", "The run ends once the image changes by less than this."),
}


class ModelControls:
    """Shows only what the chosen model has. An empty box leaves the choice to the library."""

    def __init__(self) -> None:
        self.model = menu("Model", ["auto", *MODELS], "What the specimen is taken to look like.")
        self.strength = FloatSpinBox(
            label="Strength",
            value=1,
            min=0.05,
            max=20,
            step=0.25,
            tooltip="2 smooths more, 0.5 less.",
        )
        self.menus = {
            "noise": menu("Noise", get_args(Noise), "auto measures the camera's noise."),
            "boundary": menu("Borders", get_args(Boundary), "periodic wraps the image round."),
        }
        self.numbers = {
            name: LineEdit(label=label, tooltip=tooltip)
            for name, (label, tooltip) in _NUMBERS.items()
        }
        self._form = form(*self.menus.values(), *self.numbers.values())
        self._unfold = CheckBox(text="Show advanced settings")
        self.advanced = Container(widgets=[self._unfold, self._form], labels=False)
        self.advanced.margins = (0, 0, 0, 0)
        self._unfold.changed.connect(self._show_relevant)
        self.model.changed.connect(self._show_relevant)
        self._show_relevant()

    def has(self, name: str) -> bool:
        """Whether the chosen model has this setting. `auto` has only those that all share."""
        model = MODELS.get(self.model.value)
        return name not in PARAMETERS or (model is not None and name in model.parameters)

    def _show_relevant(self) -> None:
        model = MODELS.get(self.model.value)
        defaults = dict(Settings()) | dict(model.parameters if model else {}) | {"background": 0}
        self._form.visible = self._unfold.value
        for name, box in self.numbers.items():
            box.visible = self.has(name)
            default = defaults[name]
            box.native.setPlaceholderText("automatic" if default is None else f"{default:.3g}")

    def arguments(self) -> dict[str, Any]:
        """For `iterate`, which checks the numbers as they were typed."""
        typed = {name: box.value.strip() or None for name, box in self.numbers.items()}
        chosen = {name: box.value for name, box in self.menus.items()} | typed
        relevant = {name: value for name, value in chosen.items() if self.has(name)}
        return relevant | {"model": self.model.value, "strength": self.strength.value}
