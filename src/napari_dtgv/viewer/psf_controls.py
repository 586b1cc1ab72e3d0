"""The controls that choose a PSF."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FileEdit, FloatSpinBox

from napari_dtgv.files.read import read_picture
from napari_dtgv.imaging import psf
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.measured import measured_psf
from napari_dtgv.imaging.picture import Picture
from napari_dtgv.viewer.layers import picture_of
from napari_dtgv.viewer.panel import Panel, image_choices, menu
from napari_dtgv.viewer.thumbnail import Thumbnail

NONE, GAUSSIAN, DISK, MOTION, AIRY = "None", "Gaussian", "Disk", "Motion", "Airy"
FILE, REMEMBERED = "File", "Remembered"

_SIZES = {GAUSSIAN: "Sigma (px)", DISK: "Radius (px)", MOTION: "Length (px)"}


class PsfControls:
    """A formula, a file, another layer, or the PSF that a degraded layer remembers."""

    def __init__(self, panel: Panel, kind: str, size: float) -> None:
        self._viewer, self._image = panel.viewer, panel.image
        self._remembered: dict[str, Any] = {}
        self.kind = menu(
            "PSF", self._choices, "The image of a point of light: a formula, a file or a layer."
        )
        self.size = FloatSpinBox(value=size, min=0.1, max=200, step=0.5, tooltip="The blur's size.")
        self.angle = _number("Angle (°)", 0, (-90, 90, 5), "Counter-clockwise.")
        self.optics = {
            "na": _number("NA", 1.4, (0.01, 1.7, 0.05), "The objective's numerical aperture."),
            "wavelength_nm": _number("Light (nm)", 520, (200, 2000, 10), "The emitted wavelength."),
            "pixel_size_nm": _number("Pixel (nm)", 0, (0, 1e5, 5), "Its side, in the specimen."),
        }
        self.optics["pixel_size_nm"].native.setSpecialValueText("unknown")
        self.file = FileEdit(label="File", tooltip="A TIFF, PNG or JPEG of a PSF, or of beads.")
        self.file.choose_btn.text = "…"
        self.beads = CheckBox(
            text="It shows beads: average them", tooltip="A stack is always taken as beads."
        )
        self.thumbnail = Thumbnail(self.maker, panel)
        inputs = self.kind, self.size, self.angle, *self.optics.values(), self.file, self.beads
        self.controls = *inputs, self.thumbnail.control
        self.kind.value = kind
        for control in inputs:
            control.changed.connect(self.show_relevant)
        self._image.changed.connect(self._take_pixel_size)
        self.kind.changed.connect(self._kind_changed)

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        choices: list[tuple[str, Any]] = [(kind, kind) for kind in (NONE, AIRY, *_SIZES, FILE)]
        if self._remembered.get("psf") is not None:
            choices.append((f"{self._remembered['blur']}, as degraded", REMEMBERED))
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self._viewer)]

    def show_relevant(self) -> None:
        kind = self.kind.value
        self.size.label = _SIZES.get(kind, "")
        self.size.visible, self.angle.visible = kind in _SIZES, kind == MOTION
        for box in self.optics.values():
            box.visible = kind == AIRY
        self.file.visible, self.beads.visible = (
            kind == FILE,
            kind == FILE or not isinstance(kind, str),
        )
        self.thumbnail.control.visible = kind != NONE
        self.thumbnail.refresh()

    def _picture(self) -> Picture:
        return Picture(None) if self._image.value is None else picture_of(self._image.value)

    def _take_pixel_size(self) -> None:
        """Another image never inherits a pixel size."""
        self.optics["pixel_size_nm"].value = min(self._picture().square_pixel_nm or 0, 1e5)
        self.thumbnail.refresh()

    def _kind_changed(self) -> None:
        if self.kind.value == AIRY and self._picture().square_pixel_nm:
            self._take_pixel_size()

    def remember(self, notes: dict[str, Any]) -> None:
        """Take the PSF of a degraded layer, or let go of it when the image has none."""
        self._remembered = notes
        self.kind.reset_choices()
        if "psf" in notes:
            self.kind.value = NONE if notes["psf"] is None else REMEMBERED
        self.thumbnail.refresh()

    def describe(self) -> str:
        kind = self.kind.value
        return f"{kind} {self.size.value:g}" if kind in _SIZES else self.kind.current_choice

    def maker(self) -> Callable[[], Array | None]:
        """A function that gives the PSF as it is chosen now, for a worker to call."""
        kind, size, remembered = self.kind.value, self.size.value, self._remembered.get("psf")
        optics = {name: box.value for name, box in self.optics.items()}
        path, beads, pixel = Path(self.file.value), self.beads.value, self._picture().pixel_size_nm
        if kind == AIRY and not optics["pixel_size_nm"]:
            raise ValueError("The layer has no pixel size: type it in.")
        if kind == FILE and not path.name:
            raise ValueError("No PSF file is chosen.")
        makers: dict[Any, Callable[[], Array | None]] = {
            NONE: lambda: None,
            AIRY: partial(psf.airy, **optics),
            GAUSSIAN: partial(psf.gaussian, size),
            DISK: partial(psf.disk, size),
            MOTION: partial(psf.motion, size, self.angle.value),
            FILE: lambda: measured_psf(read_picture(path), beads, pixel),
            REMEMBERED: lambda: remembered,
        }
        if kind in makers:
            return makers[kind]
        return partial(measured_psf, picture_of(kind, "PSF"), beads, pixel)


def _number(label: str, value: float, steps: tuple[float, ...], tooltip: str) -> FloatSpinBox:
    low, high, step = steps
    return FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)
