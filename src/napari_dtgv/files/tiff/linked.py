"""Read OME-TIFF, whose XML may lay its images out over several files, or lie in a companion."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.picture import ALPHA, COLOURS, Picture
from napari_dtgv.files import ome_xml
from napari_dtgv.files.axes import as_channels, named, separated, what_is_there
from napari_dtgv.files.tiff.pixels import as_stored, pixels

_Images = list[Callable[[], Picture]]
_LINKS = "{*}Pixels/{*}TiffData/{*}UUID"
_MOST_PLANES = 1e7


def images(path: Path, file: Any, largest_eager: float) -> _Images:
    """List the images that have a plane in this file. If the XML is no use, warn and list none."""
    try:
        root, holders = ElementTree.fromstring(file.ome_metadata), []
    except ElementTree.ParseError:
        warn("metadata_unread", f"The OME metadata of {path} are damaged, and were left aside.")
        return []
    if (
        len(every := root.findall("{*}Image/{*}Pixels")) == 1
        and root.find(".//{*}TiffData") is None
    ):
        ElementTree.SubElement(every[0], "TiffData")  # Its planes are the pages, in their order.
        file = None
    uuid = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        holders.append(holder := path.parent / pointer.get("MetadataFile", ""))
        if not holder.is_file():
            finding = f"{path} has its axes and sizes in {holder.name}, which is not there."
            warn("metadata_unread", finding)
            return []
        root = _xml_of(holder)
    return _images(path, root, _own_name(path, root, uuid), holders, largest_eager, file)


def companion_images(path: Path) -> _Images:
    """List the images that a companion file describes.

    None is read yet, since there may be a plate of them.
    """
    root, found = _xml_of(path), list[Callable[[], Picture]]()
    for image in root.findall("{*}Image"):
        names = [each.get("FileName", "") for each in image.iterfind(_LINKS)]
        if name := next((each for each in names if (path.parent / each).is_file()), None):
            alone = Element(root.tag)
            alone.extend(each for each in root if each is image or not each.tag.endswith("}Image"))
            found += _images(path.parent / name, alone, name, [path], 0)
    if not found:
        raise Refusal(
            "unsupported_file", "it only describes TIFF files, and none of those is beside it"
        )
    return found


def _xml_of(path: Path) -> Element:
    if not path.name.lower().endswith(".ome"):
        with tifffile.TiffFile(path) as file:
            return ElementTree.fromstring(file.ome_metadata)
    return ElementTree.parse(path).getroot()


def _own_name(path: Path, root: Element, uuid: str | None) -> str:
    """Return the name by which the XML knows this file, which may since have been renamed."""
    links = root.findall("{*}Image/" + _LINKS)
    names = {each.get("FileName", path.name) for each in links}
    own = {each.get("FileName", path.name) for each in links if (each.text or "").strip() == uuid}
    if len(own) == 1 or len(names) == 1:
        return min(own or names)
    if names and path.name not in names and not uuid:
        raise Refusal(
            "unsupported_file",
            "it is one of a linked set, and has been renamed: give it its name back",
        )
    return path.name


def _images(
    path: Path,
    root: Element,
    name: str,
    holders: list[Path],
    largest_eager: float,
    file: Any = None,
) -> _Images:
    def is_own(image: Element) -> bool:
        links = (each.find("{*}UUID") for each in image.iterfind("{*}Pixels/{*}TiffData"))
        return any(link is None or link.get("FileName", name) == name for link in links)

    own = list(filter(is_own, root.findall("{*}Image")))
    for image in own:
        if math.prod(map(int, _sizes(image, "ZCT"))) > _MOST_PLANES:
            raise EOFError("its header claims more planes than it holds")
    is_plain = len(root.findall("{*}Image")) == 1 and root.find("*/" + _LINKS) is None
    if file and is_plain and not (holders or file.is_shaped):
        return _read(path, root, own, file.series, holders, largest_eager)
    with tifffile.TiffFile(
        path, omexml=_for_tifffile(root, own, name), is_mmstack=False, is_shaped=False
    ) as opened:
        return _read(path, root, own, opened.series, holders, largest_eager)


def _sizes(image: Element, axes: str) -> list[str]:
    return [each.attrib[f"Size{axis}"] for each in image.findall("{*}Pixels") for axis in axes]


def _for_tifffile(root: Element, own: list[Element], name: str) -> str:
    """Write XML with only this file's images and with links by name alone, so that tifffile opens
    no other.
    """
    told = Element(root.tag)
    told.extend([*root.findall("{*}StructuredAnnotations"), *own])
    told = ElementTree.fromstring(ElementTree.tostring(told))  # A copy.
    for planes in told.iterfind("*/*/{*}TiffData"):
        for link in planes.findall("{*}UUID"):
            link.text = link.get("FileName", name)
            if link.text == name:
                planes.remove(link)
    return ElementTree.tostring(told, "unicode")


def _read(
    path: Path,
    root: Element,
    own: list[Element],
    series: list[Any],
    holders: list[Path],
    largest_eager: float,
) -> _Images:
    if len(series) != len(own) or series[0].kind != "ome":
        if any(math.prod(map(int, _sizes(each, "XY"))) > 1e9 for each in own):
            raise EOFError("its header claims more pixels than it holds")
        finding = f"The OME metadata of {path} do not fit its pixels, and were left aside."
        warn("metadata_unread", finding)
        return []
    eager = sum(each.nbytes for each in series) <= largest_eager
    found: _Images = []
    others = (image for image in root.findall("{*}Image") if image not in own)
    foreign = {link.get("FileName") for image in others for link in image.iterfind(_LINKS)}
    for image, each in zip(own, series, strict=True):
        stated = {
            link.get("FileName"): (link.text or "").strip() for link in image.iterfind(_LINKS)
        }
        parts = {page.parent for page in each if page is not None} if stated else {each.parent}
        present = np.array([page is not None for page in each]) if len(stated) > 1 else None
        if present is None and each.dataoffset is None and any(page is None for page in each):
            raise EOFError("some of its planes are missing")
        for part in parts - {each.parent}:
            uuid = re.search(r'<(?:\w+:)?OME\b[^>]*\bUUID="([^"]*)"', part.ome_metadata or "")
            if uuid and stated.get(part.filename, uuid[1]) != uuid[1]:
                raise Refusal(
                    "unsupported_file",
                    f"it is linked to {part.filename}, which is now of another run",
                )
        files = sorted({Path(part.filehandle.path).resolve() for part in parts})
        picture = ome_xml.described(as_stored(pixels(each, eager), each), root, image)
        picture = replace(picture, files=(*files, *(holder.resolve() for holder in holders)))
        picture = replace(picture, shares_files=not foreign.isdisjoint(stated))
        if present is not None:
            present = present.reshape(each.shape[: -each.keyframe.ndim]).squeeze()
            picture = what_is_there(
                picture, present, f"files that {path.name} links to are missing"
            )
        if root.get("Creator", "").startswith("napari-dtgv"):
            picture = _in_colour(picture)
        if "E" in picture.axes:  # Wavelengths, which the XML may list as channels.
            folded = as_channels(picture, "E")
            listed = len(picture.channel_names) == folded.length("C")
            picture = replace(picture, data=folded.data, axes=folded.axes) if listed else folded
        found += [partial(replace, p, axes=named(p.axes)) for p in separated(picture, "R")]
    return found


def _in_colour(picture: Picture) -> Picture:
    """Turn a colour image that we stored as channels back into a colour image."""
    if picture.channel_names not in (tuple(COLOURS), (*COLOURS, ALPHA)):
        return picture
    return replace(
        picture,
        data=np.moveaxis(picture.data, picture.axes.index("C"), -1),
        axes=picture.axes.replace("C", "") + "S",
        has_alpha=ALPHA in picture.channel_names,
        channel_names=(),
        channel_colours=(),
    )
