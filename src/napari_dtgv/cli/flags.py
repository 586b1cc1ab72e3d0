"""Turn the text of flags into what the library takes."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics import formulas
from napari_dtgv.optics.measured import psf_of_file

PSF_FORMS = (
    "gaussian:SIGMA, disk:RADIUS, motion:LENGTH,ANGLE, airy:NA,WAVELENGTH_NM[,PIXEL_NM], "
    "beads:FILE, a file or none"
)

_Maker = Callable[[Picture], Array | str | None]
_FORMULAS: dict[str, Callable[..., Array]] = {
    name: getattr(formulas, name) for name in ("gaussian", "disk", "motion", "airy")
}


def psf_maker(texts: Sequence[str]) -> Callable[[Picture], Any]:
    """The PSF of a picture, or one for each channel. A faulty flag is an error at once."""
    makers = list(map(_maker, texts))
    if len(makers) > 1:
        return lambda picture: [make(picture) for make in makers]
    return makers[0] if makers else lambda _: None


def psf_file(text: str) -> Path:
    return Path(text if Path(text).exists() else text.removeprefix("beads:"))


def _maker(text: str) -> _Maker:
    name, _, rest = text.lower().partition(":")
    if text.lower() in ("auto", "optics") and not Path(text).is_file():
        return lambda _: text.lower()
    if psf_file(text).exists():
        shown, beads = read_picture(psf_file(text)), psf_file(text) != Path(text)
        return partial(_measured, psf_file(text), shown, beads)
    if text.lower() == "none":
        return lambda _: None
    if name not in _FORMULAS:
        raise ValueError(
            f"--psf must be auto, optics, {PSF_FORMS}, but there is no file "
            f"{str(psf_file(text))!r}."
        )
    if name == "airy" and len(optics := _numbers(rest)) == 2:
        return lambda picture: formulas.airy(optics[0], optics[1], _square_pixel(picture))
    try:
        made = _FORMULAS[name](*_numbers(rest))
    except TypeError:
        raise ValueError(f"--psf must be auto, optics, {PSF_FORMS}, not {text!r}.") from None
    return lambda _: made


def _measured(path: Path, shown: Picture, beads: bool, picture: Picture) -> Array:
    plane = tuple(map(picture.length, picture.plane))
    return psf_of_file(path, shown, beads, picture.pixel_size_nm, plane)


def _square_pixel(picture: Picture) -> float:
    if picture.plane != "YX":
        raise ValueError("It is no scan in x and y, as an Airy pattern is: set the PSF to auto.")
    if picture.square_pixel_nm is None:
        raise ValueError(
            "The image has no size of square pixels: give airy:NA,WAVELENGTH_NM,PIXEL_NM."
        )
    return picture.square_pixel_nm


def camera(text: str | None) -> Camera | None:
    if text is None:
        return None
    if len(values := _numbers(text)) != 3:
        raise ValueError(f"--camera must be GAIN,OFFSET,READ_NOISE, not {text!r}.")
    return Camera(*values)


def _numbers(text: str) -> list[float]:
    """The numbers of "9,45" or "9:45". Anything else has none."""
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        return []
