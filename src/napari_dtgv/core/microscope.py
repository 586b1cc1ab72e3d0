"""What a file says of the light path of one channel."""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

Modality = Literal["widefield", "confocal", "multiphoton"]

_PLAUSIBLE = {
    "na": (0.005, 2),
    "emission_nm": (200, 2000),
    "excitation_nm": (200, 2500),
    "refractive_index": (1, 2),
    "pinhole": (0.01, 100),
}


_INFRARED_NM = 690  # A laser of a longer wavelength than this and than the emission excites twice.


class Optics(NamedTuple):
    """The light path of one channel. A field is None where the file does not give it."""

    na: float | None = None
    emission_nm: float | None = None
    excitation_nm: float | None = None
    refractive_index: float | None = None
    """The refractive index of the immersion medium."""
    pinhole: float | None = None
    """The diameter of the pinhole, in Airy units."""
    modality: Modality | None = None

    @property
    def wavelength_nm(self) -> float | None:
        """The wavelength of the Airy pattern that is as wide as this microscope's PSF in focus.

        A scanning microscope resolves by the spot that it excites. Two photons square that spot.
        """
        if self.modality == "multiphoton":
            return self.excitation_nm and round(self.excitation_nm / math.sqrt(2), 2)
        return (self.modality == "confocal" and self.excitation_nm) or self.emission_nm

    @property
    def missing(self) -> list[str]:
        """What a PSF needs and the file lacks, in words."""
        light = "excitation" if self.modality == "multiphoton" else "emission"
        needed = {"numerical aperture (NA)": self.na, f"{light} wavelength": self.wavelength_nm}
        return [name for name, value in needed.items() if value is None]


def optics_from(mode: str = "", **values: Any) -> Optics:
    """Make optics from a file's numbers or texts, in which 0 and −1 stand for unknown.

    `mode` is any text that names the way of imaging, such as "LaserScanningConfocalMicroscopy".
    """
    numbers: dict[str, Any] = {name: _within(v, *_PLAUSIBLE[name]) for name, v in values.items()}
    optics, mode = Optics(**numbers), mode.lower()
    is_infrared = (optics.excitation_nm or 0) > max(optics.emission_nm or math.inf, _INFRARED_NM)
    if "multiphoton" in mode or is_infrared:
        return optics._replace(modality="multiphoton")
    if "confocal" in mode:
        return optics._replace(modality="confocal")
    return optics._replace(modality="widefield" if "widefield" in mode else None)


def exciting_line(lines_nm: Iterable[float], emission_nm: float | None) -> float | None:
    """Pick the laser that excited a dye: the nearest line below its emission, or else an infrared
    one.
    """
    lines = sorted(lines_nm)
    if not emission_nm:
        return lines[0] if len(lines) == 1 else None
    below = [line for line in lines if line < emission_nm]
    return below[-1] if below else next((line for line in lines if line > _INFRARED_NM), None)


def _within(value: Any, low: float, high: float) -> float | None:
    try:
        number = round(float(value), 6)
    except (TypeError, ValueError):
        return None
    return number if low <= number <= high else None
