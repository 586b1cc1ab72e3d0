"""Read CZI."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import czifile
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics, optics_from
from napari_dtgv.core.modality import AIRYSCAN, modality_named
from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import (
    even_step,
    forgiving,
    from_metres,
    spacing,
    what_is_there,
    with_steps,
)
from napari_dtgv.files.lazy import MOST_PACKED, OpenFile, Window, Windows, lazy
from napari_dtgv.files.vendors.czi_blocks import Block, blocks_of

_AXES = "TCZYXS"
_IMAGE = "Metadata/Information/Image"
_CHANNELS = f"{_IMAGE}/Dimensions/Channels/Channel"
_MODE_TAGS = "ChannelType", "AcquisitionMode", "IlluminationType", "ContrastMethod"
_NOTE_TAGS = "Title", "Description", "Comment"
_PHASE = "H"  # The axis of a SIM's phases, and of an Airyscan's detector elements.


def images(path: Path) -> list[Callable[[], Picture]]:
    """List the images of a CZI: one for each scene, and for each view, phase, illumination and
    rotation.

    The detector elements of a raw Airyscan are summed into one image.
    """
    held, groups = OpenFile(czifile.CziFile(path)), defaultdict(list)
    with held.used() as file:
        blocks = blocks_of(file)
        _check_whole(file, blocks, path.stat().st_size)
        root = ElementTree.fromstring(file.metadata() or "<ImageDocument/>")
        times = _time_step(file, root)
    modes = (each.findtext(tag, "") for each in root.findall(_CHANNELS) for tag in _MODE_TAGS)
    together = _AXES + _PHASE * (AIRYSCAN in map(modality_named, modes))
    for block in blocks:
        others = sorted((a, at) for a, at in block.start.items() if a not in together and at)
        groups[block.scene, *others].append(block)
    return [partial(_picture, held, groups[key], root, times) for key in sorted(groups)]


def _check_whole(file: Any, blocks: list[Block], length: int) -> None:
    if not blocks:
        raise EOFError("it holds no pixels")
    last = max(blocks, key=lambda each: each.entry.file_position).segment(file)
    sizes = np.array(
        [math.prod(each.shape.values()) * each.dtype.itemsize for each in blocks], float
    )
    needed = np.sum(sizes / [MOST_PACKED if each.entry.compression else 1 for each in blocks])
    if max(needed, last.data_offset + last.data_size) > length:
        raise EOFError("its header claims more pixels than it holds")


def _picture(held: OpenFile, blocks: list[Block], root: Element, times: Spacing | None) -> Picture:
    """Make a picture of one image's blocks.

    The tiles of a mosaic lie where the file puts them, later ones over earlier ones.
    """
    zooms = {each.zoom for each in blocks}
    zoom = 1 if 1 in zooms else max(zooms)
    blocks = [each for each in blocks if abs(each.zoom / zoom - 1) < 0.02]
    blocks.sort(key=lambda each: each.tile)
    factors = [zoom if axis in "YX" else 1 for axis in _AXES]
    starts = np.rint([[b.start.get(a, 0) for a in _AXES] for b in blocks] * np.array(factors))
    first_channel, starts = int(starts[:, 1].min()), (starts - starts.min(axis=0)).astype(int)
    shapes = np.array([[block.shape.get(axis, 1) for axis in _AXES] for block in blocks])
    stops, dtype = starts + shapes, np.result_type(*{each.dtype for each in blocks})
    shape = tuple(stops.max(axis=0).tolist())
    if math.prod(shape) > MOST_PACKED * shapes.prod(axis=1).sum():
        raise EOFError("its header claims more pixels than it holds")
    stops[:, -1] = shape[-1]  # A grey channel beside a coloured one fills all three colours.
    elements = np.array([block.start.get(_PHASE, 0) for block in blocks])
    if len(every_element := np.unique(elements)) > 1:
        dtype = np.result_type(dtype, np.float32)  # Their sum may not fit their type.
        finding = (
            f"It is raw Airyscan data. Its {len(every_element)} detector elements are summed, "
            "which gives a confocal's resolution and not an Airyscan's."
        )
        warn("raw_airyscan", finding, "For that, process it in ZEN.")

    def read(window: Window) -> Array:
        return reduce(np.add, (read_element(window, each) for each in every_element))

    def read_element(window: Window, element: int) -> Array:
        low, high = np.array([[each.start, each.stop] for each in window]).T
        out = np.zeros(high - low, dtype)
        is_inside = ((starts < high) & (stops > low)).all(axis=1)
        for number in np.flatnonzero(is_inside & (elements == element)):
            with held.used() as file:
                pixels = _in_order(blocks[number].pixels(file), blocks[number])
            corner, end = starts[number], stops[number]
            shared = np.array([np.maximum(corner, low), np.minimum(end, high)])
            whole = np.broadcast_to(pixels, end - corner)
            out[tuple(map(slice, *shared - low))] = whole[tuple(map(slice, *shared - corner))]
        return out

    present = np.zeros(shape[:3], bool)
    for start, stop in zip(starts, stops, strict=True):
        present[tuple(map(slice, start[:3], stop[:3]))] = True
    chunks = (*shapes[0, :3].tolist(), 1, 1, shape[-1])
    kept: Any = tuple(slice(None) if n > 1 else 0 for n in shape)
    picture = Picture(
        lazy(Windows(shape, dtype, read, chunks))[kept],
        "".join(axis for axis, n in zip(_AXES, shape, strict=True) if n > 1),
        has_alpha=shape[-1] == 4,
    )
    picture = _described(picture, root, blocks[0].scene, zoom)
    picture = picture.of_channels(range(first_channel, first_channel + shape[1]))
    why = "the run was stopped early or skipped some"
    return what_is_there(with_steps(picture, {"T": times}), np.asarray(present[kept[:3]]), why)


def _in_order(pixels: Array, block: Block) -> Array:
    """Give a block's pixels all the axes of `_AXES`, in that order."""
    own = list(block.shape)
    order = sorted(range(len(own)), key=lambda n: _AXES.find(own[n]))
    return pixels.transpose(order).reshape([block.shape.get(axis, 1) for axis in _AXES])


