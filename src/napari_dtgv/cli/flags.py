"""Turn the text of flags into what the library takes."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.cli.terminal import say
from napari_dtgv.core.checks import Array, in_memory, positive
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Refusal, Remedy, ignore, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics import formulas
from napari_dtgv.optics.from_file import computed
from napari_dtgv.optics.measured import beads_in, beads_in_words, psf_of_file
from napari_dtgv.optics.microscope import Microscope

PSF_FORMS = (
    "gaussian:SIGMA or gaussian:Z,Y,X, disk:RADIUS, motion:LENGTH,ANGLE, "
    "airy:NA,WAVELENGTH_NM[,PIXEL_NM], widefield:NA,WAVELENGTH_NM[,INDEX], "
    "confocal:NA,WAVELENGTH_NM[,INDEX[,PINHOLE]], multiphoton:NA,LASER_NM[,INDEX], beads:FILE, a "
    "file or none"
)

_MOST_BEADS_LISTED = 10
_Maker = Callable[[Picture], Array | Microscope | str | None]
_FORMULAS: dict[str, Callable[..., Array]] = {
    name: getattr(formulas, name) for name in ("gaussian", "disk", "motion", "airy")
}


def psf_maker(texts: Sequence[str], dimensions: int | None = None) -> Callable[[Picture], Any]:
    """Return a function that makes a picture's PSF, or one per channel. A bad flag fails now."""
    makers = [_maker(text, dimensions) for text in texts]
    if len(makers) > 1:
        return lambda picture: [make(picture) for make in makers]
    return makers[0] if makers else lambda _: None


def psf_file(text: str) -> Path:
    return Path(text if Path(text).exists() else text.removeprefix("beads:"))


def _maker(text: str, dimensions: int | None) -> _Maker:
    name, _, rest = text.lower().partition(":")
    if text.lower() in ("auto", "optics") and not Path(text).is_file():
        return lambda _: text.lower()
    if psf_file(text).exists():
        shown, beads = read_picture(psf_file(text)), psf_file(text) != Path(text)
        return partial(_measured, psf_file(text), shown, beads, dimensions)
    if text.lower() == "none":
        return lambda _: None
    if name in ("widefield", "confocal", "multiphoton"):
        numbers = _numbers(rest)
        if not 2 <= len(numbers) <= (4 if name == "confocal" else 3):
            raise Refusal("bad_argument", f"--psf must be auto, optics, {PSF_FORMS}, not {text!r}.")
        formulas.check_light(numbers[0], numbers[1])
        for value, what in zip(numbers[2:], ["index", "pinhole"], strict=False):
            positive(value, what)
        return partial(_computed, name, numbers, dimensions)
    if name == "gaussian" and len(sigmas := _numbers(rest)) == 3:
        return lambda _: formulas.gaussian(sigmas)
    if name not in _FORMULAS:
        raise Refusal(
            "bad_argument",
            f"--psf must be auto, optics, {PSF_FORMS}, but there is no file "
            f"{str(psf_file(text))!r}.",
        )
    if name == "airy" and len(optics := _numbers(rest)) == 2:
        return lambda picture: formulas.airy(optics[0], optics[1], _square_pixel(picture))
    try:
        made = _FORMULAS[name](*_numbers(rest))
    except TypeError:
        raise Refusal(
            "bad_argument", f"--psf must be auto, optics, {PSF_FORMS}, not {text!r}."
        ) from None
    return lambda _: made


def _measured(
    path: Path, shown: Picture, beads: bool, dimensions: int | None, picture: Picture
) -> Array:
    is_stack = any(shown.length(axis) > 1 for axis in shown.axes if axis not in "CSYX")
    if is_stack and dimensions is None and picture.z_axis is not None:
        warn(
            "psf_stack_in_2d",
            f"{path.name} gives a 2D PSF, and each plane is restored by itself.",
            "Pass --dimensions 3 to restore the z stack in 3D, which removes far more of the blur.",
        )
    psf = psf_of_file(path, shown, beads, picture, dimensions or 2)
    with warnings_sent_to(ignore):  # They have just been given.
        found = beads_in(shown, beads, dimensions or 2)
    if found:
        places = [str(tuple(each)) for each in found.used[:_MOST_BEADS_LISTED].tolist()]
        listed = ", ".join(places + ["…"] * (len(found.used) > len(places)))
        say(f"{beads_in_words(found, shown)} Planes, rows and columns from 0: {listed}")
    return psf


def _computed(
    modality: str, numbers: list[float], dimensions: int | None, picture: Picture
) -> Array | Microscope:
    """Make the PSF of typed optics. A missing index is the file's, if it has the same NA."""
    same = (each for each in picture.optics if each.na == numbers[0])
    light = "excitation_nm" if modality == "multiphoton" else "emission_nm"
    names = "na", light, "refractive_index", "pinhole"
    given: dict[str, Any] = dict(zip(names, numbers, strict=False))
    optics = Optics(refractive_index=next(same, Optics()).refractive_index, modality=modality)
    return computed(optics._replace(**given), picture, dimensions)


def _square_pixel(picture: Picture) -> float:
    if picture.plane != "YX":
        finding = "It is no scan in x and y, as an Airy pattern is."
        raise Refusal("not_a_scan_in_x_and_y", finding, Remedy.ESTIMATE_PSF)
    if picture.square_pixel_nm is None:
        raise Refusal(
            "bad_argument",
            "The image has no size of square pixels: give airy:NA,WAVELENGTH_NM,PIXEL_NM.",
        )
    return picture.square_pixel_nm


def frames(path: Path | None) -> Array | None:
    """Read calibration frames, with any channels just before the rows."""
    if path is None:
        return None
    picture = read_picture(path)
    values, axis = in_memory(picture.light), picture.channel_axis
    if axis is None:  # An axis of one keeps a stack of frames from passing for channels.
        return values[..., None, :, :]
    return np.moveaxis(values, axis, -3)


def camera(text: str | None) -> Camera | None:
    if text is None:
        return None
    if len(values := _numbers(text)) != 3:
        raise Refusal("bad_argument", f"--camera must be GAIN,OFFSET,READ_NOISE, not {text!r}.")
    return Camera(*values)


def spacing(text: str | None) -> tuple[float, float, float] | None:
    if text is not None and len(_numbers(text)) != 3:
        raise Refusal("bad_argument", f"--spacing must be Z,Y,X, such as 250,90,90, not {text!r}.")
    return None if text is None else checked_spacing(_numbers(text), "--spacing")


def _numbers(text: str) -> list[float]:
    """Read the numbers of a text such as "9,45" or "9:45". Any other text has none."""
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        return []


def corrections(forced: str | None, are_off: bool) -> list[str] | bool | None:
    """Read --correct and --no-corrections as the argument `corrections`."""
    if forced is None:
        return False if are_off else None
    if are_off:
        raise Refusal("bad_argument", "Give --correct or --no-corrections, not both.")
    return sorted({name.strip().replace("-", "_") for name in forced.split(",")})
