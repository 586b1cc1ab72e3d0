"""OME-XML: what it says of a picture, and a picture said in it."""

import html
import math
from dataclasses import replace
from importlib.metadata import version
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from napari_dtgv.core.light_path import Optics, optics_from
from napari_dtgv.core.modality import MODALITIES
from napari_dtgv.core.picture import NANOMETRES, Picture
from napari_dtgv.files.axes import even_step, forgiving, hex_colour, spacing, with_steps

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NAMESPACE = "napari-dtgv/provenance"
_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_LIGHTS = {"emission_nm": "EmissionWavelength", "excitation_nm": "ExcitationWavelength"}
# A comment of this namespace names a channel's kind of microscope, where OME has no word for it.
_MODALITY = "napari-dtgv/modality"


@forgiving
def described(picture: Picture, root: Element, image: Element) -> Picture:
    (pixels,) = image.findall("{*}Pixels")
    steps = {
        axis: spacing(pixels.get(key), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in _STEPS.items()
    }
    firsts = pixels.findall("{*}Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
    if firsts and not steps["T"]:
        times = sorted(float(each.attrib["DeltaT"]) for each in firsts)
        steps["T"] = even_step(times, firsts[0].get("DeltaTUnit", "s"))
    channels = pixels.findall("{*}Channel")
    names = tuple(each.get("Name", "") for each in channels)
    colours = tuple(_colour(each.get("Color")) for each in channels)
    optics = tuple(_optics(root, image, each) for each in channels)
    return replace(
        with_steps(picture, steps),
        name=image.get("Name", ""),
        channel_names=names * any(names),
        channel_colours=colours * any(colours),
        optics=optics * any(map(any, optics)),
        notes="\n".join([image.get("Name", ""), image.findtext("{*}Description", "")]),
        provenance=root.findtext(
            f".//{{*}}CommentAnnotation[@Namespace='{_NAMESPACE}']/{{*}}Value"
        ),
    )


def _colour(text: str | None) -> str | None:
    """Convert OME's colour, which is RGBA in a signed integer, to RRGGBB."""
    number = int(text) if text and text.lstrip("-").isdecimal() else 0
    return hex_colour(number >> 24, number >> 16, number >> 8) if number >> 8 else None


def _optics(root: Element, image: Element, channel: Element) -> Optics:
    settings = next(image.iterfind("{*}ObjectiveSettings"), Element(""))
    every = root.findall("{*}Instrument/{*}Objective")
    used = [each for each in every if each.get("ID") == settings.get("ID")] or every
    lights = {field: _nanometres(channel, key) for field, key in _LIGHTS.items()}
    objective = used[0] if len(used) == 1 else Element("")
    linked = {each.get("ID") for each in channel.iterfind("{*}AnnotationRef")}
    comments = root.iterfind(f"{{*}}StructuredAnnotations/*[@Namespace='{_MODALITY}']")
    return optics_from(
        *(each.findtext("{*}Value") for each in comments if each.get("ID") in linked),
        *map(channel.get, ("AcquisitionMode", "IlluminationType", "ContrastMethod")),
        immersion=f"{settings.get('Medium', '')} {objective.get('Immersion', '')}",
        name=channel.get("Name"),
        na=objective.get("LensNA"),
        refractive_index=settings.get("RefractiveIndex"),
        **lights,
    )


def _nanometres(channel: Element, key: str) -> float | None:
    found = spacing(channel.get(key), channel.get(f"{key}Unit", "nm"))
    return found and found.size * NANOMETRES.get(found.unit or "", 0)


def xml_of(like: Picture, sizes: dict[str, int], dtype: np.dtype, uuid: str) -> bytes:
    """Describe a picture in OME-XML.

    `sizes` has the axes in the order in which readers of OME will give them, with S only for
    interleaved colours. The pages of the file are in ImageJ's order, whatever that is.
    """
    root = Element("OME", xmlns=_SCHEMA, UUID=f"urn:uuid:{uuid}")
    root.set("Creator", f"napari-dtgv {version('napari-dtgv')}")
    lenses = {(each.na, each.refractive_index) for each in like.optics if each.na}
    na, index = lenses.pop() if len(lenses) == 1 else (None, None)
    if na:
        _add(_add(root, "Instrument", ID="Instrument:0"), "Objective", ID="Objective:0", LensNA=na)
    image = _add(root, "Image", ID="Image:0", Name=like.name or "Image0")
    if na:
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=index)
    channels = _add_pixels(image, like, sizes, dtype)
    comments = [(image, _NAMESPACE, like.provenance)] if like.provenance else []
    for channel, optics in zip(channels, like.optics, strict=False):
        if optics.modality and not (optics.is_transmitted or channel.get("AcquisitionMode")):
            comments.append((channel, _MODALITY, optics.modality))
    notes = _add(root, "StructuredAnnotations") if comments else root
    for number, (owner, namespace, text) in enumerate(comments):
        _add(owner, "AnnotationRef", ID=f"Annotation:{number}")
        comment = _add(notes, "CommentAnnotation", ID=f"Annotation:{number}", Namespace=namespace)
        _add(comment, "Value").text = text
    # Bio-Formats drops all metadata at a character reference such as "&#181;", so none is written.
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "utf-8")


