"""Read LIF."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics, exciting_line, is_infrared, optics_from
from napari_dtgv.core.modality import TRANSMITTED, modality_named
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import NAMED_COLOURS, Picture
from napari_dtgv.files.axes import (
    as_spectrum,
    forgiving,
    from_metres,
    separated,
    spacing,
    with_steps,
)
from napari_dtgv.files.lazy import OpenFile, Window, from_frames, lazy
from napari_dtgv.files.raw import RawArray

_AXES = {"1": "X", "2": "Y", "3": "Z", "4": "T"}  # By DimID.
_SPECTRA = {"λ": "emission_nm", "Λ": "excitation_nm"}
_DESCRIPTION = "Data/Image/ImageDescription"
_SCAN = "ATLConfocalSettingDefinition"
_PINHOLE_LIGHT_NM = 580  # Leica's Airy units are those of this light, unless a file names another.


def images(path: Path) -> list[Callable[[], Picture]]:
    """List the images of a LIF. Each tile of an unmerged mosaic is an image of its own."""
    held, found = OpenFile(liffile.LifFile(path)), list[Callable[[], Picture]]()
    with held.used() as file:
        # Some versions of liffile list only the last of the images that share a name.
        known = {image.xml_element: image for image in file.images}
        for element in file.xml_element.iter("Element"):
            if element not in known and element.find(_DESCRIPTION) is None:
                continue
            image = known.get(element) or liffile.LifImage(file, element, element.get("Name", ""))
            try:
                found += [partial(replace, each) for each in _pictures(path, held, image)]
            except (ValueError, NotImplementedError, AssertionError) as error:
                found.append(partial(_refuse, f"its image {image.name!r} cannot be read: {error}"))
    return found


def _refuse(cause: str) -> Picture:
    """Stand in for an image of a kind that is not read, so that it does not bar the file's other
    images.
    """
    raise Refusal("unsupported_file", cause)


def _pictures(path: Path, held: OpenFile, image: Any) -> list[Picture]:
    if image.is_flim:
        raise Refusal("unsupported_file", "it holds photon arrival times")
    if any(len(axis) > 1 for axis in image.dims):
        raise Refusal("unsupported_file", f"its axes are {', '.join(image.dims)}")
    element, axes = image.xml_element, "".join(image.dims)
    picture = Picture(_pixels(path, held, image), axes, name=image.name, notes=_notes(element))
    steps = {}
    for each in element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        step = abs(float(each.get("Length"))) / max(int(each.get("NumberOfElements")) - 1, 1)
        if (axis := _AXES.get(each.get("DimID"))) and (unit := each.get("Unit")):
            steps[axis] = from_metres(step) if unit == "m" else spacing(step, unit)
    picture = with_steps(picture, steps)
    if "S" not in axes:
        picture = _with_channels(picture, element)
    for axis in (axis for axis in axes if axis in _SPECTRA):
        metres = image.coords.get(axis, np.zeros(picture.length(axis)))
        nanometres = metres * (1e9 if metres.max() < 1 else 1)
        picture = as_spectrum(picture, axis, nanometres.tolist(), _SPECTRA[axis])
    return separated(picture, "".join(set(picture.axes) - set("TZCYXS")))


def _notes(element: Element) -> str:
    """Gather an image's name, and the names of the steps by which LAS X has processed it."""
    steps = element.iterfind("Data/Image/Attachment[@Name='ProcessingHistory']//*[@Name]")
    name = element.get("Name", "")
    # LAS X gives these endings to the results of its Lightning and Thunder deconvolutions.
    ending = re.search("_(Lng|SVCC|LVCC)(_|$)", name)
    named = f"{name}: deconvolved" if ending else name
    return "\n".join([named, *(each.attrib["Name"] for each in steps)])


def _pixels(path: Path, held: OpenFile, image: Any) -> Any:
    if int(image.xml_element.find("Memory").get("Size")) < image.nbytes:
        raise Refusal("unsupported_file", "it was not acquired whole")
    try:
        block = image.memory_block
    except (KeyError, IndexError):
        raise EOFError(f"the pixels of {image.name!r} are missing") from None
    if image.nbytes > block.size or block.offset + block.size > path.stat().st_size:
        raise EOFError("its header claims more pixels than it holds")
    if "S" not in image.dims and image.nbytes == block.size:
        return lazy(RawArray(path.resolve(), block.offset, image.shape, image.dtype))
    frame = image.frames.frame_shape  # liffile orders the colours, and drops the rows' padding.
    leading = image.shape[: -len(frame)]
    if math.prod(leading + frame) != image.size:
        raise Refusal("unsupported_file", "its frames do not fit its size")

    def read(place: tuple[int, ...], window: Window) -> Array:
        with held.used():
            return image.frame(**dict(zip(image.dims, place, strict=False)))[window]

    return from_frames(leading, frame, image.dtype, read)


