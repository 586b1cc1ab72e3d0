"""The controls that choose a PSF."""

import math
import re
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FileEdit, LineEdit, PushButton

from napari_dtgv import psf
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics.from_file import beyond_optics, in_medium, with_optics
from napari_dtgv.optics.measured import beads_in, beads_in_words
from napari_dtgv.optics.psf import Psf, focal_plane
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.channels import channels_of
from napari_dtgv.viewer.controls import menu, number, with_a_point
from napari_dtgv.viewer.layers import fingerprint, image_choices, picture_of
from napari_dtgv.viewer.optics_controls import OpticsControls
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import add_spots
from napari_dtgv.viewer.planes import Planes
from napari_dtgv.viewer.psf_choice import (
    AIRY,
    AUTO,
    CONFOCAL,
    DISK,
    FILE,
    GAUSSIAN,
    LAYER,
    LOADED,
    MICROSCOPES,
    MOTION,
    NONE,
    OPTICS,
    REMEMBERED,
    TWO_PHOTON,
    WIDEFIELD,
    PsfChoice,
)
from napari_dtgv.viewer.thumbnail import Shown, Thumbnail
from napari_dtgv.viewer.wording import for_the_window

_SIZES = {GAUSSIAN: "Sigma (px)", DISK: "Radius (px)", MOTION: "Length (px)"}
_BOXES = {
    AIRY: ("na", "wavelength_nm", "pixel_size_nm"),
    WIDEFIELD: ("na", "emission_nm", "refractive_index"),
    CONFOCAL: ("na", "emission_nm", "refractive_index", "pinhole"),
    TWO_PHOTON: ("na", "excitation_nm", "refractive_index"),
}
_ONLY_2D = AUTO, AIRY, DISK, MOTION


def _with_its_beads(chosen: PsfChoice, image: Picture) -> Shown:
    made, source = chosen.of(image), chosen.source_picture()
    found = beads_in(source, chosen.beads, chosen.dimensions)
    return Shown(made, beads_in_words(found, source), found) if found else Shown(made)


