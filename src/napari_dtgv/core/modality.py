"""The kinds of microscope: the words by which files name them, and the PSF that each one has."""

import re
from typing import Literal, NamedTuple

PsfKind = Literal["widefield", "confocal", "multiphoton"]

TRANSMITTED = "transmitted light"
AIRYSCAN = "Airyscan"
SECOND_HARMONIC = "second harmonic"


class Modality(NamedTuple):
    """A way of imaging."""

    words: str
    """A regular expression for the words that name this way, as `split_words` gives them."""
    psf: PsfKind | None = None
    """The PSF that we compute for it. It is None where the optics alone do not give the PSF."""
    acquisition_mode: str | None = None
    """The AcquisitionMode that OME-XML has for this way of imaging, or None if it has none."""


_SURELY_TRANSMITTED = (
    r"transmitted|transmit detector|bright ?field|dark ?field|(phase|di|dodt) contrast|hoffman"
    r"|polari[sz]ed light|t ?pmt|esid"
)
# In a channel's name these may be part of a dye or a stain, as in tdTomato or trans-Golgi.
_PERHAPS_TRANSMITTED = r"transmi\w+|trans|phase|dic|dodt|oblique|bf|tl|tld|td|ch ?d"
# Programs and people add these words to such a name, as in "PMT Trans", "ChD-T2" or "DIC 40x".
_FILLERS = r"t|x|c|ch|channel|ph|pmt|detector|light|lamp|led|image|camera|cam|mono|oil|air"

# A file often names several, as an Airyscan is also a confocal. The first in this table counts.
MODALITIES = {
    TRANSMITTED: Modality(f"{_SURELY_TRANSMITTED}|{_PERHAPS_TRANSMITTED}"),
    AIRYSCAN: Modality("airy ?scan"),
    "STED": Modality("sted", None, "STED"),
    "SIM": Modality("i?sim|structured illumination|apo ?tome", None, "StructuredIllumination"),
    "SoRa": Modality("so ?ra"),
    "Live-SR": Modality("live sr"),
    "rescan confocal": Modality("rcm|re ?scan"),
    "light sheet": Modality("spim|light ?sheet", None, "SPIM"),
    "PALM": Modality("palm?", None, "PALM"),
    "STORM": Modality("d?storm", None, "STORM"),
    "near field": Modality("near field", None, "NearFieldScanningOpticalMicroscopy"),
    SECOND_HARMONIC: Modality(
        "second harmonic|shg", "multiphoton", "SecondHarmonicGenerationImaging"
    ),
    "multiphoton": Modality("(multi|two) ?photon", "multiphoton", "MultiPhotonMicroscopy"),
    "spinning disk": Modality(r"spinning ?dis[kc]\w*|nipkow", "confocal", "SpinningDiskConfocal"),
    "swept-field confocal": Modality("swept field", "confocal", "SweptFieldConfocal"),
    "slit-scan confocal": Modality("slit scan", "confocal", "SlitScanConfocal"),
    "confocal": Modality(r"\w*confocal\w*", "confocal", "LaserScanningConfocalMicroscopy"),
    "TIRF": Modality("tirf|total internal reflection", "widefield", "TIRF"),
    # Nikon's programs have no word for widefield, and say that a camera took fluorescence.
    "widefield": Modality("wide ?field|fluorescence.* camera|camera.* fluorescence", "widefield",
                          "WideField"),
}  # fmt: skip


def modality_named(text: str) -> str | None:
    """Return the key in `MODALITIES` of the kind of microscope that a file's text names."""
    words = split_words(text)
    named = (name for name, each in MODALITIES.items() if re.search(rf"\b({each.words})\b", words))
    return next(named, None)


def states_fluorescence(text: str) -> bool:
    """Tell whether a file's text for a channel's contrast or detector says fluorescence."""
    return bool(re.search(r"\b(\w*fluorescen\w+|fluo)\b", split_words(text)))


def is_name_of_transmitted_light(name: str) -> bool:
    """Tell whether a channel's name says transmitted light, and can mean nothing else."""
    words, perhaps = split_words(name), rf"\b({_PERHAPS_TRANSMITTED})\b"
    others = re.sub(rf"\b({_FILLERS})\b", "", re.sub(perhaps, "", words)).strip()
    is_alone = re.search(perhaps, words) and not others
    return bool(is_alone or re.search(rf"\b({_SURELY_TRANSMITTED})\b", words))


def split_words(text: str) -> str:
    """Split a text such as "AiryScanFast3D" or "TL-DIC" into lower-case words."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)).lower()
