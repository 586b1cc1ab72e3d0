"""The controls that choose a PSF."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FileEdit

from napari_dtgv import psf
from napari_dtgv.core.checks import Array
from napari_dtgv.core.microscope import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.optics.from_file import computed, formula_in_3d, with_optics
from napari_dtgv.optics.measured import measured_psf, psf_of_file
from napari_dtgv.optics.psf import Psf, focal_plane
from napari_dtgv.viewer.controls import menu, number
from napari_dtgv.viewer.layers import fingerprint, image_choices, picture_of
from napari_dtgv.viewer.optics_controls import OpticsControls
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.planes import Planes
from napari_dtgv.viewer.thumbnail import Thumbnail

NONE, GAUSSIAN, DISK, MOTION, AIRY = "None", "Gaussian", "Disk", "Motion", "Airy"
WIDEFIELD, CONFOCAL, OPTICS = "Widefield", "Confocal", "From the file's optics"
AUTO, FILE, REMEMBERED = "Estimate from the image", "File", "Remembered"
LOADED = "As in the loaded settings"

_SIZES = {GAUSSIAN: "Sigma (px)", DISK: "Radius (px)", MOTION: "Length (px)"}
_BOXES = {
    AIRY: ("na", "wavelength_nm", "pixel_size_nm"),
    WIDEFIELD: ("na", "emission_nm", "refractive_index"),
    CONFOCAL: ("na", "emission_nm", "refractive_index", "pinhole"),
}
_ONLY_2D = AUTO, AIRY, DISK, MOTION


class PsfControls:
    """A formula, a file, another layer, or the PSF that a degraded layer remembers."""

    def __init__(
        self, panel: Panel, planes: Planes, kind: str, size: float, may_estimate: bool = False
    ) -> None:
        self._viewer, self._image, self._planes = panel.viewer, panel.image, planes
        self._may_estimate = may_estimate
        self._remembered: dict[str, Any] = {}
        self._loaded: tuple[Psf | None, ...] = ()
        self.kind = menu(
            "PSF",
            self._choices,
            "How the microscope blurs a point of light. With None, only noise is removed.",
        )
        self.size = number("", size, (0.1, 200, 0.5), "The blur's size.")
        self.depth = number("Sigma in z", size, (0.1, 200, 0.5), "The blur's length, in planes.")
        self.angle = number("Angle (°)", 0, (-90, 90, 5), "Of the streak, counter-clockwise.")
        self._optics = OpticsControls()
        self.optics = self._optics.boxes
        self.file = FileEdit(label="File", tooltip="A TIFF, PNG or JPEG of a PSF, or of beads.")
        self.file.choose_btn.text, self.file.choose_btn.tooltip = "…", "Choose the file."
        self.beads = CheckBox(
            text="It shows beads: average them",
            tooltip="A stack with noise is always taken as beads.",
        )
        self.thumbnail = Thumbnail(self._shown, panel)
        numbers = self.size, self.depth, self.angle, *self.optics.values()
        self.inputs = self.kind, *numbers, self.file, self.beads
        self.controls = *self.inputs, self.thumbnail.control
        self.kind.value = kind
        for control in self.inputs:
            control.changed.connect(self.show_relevant)
        planes.changed.connect(self.show_relevant)
        self._image.changed.connect(self._take_optics)
        self.kind.changed.connect(self._kind_changed)
        self._take_optics()

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        picture = self._picture()
        kinds = [NONE, *[OPTICS] * any(not each.missing for each in picture.optics)]
        kinds += [AUTO] * self._may_estimate + [WIDEFIELD, CONFOCAL] * (len(picture.axes) > 2)
        choices: list[tuple[str, Any]] = [(kind, kind) for kind in (*kinds, AIRY, *_SIZES, FILE)]
        if self._remembered.get("psf") is not None:
            choices.append((f"{self._remembered['blur']}, as degraded", REMEMBERED))
        choices += [(LOADED, LOADED)] * bool(self._loaded)
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self._viewer)]

    def show_relevant(self) -> None:
        kind = self.kind.value
        self.size.label = _SIZES.get(kind, "")
        self.size.visible, self.angle.visible = kind in _SIZES, kind == MOTION
        self.depth.visible = kind == GAUSSIAN and self._planes.in_3d
        self._optics.show(_BOXES.get(kind, ()))
        self.file.visible = kind == FILE
        self.beads.visible = kind == FILE or not isinstance(kind, str)
        self.thumbnail.control.visible = kind != NONE
        self.thumbnail.refresh()

    def _picture(self) -> Picture:
        return Picture(None) if self._image.value is None else picture_of(self._image.value)

    def _take_optics(self) -> None:
        self.kind.reset_choices()
        self._optics.take(self._picture())
        self.thumbnail.refresh()

    def _kind_changed(self) -> None:
        kind = self.kind.value
        if kind == AIRY and (pixel := self._picture().square_pixel_nm):
            self._optics.fill({"pixel_size_nm": pixel})
        if kind in (WIDEFIELD, CONFOCAL, *_ONLY_2D):
            self._planes.choose(in_3d=kind not in _ONLY_2D)

    def remember(self, known: dict[str, Any]) -> None:
        """Take the PSF of a degraded layer, or let go of it when the image has none."""
        self._remembered = known
        self.kind.reset_choices()
        if "psf" in known and self.kind.value != LOADED:
            self.kind.value = NONE if known["psf"] is None else REMEMBERED
        if self.kind.value == REMEMBERED:
            self._planes.choose(in_3d=known["psf"].ndim == 3)
        elif self.kind.value in _ONLY_2D:
            self._planes.choose(in_3d=False)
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
        kind, path, image = self.kind.value, Path(self.file.value), self._planes.whole()
        if kind == FILE:
            source: Hashable = path, path.exists() and path.stat().st_mtime_ns
        elif isinstance(kind, str):
            boxes = tuple(self.optics[name].value for name in _BOXES.get(kind, ()))
            source = self.code() or (kind, boxes, self._loaded if kind == LOADED else None)
        else:
            source = fingerprint(kind), *picture_of(kind).spacing.items()
        is_measured = kind == FILE or not isinstance(kind, str)
        return source, is_measured and self.beads.value, *image.spacing.items()

    def code(self) -> str | None:
        """The PSF in Python, where it is a formula."""
        if self.kind.value == REMEMBERED and np.ndim(self._remembered["psf"]) <= self._dimensions:
            return self._remembered.get("psf_code")
        with suppress(ValueError):  # The maker says what is missing.
            if (call := self._formula()) and call.func.__name__ in psf.__all__:
                arguments = [*map(repr, call.args), *(f"{k}={v}" for k, v in call.keywords.items())]
                return f"nd.psf.{call.func.__name__}({', '.join(arguments)})"
        return "None" if self.kind.value == NONE else None

    def describe(self) -> str:
        kind = self.kind.value
        return f"{kind} {self.size.value:g}" if kind in _SIZES else self.kind.current_choice

    @property
    def _dimensions(self) -> int:
        return 3 if self._planes.in_3d else 2

    def _shown(self) -> Callable[[], Any]:
        """`maker`, but with an estimate carried out."""
        if self.kind.value != AUTO:
            return self.maker()
        if self._image.value is None:
            raise ValueError("There is no image to estimate it from.")
        picture = self._planes.subject()
        return partial(psf.estimate, picture.light, channel_axis=picture.channel_axis)

    def _formula(self) -> partial[Array] | None:
        kind, size, in_3d = self.kind.value, self.size.value, self._planes.in_3d
        if kind == AIRY:
            return partial(psf.airy, **self._optics.values(_BOXES[AIRY]))
        if kind in (WIDEFIELD, CONFOCAL, OPTICS) and in_3d:
            return formula_in_3d(self._stated(), self._planes.voxel(in_nm=True))
        return {
            GAUSSIAN: partial(psf.gaussian, (self.depth.value, size, size) if in_3d else size),
            DISK: partial(psf.disk, size),
            MOTION: partial(psf.motion, size, self.angle.value),
        }.get(kind)

    def _stated(self) -> Optics:
        if (kind := self.kind.value) == OPTICS:
            return self._picture().optics[0]
        return Optics(**self._optics.values(_BOXES[kind]), modality=kind.lower())

    def maker(self) -> Callable[[], Any]:
        """A function that gives the PSF as it is chosen now, for a worker to call."""
        kind, dimensions, formula = self.kind.value, self._dimensions, self._formula()
        if formula and kind != OPTICS:
            return formula
        path, beads = Path(self.file.value), self.beads.value
        image = Picture(None) if self._image.value is None else self._planes.whole()
        if kind in (WIDEFIELD, CONFOCAL):
            return partial(computed, self._stated(), image, dimensions)
        if kind == FILE and not path.name:
            raise ValueError("No PSF file is chosen.")
        remembered: Any = self._remembered.get("psf")
        loaded = [each and np.array(each) for each in self._loaded]
        makers: dict[Any, Callable[[], Any]] = {
            NONE: lambda: None,
            AUTO: lambda: "auto",
            OPTICS: lambda: with_optics("optics", image, dimensions)[0],
            FILE: lambda: psf_of_file(path, read_picture(path), beads, image, dimensions),
            REMEMBERED: lambda: remembered if dimensions == 3 else focal_plane(remembered),
            LOADED: lambda: loaded if loaded[1:] else loaded[0],
        }
        if kind in makers:
            return makers[kind]
        return partial(measured_psf, picture_of(kind, "PSF"), beads, image, dimensions)
