"""A PSF as the controls chose it, to be made by a worker for any picture."""

import zlib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv import psf
from napari_dtgv.core.checks import in_memory
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.modality import TRANSMITTED
from napari_dtgv.core.notices import Refusal, ignore, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.optics import diffraction
from napari_dtgv.optics.from_file import computed, microscope_of
from napari_dtgv.optics.measured import measured_psf, psf_of_file

NONE, GAUSSIAN, DISK, MOTION, AIRY = "None", "Gaussian", "Disk", "Motion", "Airy"
WIDEFIELD, CONFOCAL, OPTICS = "Widefield", "Confocal", "From the file's optics"
AUTO, FILE, LAYER, REMEMBERED = "Estimate from the image", "File", "Layer", "Remembered"
LOADED, TWO_PHOTON = "As in the loaded settings", "Two-photon"

MICROSCOPES = {WIDEFIELD: "widefield", CONFOCAL: "confocal", TWO_PHOTON: "multiphoton"}
"""The modality of each microscope whose optics can be typed in."""

_FORMULAS = {GAUSSIAN: psf.gaussian, DISK: psf.disk, MOTION: psf.motion}


def _as_call(
    optics: Optics, voxel_nm: tuple[float, float, float], aberration: dict[str, float]
) -> partial[psf.Microscope]:
    """Return the call that makes a microscope, as a script would write it."""
    with warnings_sent_to(ignore):  # The call gives them.
        values = dict(microscope_of(optics, voxel_nm))
    names = ["spacing_nm", *["pinhole", "excitation_nm"] * (optics.psf_kind == "confocal")]
    keywords: dict[str, Any] = {name: values[name] for name in names} | {
        "index": optics.refractive_index
    }
    keywords |= aberration
    return partial(
        psf.Microscope,
        values["kind"],
        values["na"],
        values["wavelength_nm"],
        **keywords,
    )


def _for_an_array(call: partial[Any]) -> partial[Any]:
    """Turn the call that makes a microscope into one that makes its PSF."""
    if call.func is not psf.Microscope:
        return call
    kind, *arguments = call.args
    return partial(getattr(diffraction, kind), *arguments, **call.keywords)


def _light_nm(optics: Optics) -> float:
    """Return the wavelength by which a paper names a PSF: a two-photon's laser, or the emission."""
    is_by_laser = optics.psf_kind == "multiphoton" or not optics.emission_nm
    return (optics.excitation_nm if is_by_laser else optics.emission_nm) or 0


def _no_psf() -> None:
    """Stand for the PSF of transmitted light, which is only denoised."""


