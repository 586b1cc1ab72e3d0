"""Read Micro-Manager's stacks by their index of planes. Each stage position is an image."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.files import ome_xml
from napari_dtgv.files.axes import forgiving, hex_colour, spacing, what_is_there, with_steps
from napari_dtgv.files.lazy import Window, from_frames
from napari_dtgv.files.raw import RawArray
from napari_dtgv.files.tiff.pixels import with_samples

_Planes = dict[tuple[int, ...], RawArray]
"""The planes of one position, by their time, slice and channel."""

_MOST_PLANES = 1e8


def images(path: Path, file: Any) -> list[Callable[[], Picture]]:
    """List the positions that have a plane in this file. A file without an index has none."""
    about = file.micromanager_metadata or {}
    summary = about.get("Summary", {})
    if "Frames" not in summary or not len(about.get("IndexMap", ())):
        return []
    positions: dict[int, _Planes] = {}
    for position, place, plane in _planes(file):
        positions.setdefault(position, {})[place] = plane
    for other in _continuations(path):
        with suppress(tifffile.TiffFileError), tifffile.TiffFile(other) as part:
            if part.is_mmstack and part.micromanager_metadata.get("Summary") == summary:
                for position, place, plane in _planes(part):
                    positions.get(position, {}).setdefault(place, plane)
    planned = int(summary.get("Positions", 1))
    if len(positions) < planned and not _has_siblings(path):
        warn(
            "positions_missing",
            f"{path} holds {len(positions)} of its run's {planned} positions, "
            "and no other is here.",
        )
    page = file.pages.first
    tags = page.tags.valueof(51123, {})
    xml = file.ome_metadata if file.is_ome else None
    return [partial(_picture, n, positions[n], page, summary, tags, xml) for n in sorted(positions)]


def _planes(file: Any) -> Iterator[tuple[int, tuple[int, ...], RawArray]]:
    first, path = file.pages.first, Path(file.filehandle.path).resolve()
    dtype = first.dtype.newbyteorder(file.byteorder)
    for channel, depth, time, position, offset in file.micromanager_metadata["IndexMap"].tolist():
        if offset:
            (start, *_) = tifffile.TiffFrame(file, 0, offset=offset, keyframe=first).dataoffsets
            if not first.is_final or start + first.nbytes > file.filehandle.size:
                raise EOFError("its header claims more pixels than it holds")
            yield position, (time, depth, channel), RawArray(path, start, first.shape, dtype)


def _continuations(path: Path) -> Iterator[Path]:
    """Yield the other files of a stack.

    One that reaches 4 GB goes on in NAME_1.ome.tif, and so on.
    """
    name, dot, suffix = path.name.rpartition(".ome.")
    for stem in {name, re.sub(r"_\d+$", "", name)} if dot else ():
        for number in count():
            other = path.with_name(f"{stem}{f'_{number}' if number else ''}{dot}{suffix}")
            if not other.exists():
                break
            if other != path:
                yield other


def _has_siblings(path: Path) -> bool:
    prefix, mark, _ = path.name.partition("_MMStack")
    names = (each.name for each in path.parent.iterdir() if each != path)
    return bool(mark) and any(n.startswith(prefix + mark) and "_restored" not in n for n in names)


def _picture(
    position: int, planes: _Planes, page: Any, summary: dict[str, Any], tags: Any, xml: str | None
) -> Picture:
    places = np.array(list(planes))
    plan = [int(summary.get(key, 1)) for key in ("Frames", "Slices", "Channels")]
    taken = places.max(axis=0) + 1
    # What was planned past the last plane matters only to the warning.
    shape = tuple((np.maximum(taken, plan) if np.prod(plan, dtype=float) < 1e6 else taken).tolist())
    if np.prod(shape, dtype=float) > _MOST_PLANES:
        raise EOFError("its index claims more planes than it holds")
    present = np.zeros(shape, bool)
    present[*places.T] = True

    def read(place: tuple[int, ...], window: Window) -> Array | int:
        return planes[place][window] if place in planes else 0

    picture = with_samples(
        from_frames(shape, page.shape, page.dtype, read), "TZC" + page.axes, page
    )
    picture = _described(picture, summary, tags)
    with suppress(ElementTree.ParseError, IndexError):  # A run that crashed leaves no whole XML.
        root = ElementTree.fromstring(xml or "")
        stated = ome_xml.described(picture, root, root.findall("{*}Image")[0])
        picture = replace(
            stated,
            channel_names=stated.channel_names or picture.channel_names,
            channel_colours=stated.channel_colours or picture.channel_colours,
        )
    labels = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    label = {k.lower(): v for each in labels[position : position + 1] for k, v in each.items()}
    files = tuple(sorted({each.path for each in planes.values()}))
    picture = replace(picture, name=str(label.get("label", "")), files=files, shares_files=True)
    return what_is_there(picture, present.squeeze(), "the run was stopped early or skipped some")


@forgiving
def _described(picture: Picture, summary: dict[str, Any], tags: Any) -> Picture:
    pixel = spacing(tags.get("PixelSizeUm") or summary.get("PixelSize_um"), "µm")
    steps = {
        "X": pixel,
        "Y": pixel,
        "Z": spacing(abs(float(summary.get("z-step_um") or 0)), "µm"),
        "T": spacing(summary.get("Interval_ms") or summary.get("WaitInterval"), "ms"),
    }
    colours = (n for n in summary.get("ChColors") or () if isinstance(n, int))
    return replace(
        with_steps(picture, steps),
        channel_names=tuple(map(str, summary.get("ChNames") or ())),
        channel_colours=tuple(hex_colour(n >> 16, n >> 8, n) for n in colours),
    )