@forgiving
def _described(picture: Picture, root: Element, scene: int, zoom: float) -> Picture:
    steps = {
        axis: from_metres(float(size) / (zoom if axis in "YX" else 1))
        for axis in "XYZ"
        if (size := root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"))
    }
    channels = root.findall(_CHANNELS)
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel") or channels
    names = tuple(each.get("Name", "") for each in channels or shown)
    colours = (re.search("[0-9A-F]{6}$", each.findtext("Color", "").upper()) for each in shown)
    own = root.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    return replace(
        with_steps(picture, steps),
        channel_names=names * any(names),
        channel_colours=tuple(each and each[0] for each in colours),
        optics=tuple(_optics(root, each) for each in channels),
        name="" if own is None else own.get("Name", ""),
        notes=_notes(root),
    )


def _notes(root: Element) -> str:
    """Gather the document's free texts, and the names of what ZEN has done to it."""
    texts = (root.findtext(f"Metadata/Information/Document/{tag}", "") for tag in _NOTE_TAGS)
    steps = (each.tag for each in root.iterfind("Metadata/Information/Processing/*"))
    return "\n".join([*texts, *steps])


def _optics(root: Element, channel: Element) -> Optics:
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    if (used := root.find(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")) is not None:
        objectives = [each for each in objectives if each.get("Id") == used.get("Id")] or objectives
    objective = objectives[0] if len(objectives) == 1 else Element("")
    return optics_from(
        *map(channel.findtext, _MODE_TAGS),
        immersion=root.findtext(f"{_IMAGE}/ObjectiveSettings/Medium")
        or objective.findtext("Immersion"),
        name=channel.get("Name"),
        na=objective.findtext("LensNA"),
        emission_nm=channel.findtext("EmissionWavelength"),
        excitation_nm=channel.findtext("ExcitationWavelength"),
        refractive_index=root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"),
        pinhole=channel.findtext("PinholeSizeAiry"),
    )


def _time_step(file: Any, root: Element) -> Spacing | None:
    if step := spacing(root.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"), "s"):
        return step
    if file.header.attachment_directory_position:
        for each in file.attachments():
            if each.attachment_entry.name == "TimeStamps":
                return even_step(each.data(), "s")
    return None
