"""What a file says of the light path of one channel."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from napari_dtgv.core.modality import (
    MODALITIES,
    SECOND_HARMONIC,
    TRANSMITTED,
    PsfKind,
    is_name_of_transmitted_light,
    modality_named,
    split_words,
    states_fluorescence,
)

_PLAUSIBLE = {
    "na": (0.005, 2),
    "emission_nm": (200, 2000),
    "excitation_nm": (200, 2500),
    "refractive_index": (1, 2),
    "pinhole": (0.01, 100),
}

# The refractive index of each immersion, under the words for it in a file or an objective's name.
_IMMERSIONS = {
    "sil|silicone?": 1.405,
    "oil": 1.515,
    "glyc|glycerol|glycerine?": 1.46,
    "water|wi?": 1.33,
    "air|dry": 1.0,
}
# Titanium-sapphire lasers tune down to this wavelength, so a shorter one excites with one photon.
_INFRARED_NM = 680


class Optics(NamedTuple):
    """The light path of one channel. A field is None where the file does not give it."""

    na: float | None = None
    emission_nm: float | None = None
    excitation_nm: float | None = None
    refractive_index: float | None = None
    """The refractive index of the immersion medium."""
    pinhole: float | None = None
    """The diameter of the pinhole, in Airy units."""
    modality: str | None = None
    """The kind of microscope, as a key of `MODALITIES`."""

    @property
    def psf_kind(self) -> PsfKind | None:
        """The PSF of this kind of microscope, or None if its optics do not give one."""
        return MODALITIES[self.modality or "widefield"].psf

    @property
    def is_transmitted(self) -> bool:
        return self.modality == TRANSMITTED

    @property
    def wavelength_nm(self) -> float | None:
        """The wavelength of the Airy pattern that is as wide as this microscope's PSF in focus.

        A scanning microscope resolves by the spot that it excites. Two photons square that spot.
        """
        if self.psf_kind == "multiphoton":
            return self.excitation_nm and round(self.excitation_nm / math.sqrt(2), 2)
        return (self.psf_kind == "confocal" and self.excitation_nm) or self.emission_nm

    @property
    def missing(self) -> list[str]:
        """What a PSF needs and the file lacks, in words."""
        is_two_photon = self.psf_kind == "multiphoton"
        light = "wavelength of the two-photon laser" if is_two_photon else "emission wavelength"
        needed = {"numerical aperture (NA)": self.na, light: self.wavelength_nm}
        return [name for name, value in needed.items() if value is None]

    @property
    def gives_psf(self) -> bool:
        return self.psf_kind is not None and not self.missing


def optics_from(
    *modes: str | None, immersion: str | None = None, name: str | None = None, **values: Any
) -> Optics:
    """Make optics from a file's numbers or texts, in which 0 and −1 stand for unknown.

    `modes` are any texts that name the way of imaging, such as "LaserScanningConfocalMicroscopy".
    `immersion` is any text that names the objective's medium, such as "63x/1.40 Oil".
    The channel's `name` can mark transmitted light, unless the file states an emission or
    fluorescence.
    """
    numbers: dict[str, Any] = {key: _within(v, *_PLAUSIBLE[key]) for key, v in values.items()}
    stated = " ".join(filter(None, modes))
    optics = Optics(**numbers, modality=modality_named(stated))
    is_fluorescence = optics.emission_nm or states_fluorescence(stated)
    if not is_fluorescence and is_name_of_transmitted_light(name or ""):
        optics = optics._replace(modality=TRANSMITTED)
    # An index below the NA is impossible. Programs write 1 where nobody has entered an index.
    indices = filter(None, [optics.refractive_index, _index_of(immersion or "")])
    index = next((each for each in indices if each > (optics.na or 0)), None)
    return _with_two_photon_laser(optics._replace(refractive_index=index))


def _index_of(immersion: str) -> float | None:
    words = split_words(immersion)
    named = (n for pattern, n in _IMMERSIONS.items() if re.search(rf"\b({pattern})\b", words))
    return next(named, None)


def _with_two_photon_laser(optics: Optics) -> Optics:
    """Recognise two-photon excitation by its laser, and drop an excitation that is no such laser.

    Many files give the dye's one-photon line as the excitation, whatever laser was used.
    """
    laser, emission = optics.excitation_nm, optics.emission_nm
    excites_twice = laser and is_infrared(laser) and laser > (emission or 0)
    if optics.psf_kind != "multiphoton":
        is_two_photon = excites_twice and emission and optics.psf_kind
        return optics._replace(modality="multiphoton") if is_two_photon else optics
    if excites_twice:
        return optics
    is_halved = optics.modality == SECOND_HARMONIC  # Its light has half the laser's wavelength.
    return optics._replace(excitation_nm=2 * emission if emission and is_halved else None)


def exciting_line(lines_nm: Iterable[float], emission_nm: float | None) -> float | None:
    """Pick the laser that excited a dye: the nearest line below its emission, or else an infrared
    one.
    """
    lines = sorted(lines_nm)
    if not emission_nm:
        return lines[0] if len(lines) == 1 else None
    below = [line for line in lines if line < emission_nm]
    return below[-1] if below else next(filter(is_infrared, lines), None)


def is_infrared(line_nm: float) -> bool:
    """Tell whether a laser's wavelength is long enough to be that of a two-photon microscope."""
    return line_nm >= _INFRARED_NM


def _within(value: Any, low: float, high: float) -> float | None:
    try:
        number = round(float(value), 6)
    except (TypeError, ValueError):
        return None
    return number if low <= number <= high else None
