"""The controls that choose a PSF."""

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FileEdit, FloatSpinBox

from napari_dtgv import psf
from napari_dtgv.core.microscope import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.optics.measured import measured_psf, psf_of_file
from napari_dtgv.optics.psf import Psf
from napari_dtgv.viewer.controls import menu
from napari_dtgv.viewer.layers import fingerprint, image_choices, notes, picture_of
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.thumbnail import Thumbnail

NONE, GAUSSIAN, DISK, MOTION, AIRY = "None", "Gaussian", "Disk", "Motion", "Airy"
AUTO, FILE, REMEMBERED = "Estimate from the image", "File", "Remembered"
LOADED = "As in the loaded settings"

_SIZES = {GAUSSIAN: "Sigma (px)", DISK: "Radius (px)", MOTION: "Length (px)"}
_NAMES = {
    "na": "numerical aperture (NA)",
    "wavelength_nm": "wavelength",
    "pixel_size_nm": "pixel size",
}


class PsfControls:
    """A formula, a file, another layer, or the PSF that a degraded layer remembers."""

    def __init__(
        self, panel: Panel, kind: str, size: float, subject: Callable[[], Picture] | None = None
    ) -> None:
        """Given the `subject` that is to be restored, its PSF may be estimated too."""
        self._subject = subject
        self._viewer, self._image = panel.viewer, panel.image
        self._remembered: dict[str, Any] = {}
        self._loaded: tuple[Psf | None, ...] = ()
        self.kind = menu(
            "PSF",
            self._choices,
            "How the microscope blurs a point of light. With None, only noise is removed.",
        )
        self.size = FloatSpinBox(value=size, min=0.1, max=200, step=0.5, tooltip="The blur's size.")
        self.angle = _number("Angle (°)", 0, (-90, 90, 5), "Of the streak, counter-clockwise.")
        self.optics = {
            "na": _number("NA", 1.4, (0, 1.7, 0.05), "The objective's numerical aperture."),
            "wavelength_nm": _number(
                "Light (nm)", 520, (0, 2000, 10), "The emitted wavelength, or a confocal's laser."
            ),
            "pixel_size_nm": _number("Pixel (nm)", 0, (0, 1e5, 5), "Its side, in the specimen."),
        }
        for box in self.optics.values():
            box.native.setSpecialValueText("unknown")
        self._typed: dict[str, float] = {}
        """What the boxes held before a file's optics filled them."""
        self.file = FileEdit(label="File", tooltip="A TIFF, PNG or JPEG of a PSF, or of beads.")
        self.file.choose_btn.text, self.file.choose_btn.tooltip = "…", "Choose the file."
        self.beads = CheckBox(
            text="It shows beads: average them",
            tooltip="A stack with noise is always taken as beads.",
        )
        self.thumbnail = Thumbnail(self._shown, panel)
        self.inputs = self.kind, self.size, self.angle, *self.optics.values(), self.file, self.beads
        self.controls = *self.inputs, self.thumbnail.control
        self.kind.value = kind
        for control in self.inputs:
            control.changed.connect(self.show_relevant)
        self._image.changed.connect(self._take_optics)
        self.kind.changed.connect(self._kind_changed)
        self._take_optics()

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        kinds = NONE, *[AUTO] * bool(self._subject), AIRY, *_SIZES, FILE
        choices: list[tuple[str, Any]] = [(kind, kind) for kind in kinds]
        if self._remembered.get("psf") is not None:
            choices.append((f"{self._remembered['blur']}, as degraded", REMEMBERED))
        choices += [(LOADED, LOADED)] * bool(self._loaded)
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self._viewer)]

    def show_relevant(self) -> None:
        kind = self.kind.value
        self.size.label = _SIZES.get(kind, "")
        self.size.visible, self.angle.visible = kind in _SIZES, kind == MOTION
        for box in self.optics.values():
            box.visible = kind == AIRY
        self.file.visible = kind == FILE
        self.beads.visible = kind == FILE or not isinstance(kind, str)
        self.thumbnail.control.visible = kind != NONE
        self.thumbnail.refresh()

    def _picture(self) -> Picture:
        return Picture(None) if self._image.value is None else picture_of(self._image.value)

    def _take_optics(self) -> None:
        """Another image never inherits a file's optics or a pixel size."""
        image = self._image.value
        about = {} if image is None else notes(image).get("about", {})
        (own,) = about.get("optics") or [Optics()]
        stated = {"na": own.na or 0, "wavelength_nm": own.wavelength_nm or 0}
        if any(stated.values()):
            self._typed = self._typed or {name: self.optics[name].value for name in stated}
        else:
            stated, self._typed = self._typed, {}
        stated["pixel_size_nm"] = min(self._picture().square_pixel_nm or 0, 1e5)
        for name, value in stated.items():
            self.optics[name].value = min(value, self.optics[name].max)
        self.thumbnail.refresh()

    def _kind_changed(self) -> None:
        if self.kind.value == AIRY and (pixel := self._picture().square_pixel_nm):
            self.optics["pixel_size_nm"].value = min(pixel, 1e5)

    def remember(self, known: dict[str, Any]) -> None:
        """Take the PSF of a degraded layer, or let go of it when the image has none."""
        self._remembered = known
        self.kind.reset_choices()
        if "psf" in known and self.kind.value != LOADED:
            self.kind.value = NONE if known["psf"] is None else REMEMBERED
        self.thumbnail.refresh()

    def load(self, psfs: list[Psf | None] | None) -> None:
        """Take the PSF of each channel of some settings, or with None let go of them."""
        was_loaded, self._loaded = bool(self._loaded), tuple(psfs if psfs and any(psfs) else ())
        self.kind.reset_choices()
        if psfs:
            self.kind.value = LOADED if self._loaded else NONE
            self.thumbnail.refresh()
        elif was_loaded:
            self.remember(self._remembered)

    def key(self) -> Hashable:
        """It changes whenever the PSF may have."""
        kind, path = self.kind.value, Path(self.file.value)
        if kind == FILE:
            source: Hashable = path, path.exists() and path.stat().st_mtime_ns
        elif isinstance(kind, str):
            return self.code() or (kind, self._loaded if kind == LOADED else None)
        else:
            source = fingerprint(kind), picture_of(kind).pixel_size_nm
        return source, self.beads.value, self._picture().pixel_size_nm

    def code(self) -> str | None:
        """The PSF in Python, where it is a formula."""
        optics = ", ".join(f"{name}={box.value}" for name, box in self.optics.items())
        formulas = {
            NONE: "None",
            AIRY: f"nd.psf.airy({optics})",
            GAUSSIAN: f"nd.psf.gaussian({self.size.value})",
            DISK: f"nd.psf.disk({self.size.value})",
            MOTION: f"nd.psf.motion({self.size.value}, {self.angle.value})",
            REMEMBERED: self._remembered.get("psf_code"),
        }
        return formulas.get(self.kind.value)

    def describe(self) -> str:
        kind = self.kind.value
        return f"{kind} {self.size.value:g}" if kind in _SIZES else self.kind.current_choice

    def _shown(self) -> Callable[[], Any]:
        """`maker`, but with an estimate carried out."""
        if self.kind.value != AUTO or self._subject is None:
            return self.maker()
        if self._image.value is None:
            raise ValueError("There is no image to estimate it from.")
        picture = self._subject()
        return partial(psf.estimate, picture.light, channel_axis=picture.channel_axis)

    def maker(self) -> Callable[[], Any]:
        """A function that gives the PSF as it is chosen now, for a worker to call."""
        kind, size, remembered = self.kind.value, self.size.value, self._remembered.get("psf")
        optics = {name: box.value for name, box in self.optics.items()}
        path, beads, pixel = Path(self.file.value), self.beads.value, self._picture().pixel_size_nm
        loaded = [each and np.array(each) for each in self._loaded]
        if kind == AIRY and (missing := [_NAMES[name] for name in optics if not optics[name]]):
            which = "them" if missing[1:] else "it"
            raise ValueError(f"The layer has no {' and no '.join(missing)}: type {which} in.")
        if kind == FILE and not path.name:
            raise ValueError("No PSF file is chosen.")
        makers: dict[Any, Callable[[], Any]] = {
            NONE: lambda: None,
            AUTO: lambda: "auto",
            AIRY: partial(psf.airy, **optics),
            GAUSSIAN: partial(psf.gaussian, size),
            DISK: partial(psf.disk, size),
            MOTION: partial(psf.motion, size, self.angle.value),
            FILE: lambda: psf_of_file(path, read_picture(path), beads, pixel),
            REMEMBERED: lambda: remembered,
            LOADED: lambda: loaded if loaded[1:] else loaded[0],
        }
        if kind in makers:
            return makers[kind]
        return partial(measured_psf, picture_of(kind, "PSF"), beads, pixel)


def _number(label: str, value: float, steps: tuple[float, ...], tooltip: str) -> FloatSpinBox:
    low, high, step = steps
    return FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)