@dataclass(frozen=True)
class PsfChoice:
    kind: str
    dimensions: int
    numbers: tuple[Any, ...] = ()
    """The arguments of a formula in pixels."""
    optics: dict[str, Any] = field(default_factory=dict)
    """The optics as the boxes hold them."""
    filled: Optics = field(default_factory=Optics)
    """What a file put into them."""
    source: Any = None
    """A path, the picture of a layer, or what is already a PSF."""
    beads: bool = False
    aberration: dict[str, float] = field(default_factory=dict)
    """The `medium` and the `depth_um` of a microscope, as far as they were typed."""
    overrides_pixel: bool = False
    """Whether another pixel size was typed over the layer's. Otherwise each picture has its own."""
    lights: tuple[float, ...] = ()
    """The wavelength that was typed for each channel, where 0 stands for no PSF."""

    def of(self, picture: Picture) -> Any:
        """Make the PSF for a picture, in the form that `restore_file` takes."""
        if self.kind == FILE:
            shown = self.source_picture()
            return psf_of_file(self.source, shown, self.beads, picture, self.dimensions)
        if self.kind == LAYER:
            return measured_psf(self.source, self.beads, picture, self.dimensions)
        if self.kind in (AIRY, *MICROSCOPES, *_FORMULAS):
            made = [call() for call in self._calls(picture)]
            return made if made[1:] else made[0]
        return {AUTO: "auto", OPTICS: "optics"}.get(self.kind, self.source)

    def source_picture(self) -> Picture:
        """Return the picture that a PSF from a file or a layer is read from."""
        return read_picture(self.source) if self.kind == FILE else self.source

    def code(self, picture: Picture, as_array: bool = False) -> str | None:
        """Write the PSF as a Python expression, if it is one of the public formulas."""
        calls = self._calls(picture)
        calls = list(map(_for_an_array, calls)) if as_array else calls
        if not calls or any(call.func.__name__ not in psf.__all__ for call in calls):
            return "None" if self.kind == NONE else None
        texts = []
        for call in calls:
            arguments = [*map(repr, call.args), *(f"{k}={v!r}" for k, v in call.keywords.items())]
            texts.append(f"nd.psf.{call.func.__name__}({', '.join(arguments)})")
        return f"[{', '.join(texts)}]" if texts[1:] else texts[0]

    def in_words(self, picture: Picture) -> str:
        """Describe the PSF in words that follow "The point-spread function was"."""
        if self.kind in (AIRY, *MICROSCOPES, OPTICS):
            every = picture.optics if self.kind == OPTICS else self._stated(picture)
            stated = [each for each in every if not each.is_transmitted]
            if not stated:
                return "not needed, since every channel is of transmitted light"
            kinds = dict.fromkeys(each.modality or "widefield" for each in stated)
            lights = (f"{_light_nm(each):.0f}" for each in stated)
            how = (
                f"for a {' or '.join(kinds)} microscope"
                if self.kind != AIRY
                else "as an Airy pattern"
            )
            return f"computed {how} with an NA of {stated[0].na:g}, at {' and '.join(lights)} nm"
        if self.kind in _FORMULAS:
            size = " × ".join(f"{n:g}" for n in np.ravel(self.numbers[0]))
            what = {GAUSSIAN: "a Gaussian with σ of", DISK: "a disk with a radius of"}
            return f"{what.get(self.kind, 'a straight streak of')} {size} pixels"
        if self.kind == AUTO:
            return "a Gaussian estimated from the image"
        return "measured on beads" if self.beads else "given as an image"

    def digest(self) -> str:
        """Return a text that is the same on another day for the same choice.

        A file's content is not in it.
        """
        source = in_memory(self.source.data) if self.kind == LAYER else self.source
        arrays = (
            source if isinstance(source, list) else [None if isinstance(source, Path) else source]
        )
        sums = [zlib.crc32(np.asarray(each).tobytes()) for each in arrays if each is not None]
        optics = self.optics | self.aberration | ({"lights": self.lights} if self.lights else {})
        return repr((self.kind, self.numbers, optics, self.filled, self.beads, sums))

    def _calls(self, picture: Picture) -> list[partial[Any]]:
        """List the calls that compute the PSF: one for all channels, one for each, or none if it
        has no formula.
        """
        voxel = picture.voxel_nm if self.dimensions == 3 else None
        if self.kind in _FORMULAS:
            return [partial(_FORMULAS[self.kind], *self.numbers)]
        if self.kind == OPTICS and voxel and all(each.gives_psf for each in picture.optics):
            return [_as_call(each, voxel, self.aberration) for each in picture.optics]
        if self.kind not in (AIRY, *MICROSCOPES):
            return []
        return [self._call(each, picture, voxel) for each in self._stated(picture)]

    def _call(
        self, stated: Optics, picture: Picture, voxel: tuple[float, float, float] | None
    ) -> partial[Any]:
        """Return the call that computes one channel's PSF from typed optics."""
        if stated.is_transmitted:
            return partial(_no_psf)
        if self.kind == AIRY:
            optics, own = dict(self.optics), picture.square_pixel_nm
            if own and not self.overrides_pixel and abs(own / optics["pixel_size_nm"] - 1) > 1e-3:
                optics["pixel_size_nm"] = own
            optics["wavelength_nm"] = stated.emission_nm
            return partial(psf.airy, **optics)
        if voxel:
            return _as_call(stated, voxel, self.aberration)
        return partial(computed, stated, picture, self.dimensions)

    def _stated(self, picture: Picture) -> list[Optics]:
        """Return each channel's optics.

        A channel keeps the wavelength that its file gives, unless that is the one in the box.
        """
        light = "excitation_nm" if self.kind == TWO_PHOTON else "emission_nm"
        box = "wavelength_nm" if self.kind == AIRY else light
        typed: dict[str, Any] = {k: v for k, v in self.optics.items() if k in Optics._fields}
        typed["modality"] = MICROSCOPES.get(self.kind, "widefield")
        if self.lights:
            undone = Optics(modality=TRANSMITTED)
            every: list[Any] = [typed | {light: each} for each in self.lights]
            return [Optics(**each) if each[light] else undone for each in every]
        filled, stated = getattr(self.filled, box), []
        for number, channel in enumerate(picture.optics if picture.optics[1:] else [Optics()]):
            own = getattr(channel, box)
            if channel.is_transmitted:
                stated.append(channel)
            elif own is None and filled and picture.optics[1:]:
                raise Refusal(
                    "bad_selection",
                    f"Channel {number + 1} has no wavelength: choose its layer as the image, and "
                    "type it in.",
                )
            else:
                wavelength = self.optics[box] if own in (None, filled) else own
                stated.append(Optics(**typed | {light: wavelength}))
        return stated