def with_provenance(xml: str, provenance: str) -> str:
    """Replace the provenance in XML that `xml_of` wrote. It is that XML's first `Value`."""
    start, stop = xml.index("<Value>") + len("<Value>"), xml.index("</Value>")
    return xml[:start] + html.escape(provenance, quote=False) + xml[stop:]


def _add_pixels(
    image: Element, like: Picture, sizes: dict[str, int], dtype: np.dtype
) -> list[Element]:
    """Describe the pixels of an image, and return the elements of its channels."""
    samples, count = sizes.get("S", 1), sizes.get("C", 1)
    stored = [axis for axis in sizes if axis in "TCZ"]
    order = "XY" + "".join([*reversed(stored), *(axis for axis in "CZT" if axis not in stored)])
    kind = "float" if dtype.kind == "f" else dtype.name
    pixels = _add(image, "Pixels", ID="Pixels:0", DimensionOrder=order, Type=kind)
    for axis in "XYCZT":
        pixels.set(f"Size{axis}", str(count * samples if axis == "C" else sizes.get(axis, 1)))
    if samples > 1:
        pixels.set("Interleaved", "true")
    for axis, (size, unit) in like.spacing.items():
        if axis in _STEPS and (unit or axis != "T"):
            pixels.set(_STEPS[axis], str(size))
            # Left out, the unit would read as micrometres.
            pixels.set(f"{_STEPS[axis]}Unit", unit or "reference frame")
    for number in range(count):
        own = like.of_channels([number])
        (name,), (colour,) = own.channel_names or [None], own.channel_colours or [None]
        (optics,) = own.optics or [Optics()]
        _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{number}",
            SamplesPerPixel=samples,
            Name=name,
            Color=colour and int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True),
            IlluminationType="Transmitted" if optics.is_transmitted else None,
            AcquisitionMode=optics.modality and MODALITIES[optics.modality].acquisition_mode,
            **{key: getattr(optics, field) for field, key in _LIGHTS.items()},
        )
    _add_pages(pixels, {axis: sizes[axis] for axis in stored})
    return pixels.findall("Channel")


def _add_pages(pixels: Element, sizes: dict[str, int]) -> None:
    """Say which page holds each plane. The channels run fastest on the pages, then z, then time."""
    long = [axis for axis, length in sizes.items() if length > 1]
    if long == sorted(long, key="TZC".index):
        _add(pixels, "TiffData", IFD=0, PlaneCount=math.prod(sizes.values()))
        return
    for page, (t, z, c) in enumerate(np.ndindex(*(sizes.get(axis, 1) for axis in "TZC"))):
        _add(pixels, "TiffData", IFD=page, FirstT=t, FirstZ=z, FirstC=c, PlaneCount=1)


def _add(parent: Element, tag: str, **values: Any) -> Element:
    """Add an element with these attributes.

    Control characters become spaces, since XML cannot hold them.
    """
    texts = ((key, str(value)) for key, value in values.items() if value is not None)
    legal = {key: "".join(c if c.isprintable() else " " for c in text) for key, text in texts}
    return SubElement(parent, tag, legal)