@forgiving
def _with_channels(picture: Picture, element: Element) -> Picture:
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda each: int(each.attrib["BytesInc"]))
    objective = _objective(element)
    paths = list(_confocal(element, objective)) or list(_widefield(element, objective))
    if len(paths) != len(channels):  # Which of them is which cannot be told.
        modes = [_mode(each) for each in element.iter(_SCAN)]
        paths = [("", optics_from(*modes, **objective))] * len(channels)
    dyes = (each.findtext("ChannelProperty[Key='DyeName']/Value") for each in channels)
    names = [(d or name).removeprefix("Leica/") for d, (name, _) in zip(dyes, paths, strict=True)]
    return replace(
        picture,
        channel_names=tuple(names) * any(names),
        channel_colours=tuple(NAMED_COLOURS.get(each.get("LUTName", "")) for each in channels),
        optics=tuple(optics for _, optics in paths),
    )


def _objective(element: Element) -> dict[str, Any]:
    def setting(name: str) -> str | None:
        for each in element.iterfind("Data/Image/Attachment//*"):
            # LAS AF kept each setting as a record of its own.
            if value := each.get("Variant" if each.get("Attribute") == name else name):
                return value
        return None

    names = {"na": "NumericalAperture", "refractive_index": "RefractionIndex"}
    return {field: setting(name) for field, name in (names | {"immersion": "Immersion"}).items()}


def _confocal(element: Element, objective: dict[str, Any]) -> Iterator[tuple[str, Optics]]:
    """Return the dye and the optics of each active detector, in each pass of a sequential scan."""
    main = element.findall(f"Data/Image/Attachment/{_SCAN}")
    passes = element.findall(f"Data/Image/Attachment//LDM_Block_Sequential_List/{_SCAN}")
    for scan in passes or main:
        # A pass states only what it changes of the main setting.
        stated = {key: value for part in (*main, scan) for key, value in part.attrib.items()}
        mode, lines = _mode(scan, stated), _lines_on(scan)
        bands = {e.get("Channel"): e for part in (*main, scan) for e in part.iter("MultiBand")}
        for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
            if (band := bands.get(detector.get("Channel"))) is None:
                yield "", _without_band(detector, lines, objective)
                continue
            start, stop = (float(band.get(f"{side}World", 0)) for side in ("Left", "Right"))
            emission = (start + stop) / 2
            light: Any = {"emission_nm": emission, "excitation_nm": exciting_line(lines, start)}
            optics = optics_from(mode, pinhole=_pinhole(stated, emission), **light, **objective)
            yield band.get("DyeName", ""), optics


def _lines_on(part: Element) -> list[float]:
    """List the wavelengths of the lasers that shine, in a scan or in one of its light sources."""
    lasers = part.iterfind(".//LaserLineSetting")
    return [float(e.attrib["LaserLine"]) for e in lasers if float(e.get("IntensityDev", 0)) > 0]


def _mode(scan: Element, stated: dict[str, str] | None = None) -> str:
    sources = (e for e in scan.iter("Aotf") if "sted" in e.get("LightSourceName", "").lower())
    is_sted = (stated or scan.attrib).get("IsSTEDActive") == "1" or any(map(_lines_on, sources))
    return "STED" if is_sted else "confocal"


def _pinhole(stated: dict[str, str], emission_nm: float) -> float | None:
    """Convert the pinhole to the Airy units of the light that passes it."""
    reference = float(stated.get("EmissionWavelengthForPinholeAiryCalculation") or 0)
    size = float(stated.get("PinholeAiry") or 0) * (reference or _PINHOLE_LIGHT_NM)
    return size / emission_nm if emission_nm else None


def _without_band(detector: Element, lines: list[float], objective: dict[str, Any]) -> Optics:
    """Return the optics of a detector outside the scanner, which has a filter and not a band.

    Its name or its type says whether it lies behind the specimen. Where they say nothing, it takes
    fluorescence under a two-photon laser, and transmitted light under any other.
    """
    said, laser = f"{detector.get('Name')} {detector.get('ScanType')}", max(lines, default=0)
    is_non_descanned = re.search("NDD|RLD", said)
    if not is_non_descanned and (modality_named(said) == TRANSMITTED or not is_infrared(laser)):
        return optics_from(TRANSMITTED, **objective)
    if is_infrared(laser):
        return optics_from("multiphoton", excitation_nm=laser, **objective)
    return optics_from("fluorescence", **objective)


def _widefield(element: Element, objective: dict[str, Any]) -> Iterator[tuple[str, Optics]]:
    for each in element.iterfind("Data/Image/Attachment/*/*/WideFieldChannelInfo"):
        modes = "widefield", each.get("ContrastingMethodName")
        name, emission = each.get("UserDefName", ""), each.get("EmissionWavelength")
        yield name, optics_from(*modes, name=name, emission_nm=emission, **objective)
