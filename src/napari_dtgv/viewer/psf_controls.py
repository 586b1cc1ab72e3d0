"""The controls that choose a PSF."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import FloatSpinBox

from napari_dtgv.imaging import psf
from napari_dtgv.imaging.checks import Array
from napari_dtgv.viewer.layers import Pixels
from napari_dtgv.viewer.panel import image_choices, menu

NONE, GAUSSIAN, DISK, MOTION, REMEMBERED = "None", "Gaussian", "Disk", "Motion", "Remembered"

_SIZES = {GAUSSIAN: "Sigma (px)", DISK: "Radius (px)", MOTION: "Length (px)"}


class PsfControls:
    """A formula, another layer, or the PSF that a degraded layer remembers."""

    def __init__(self, viewer: Any, kind: str, size: float) -> None:
        self._viewer = viewer
        self._remembered: dict[str, Any] = {}
        self.kind = menu(
            "PSF", self._choices, "The image of a point of light: a formula, or another layer."
        )
        self.size = FloatSpinBox(value=size, min=0.1, max=200, step=0.5, tooltip="The blur's size.")
        self.angle = FloatSpinBox(
            label="Angle (°)", min=-90, max=90, step=5, tooltip="Counter-clockwise."
        )
        self.controls = self.kind, self.size, self.angle
        self.kind.value = kind
        self.kind.changed.connect(self.show_relevant)

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        choices: list[tuple[str, Any]] = [(kind, kind) for kind in (NONE, *_SIZES)]
        if self._remembered.get("psf") is not None:
            choices.append((f"{self._remembered['blur']}, as degraded", REMEMBERED))
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self._viewer)]

    def show_relevant(self) -> None:
        kind = self.kind.value
        self.size.label = _SIZES.get(kind, "")
        self.size.visible, self.angle.visible = kind in _SIZES, kind == MOTION

    def remember(self, notes: dict[str, Any]) -> None:
        """Take the PSF of a degraded layer, or let go of it when the image has none."""
        self._remembered = notes
        self.kind.reset_choices()
        if "psf" in notes:
            self.kind.value = NONE if notes["psf"] is None else REMEMBERED

    def describe(self) -> str:
        kind = self.kind.value
        return f"{kind} {self.size.value:g}" if kind in _SIZES else self.kind.current_choice

    def maker(self) -> Callable[[], Array | None]:
        """A function that gives the PSF as it is chosen now, for the worker to call."""
        kind, size, remembered = self.kind.value, self.size.value, self._remembered.get("psf")
        makers: dict[Any, Callable[[], Array | None]] = {
            NONE: lambda: None,
            GAUSSIAN: partial(psf.gaussian, size),
            DISK: partial(psf.disk, size),
            MOTION: partial(psf.motion, size, self.angle.value),
            REMEMBERED: lambda: remembered,
        }
        if kind in makers:
            return makers[kind]
        pixels = Pixels.of(kind, "PSF")
        return lambda: pixels.read().grey