class PsfControls:
    """The choice of a PSF: a formula, a file, another layer, or the PSF that a degraded layer
    remembers.
    """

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
            "The point-spread function: how the microscope blurs a point of light. With None, only "
            "noise is removed.",
        )
        self.size = number("", size, (0.1, 200, 0.5), "The blur's size.")
        self.depth = number("Sigma in z", size, (0.1, 200, 0.5), "The blur's length, in planes.")
        self.angle = number("Angle (°)", 0, (-90, 90, 5), "Of the streak, counter-clockwise.")
        self._optics = OpticsControls()
        self.optics = self._optics.boxes
        self.lights = LineEdit(
            label="Light (nm)",
            tooltip="The emitted wavelength of each channel, in order. 0 only denoises a channel.",
        )
        self.lights.native.setPlaceholderText("one for each channel")
        self._lights_of: Hashable = None
        """The channels for which those were filled in."""
        self.file = FileEdit(label="File", tooltip="A TIFF, PNG or JPEG of a PSF, or of beads.")
        self.file.choose_btn.text, self.file.choose_btn.tooltip = "…", "Choose the file."
        self.beads = CheckBox(
            text="It shows beads: average them",
            tooltip="A stack with noise is always taken as beads.",
        )
        self.medium = LineEdit(
            label="Medium", tooltip="The refractive index around the specimen, such as 1.47."
        )
        self.depth_um = LineEdit(
            label="Depth (µm)",
            tooltip="From the coverslip to the middle plane. Negative if z runs towards it.",
        )
        self.aberration = self.medium, self.depth_um
        for box in self.aberration:
            box.native.setPlaceholderText("estimated")
            box.changed.connect(self.show_relevant)
        self.thumbnail = Thumbnail(self._shown, panel)
        numbers = self.size, self.depth, self.angle, *self.optics.values(), self.lights
        self.inputs = self.kind, *numbers, self.file, self.beads
        self.mark_beads = PushButton(
            text="Mark the beads",
            tooltip="Ring the beads that were used in green, and the other spots in red.",
        )
        self.mark_beads.clicked.connect(self._mark_beads)
        self.controls = *self.inputs, self.thumbnail.control, self.mark_beads
        self.kind.value = kind
        for control in self.inputs:
            control.changed.connect(self.show_relevant)
        planes.changed.connect(self.show_relevant)
        self._image.changed.connect(self._take_optics)
        self.kind.changed.connect(self._kind_changed)
        self._take_optics()

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        picture = self._picture()
        optics = picture.optics
        if any(each.is_transmitted for each in optics):  # It does not bar the other channels.
            channels = channels_of(self._viewer, self._image.value)
            optics = tuple(each for layer in channels for each in picture_of(layer).optics)
        is_stated = picture.pixel_size_nm and any(each.gives_psf for each in optics)
        kinds = [NONE, OPTICS] if is_stated else [NONE]
        if self._may_estimate:
            kinds.append(AUTO)
        if len(picture.axes) > 2:
            kinds += MICROSCOPES
        elif picture.pixel_size_nm:  # In a plane, a widefield microscope's PSF is the Airy pattern.
            kinds += [CONFOCAL, TWO_PHOTON]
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
        self._optics.show(self._boxes())
        self._offer_lights()
        self.file.visible = kind == FILE
        self.beads.visible = kind == FILE or not isinstance(kind, str)
        self.mark_beads.visible = not isinstance(kind, str)
        for box in self.aberration if self._may_estimate else ():
            box.visible = self._has_aberration()
        self.thumbnail.control.visible = kind != NONE or bool(self._why_no_psf())
        self.thumbnail.refresh()

    def _lights_stated(self) -> list[float | None]:
        """List the wavelength that the file gives for each channel, with 0 for transmitted light.

        The list is empty if the one box for the light will do.
        """
        if self.kind.value not in (AIRY, WIDEFIELD, CONFOCAL) or self._image.value is None:
            return []
        whole, light = self._whole(), "wavelength_nm" if self.kind.value == AIRY else "emission_nm"
        optics = [*whole.optics, *[Optics()] * whole.channel_count][: whole.channel_count]
        stated = [0 if each.is_transmitted else getattr(each, light) for each in optics]
        return [] if all(stated) or len(stated) == 1 else stated

    def _boxes(self) -> list[str]:
        """Name the boxes of optics that the chosen kind of PSF needs."""
        replaced = ("wavelength_nm", "emission_nm") if self._lights_stated() else ()
        return [name for name in _BOXES.get(self.kind.value, ()) if name not in replaced]

    def _offer_lights(self) -> None:
        """Ask for each channel's wavelength where the file lacks any, and fill in what it has."""
        stated = self._lights_stated()
        self.lights.visible = bool(stated)
        if stated and tuple(stated) != self._lights_of:
            self._lights_of = tuple(stated)
            texts = ("?" if each is None else f"{each:.0f}" for each in stated)
            with self.lights.changed.blocked():
                self.lights.value = " ".join(texts) * any(each is not None for each in stated)

    def _typed_lights(self) -> tuple[float, ...]:
        """Read the wavelength of each channel. A single one stands for all."""
        if not (count := len(self._lights_stated())):
            return ()
        words = re.split(r"[\s,;]+", self.lights.value.strip(" ,;"))
        if len(words) not in (1, count) or not all(re.fullmatch(r"\d+(\.\d*)?", w) for w in words):
            raise Refusal(
                "bad_selection",
                f"Type a wavelength in nm for each of the {count} channels, such as 460 520.",
            )
        return tuple(map(float, words)) * (count // len(words))

    def _why_no_psf(self) -> str:
        """Name the layer's kind of microscope, if it is one whose optics give no PSF."""
        notices = map(beyond_optics, self._picture().optics if self._may_estimate else ())
        return next((for_the_window(each) for each in notices if each), "")

    def _has_aberration(self) -> bool:
        return self._planes.in_3d and self.kind.value in (*MICROSCOPES, OPTICS)

    def _typed_aberration(self) -> dict[str, float]:
        typed = zip(("medium", "depth_um"), self.aberration, strict=True)
        texts = {name: with_a_point(box.value) for name, box in typed if self._has_aberration()}
        try:
            return {name: float(text) for name, text in texts.items() if text}
        except ValueError:
            raise Refusal(
                "bad_selection", "The medium and the depth must be numbers, or empty."
            ) from None

    def show_fitted(self, settings: Settings) -> None:
        """Show the PSF that a run fitted to its stack, until the controls change."""
        for own in (settings.channels or [settings])[::-1]:
            if own.psf and (scope := own.fitted_microscope) and scope.depth_um:
                words = f"Fitted: as at {abs(scope.depth_um):g} µm in an index of {scope.medium:g}."
                self.thumbnail.show(own.psf.values, words)

    def _mark_beads(self) -> None:
        if (found := self.thumbnail.beads) is None:
            self.thumbnail.caption.setText("No beads have been measured in this layer.")
            return
        layer = self.kind.value
        add_spots(self._viewer, layer, found.left_out[:, 1:], "spots left out", "red")
        add_spots(self._viewer, layer, found.used[:, 1:], "beads used", "lime")

    def _picture(self) -> Picture:
        return Picture(None) if self._image.value is None else picture_of(self._image.value)

    def _take_optics(self) -> None:
        """Fill the boxes from the layer's optics.

        For restoring, those also take the place of no PSF.
        """
        self.kind.reset_choices()
        if self._may_estimate and self.kind.value == NONE and OPTICS in self.kind.choices:
            self.kind.value = OPTICS
        self._optics.take(self._picture())
        self.show_relevant()

    def _kind_changed(self) -> None:
        kind = self.kind.value
        if kind == AIRY and (pixel := self._picture().square_pixel_nm):
            self._optics.fill({"pixel_size_nm": pixel})
        if kind in (*MICROSCOPES, *_ONLY_2D):
            self._planes.choose(in_3d=kind not in _ONLY_2D)
        elif getattr(kind, "ndim", 0) > 2 and not self._planes.in_3d:
            self._planes.start_anew()  # A z stack goes back to 3D, where such a PSF belongs.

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

    def choice(self) -> PsfChoice:
        """Return the PSF as it is chosen now, or raise an error that asks for what is missing."""
        kind, size, in_3d = self.kind.value, self.size.value, self._planes.in_3d
        dimensions = 3 if in_3d else 2
        chosen = partial(PsfChoice, kind, dimensions, aberration=self._typed_aberration())
        if not isinstance(kind, str):
            return PsfChoice(LAYER, dimensions, source=picture_of(kind), beads=self.beads.value)
        if kind in (*MICROSCOPES, OPTICS) and in_3d:
            self._planes.voxel(in_nm=True)
        if kind in _BOXES:
            (filled,) = self._picture().optics or [Optics()]
            optics, own = self._optics.values(self._boxes()), self._picture().square_pixel_nm
            is_typed = own and not math.isclose(optics.get("pixel_size_nm", own), own, rel_tol=1e-3)
            lights = self._typed_lights()
            return chosen(
                optics=optics, filled=filled, overrides_pixel=bool(is_typed), lights=lights
            )
        if kind == FILE and not Path(self.file.value).name:
            raise Refusal("bad_selection", "No PSF file is chosen.")
        if kind == FILE:
            return chosen(source=Path(self.file.value), beads=self.beads.value)
        if kind == REMEMBERED:
            own = self._remembered["psf"]
            return chosen(source=own if in_3d else focal_plane(own))
        if kind == LOADED:
            loaded = [each and np.array(each) for each in self._loaded]
            return chosen(source=loaded if loaded[1:] else loaded[0])
        sigmas = (self.depth.value, size, size) if in_3d else size
        numbers = {GAUSSIAN: (sigmas,), DISK: (size,), MOTION: (size, self.angle.value)}
        return chosen(numbers.get(kind, ()))

    def key(self) -> Hashable:
        """Return a value that changes whenever the PSF may have changed."""
        kind, chosen, source = self.kind.value, self.choice(), None
        if kind == FILE:
            source = chosen.source, chosen.source.exists() and chosen.source.stat().st_mtime_ns
        elif chosen.kind == LAYER:
            source = fingerprint(kind), tuple(chosen.source.spacing.items())
        stated = (
            chosen.kind,
            chosen.numbers,
            chosen.beads,
            chosen.lights,
            *(chosen.optics | chosen.aberration).items(),
        )
        return stated, source, self._loaded * (kind == LOADED), *self._whole().spacing.items()

    def code(self, as_array: bool = False) -> str | None:
        """Write the chosen PSF as a Python expression, if it is a formula."""
        chosen = self.choice()
        if chosen.kind == REMEMBERED and chosen.source is self._remembered["psf"]:
            return self._remembered.get("psf_code")
        return chosen.code(self._whole(), as_array)

    def describe(self) -> str:
        kind = self.kind.value
        return f"{kind} {self.size.value:g}" if kind in _SIZES else self.kind.current_choice

    def maker(self) -> Callable[[], Any]:
        """Return a function that gives the PSF as it is chosen now, for a worker to call."""
        chosen, whole = self.choice(), self._whole()
        if chosen.kind == OPTICS:
            medium, depth = map(chosen.aberration.get, ("medium", "depth_um"))
            return lambda: in_medium(
                with_optics("optics", whole, chosen.dimensions)[0], medium, depth
            )
        return partial(chosen.of, whole)

    def _whole(self) -> Picture:
        return Picture(None) if self._image.value is None else self._planes.whole()

    def _shown(self) -> Callable[[], Any]:
        """Return a function that makes the PSF for the thumbnail.

        Unlike `maker`'s, it carries out an estimate.
        """
        if self.kind.value == NONE and (reason := self._why_no_psf()):
            raise Refusal("bad_selection", reason)
        if (chosen := self.choice()).kind in (FILE, LAYER):
            return partial(_with_its_beads, chosen, self._whole())
        if self.kind.value != AUTO:
            return self.maker()
        if self._image.value is None:
            raise Refusal("bad_selection", "There is no image to estimate it from.")
        picture = self._planes.subject()
        return partial(psf.estimate, picture.light, channel_axis=picture.channel_axis)
