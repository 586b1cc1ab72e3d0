"""Read TIFF, ImageJ and OME-TIFF files, and write OME-TIFF."""

import logging
import math
import os
import re
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from napari_dtgv.files.axes import named, spacing
from napari_dtgv.files.raw import LARGEST_EAGER, RawArray, lazy
from napari_dtgv.imaging.checks import Array, warn
from napari_dtgv.imaging.picture import Picture, Spacing

_NAMESPACE = "napari-dtgv/provenance"
_OME_SIZES = {
    "X": "PhysicalSizeX",
    "Y": "PhysicalSizeY",
    "Z": "PhysicalSizeZ",
    "T": "TimeIncrement",
}
_MEANINGLESS_DPI = (72, 96)  # What programs write when they know no size.


def read(path: Path) -> Picture:
    with _complaints() as complaints, tifffile.TiffFile(path) as file:
        every = file.series
        # Pages that were appended one at a time are one stack.
        alike = [s for s in every if (s.shape, s.dtype) == (every[0].shape, every[0].dtype)]
        series = alike if len(alike) == len(every) and not file.is_ome else every[:1]
        _check_whole(file, series, complaints)
        if others := sum(not each.keyframe.is_reduced for each in every[len(series) :]):
            warn(f"{path} holds {others + 1} separate images. Only the first is read.")
        parts = [_pixels(path, each, n, len(series)) for n, each in enumerate(series)]
        picture = _as_stored(parts[0] if len(parts) == 1 else np.stack(parts), series[0])
        if file.is_ome:
            return _with_ome(picture, file.ome_metadata)
        if file.is_imagej:
            return _with_imagej(picture, file.imagej_metadata, series[0].keyframe)
        # Only here: ImageJ and OME use a colour table, or an inverted one, just for display.
        return _with_resolution(_as_seen(picture, series[0].keyframe), series[0].keyframe)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile reads what it can of a damaged file, and only logs the rest."""
    thread, heard = threading.get_ident(), list[str]()

    def hear(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            heard.append(record.getMessage())
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(hear)
    try:
        yield heard
    finally:
        logging.getLogger("tifffile").removeFilter(hear)


def _check_whole(file: Any, series: list[Any], complaints: list[str]) -> None:
    if any(
        re.search("invalid page offset|corrupted|missing|failed to read", c) for c in complaints
    ):
        raise EOFError("some of its planes are missing")
    for each in series:
        first, length = each.keyframe, each.parent.filehandle.size
        if each.dataoffset is not None:
            ends = [each.dataoffset + each.nbytes <= length]
        else:
            ends = [
                page is not None
                and len(page.dataoffsets) >= math.prod(first.chunked)
                and max(np.add(page.dataoffsets, page.databytecounts))
                <= page.parent.filehandle.size
                for page in each.pages
            ]
        piece = math.prod(first.chunks) * each.dtype.itemsize
        if not all(ends) or piece > max(1e9, 5000 * max(first.databytecounts)):
            raise EOFError("its header claims more pixels than it holds")


def _pixels(path: Path, series: Any, number: int, count: int) -> Any:
    if series.nbytes * count <= LARGEST_EAGER:
        return series.asarray()
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        return lazy(RawArray(path.resolve(), series.dataoffset, series.shape, dtype))
    import zarr

    store = tifffile.imread(path, aszarr=True, series=number, level=0)
    return lazy(zarr.open(store, mode="r"))


def _as_stored(data: Any, series: Any) -> Picture:
    """Samples are colours only where the file calls them so. They then come last."""
    page, axes = series.keyframe, "Q" * (data.ndim - series.ndim) + series.axes
    kept = [n > 1 or axis in "YX" for axis, n in zip(axes, data.shape, strict=True)]
    data = data[tuple(slice(None) if keep else 0 for keep in kept)]
    axes = "".join(axis for axis, keep in zip(axes, kept, strict=True) if keep)
    if "S" not in axes:
        return Picture(data, named(axes))
    alphas = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
    has_alpha = any(extra in alphas for extra in page.extrasamples[-1:])
    in_colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if "C" not in axes and not (in_colour and page.samplesperpixel - has_alpha == 3):
        return Picture(data, named(axes.replace("S", "C")), has_alpha)
    data = np.moveaxis(data, axes.index("S"), -1)
    return Picture(data, named(axes.replace("S", "") + "S"), has_alpha)


def _as_seen(picture: Picture, page: Any) -> Picture:
    data = picture.data
    if page.samplesperpixel > 1:
        return picture
    if page.photometric == PHOTOMETRIC.MINISWHITE and data.dtype.kind in "bu":
        return replace(
            picture, data=~data if data.dtype == bool else 2**page.bitspersample - 1 - data
        )
    if page.photometric != PHOTOMETRIC.PALETTE:
        return picture
    # A palette has 16 bits a colour, but some writers fill only the lower 8.
    palette = (page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).astype(np.uint8)

    def through(table: Array) -> Any:
        if isinstance(data, np.ndarray):
            return table.take(data)
        return data.map_blocks(table.take, dtype=table.dtype)

    if (palette == palette[0]).all():
        return replace(picture, data=through(palette[0]))
    return Picture(np.stack(list(map(through, palette)), axis=-1), picture.axes + "S")


def _with_resolution(picture: Picture, page: Any) -> Picture:
    inches = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 1 / 2.54}.get(page.resolutionunit)
    if not inches or any(
        n in (0, 1) or round(n / inches, 1) in _MEANINGLESS_DPI for n in page.resolution
    ):
        return picture
    sizes = {
        axis: spacing(25400 * inches / n, "µm")
        for axis, n in zip("XY", page.resolution, strict=True)
    }
    return replace(picture, spacing=_known(sizes, picture))


def _with_imagej(picture: Picture, tags: dict[str, Any], page: Any) -> Picture:
    unit, (across, down) = tags.get("unit"), page.resolution
    sizes = {
        "X": spacing(across and 1 / across, unit),
        "Y": spacing(down and 1 / down, tags.get("yunit", unit)),
        "Z": spacing(tags.get("spacing", 1), tags.get("zunit", unit)),
        "T": spacing(tags.get("finterval"), tags.get("tunit", "s")),
    }
    if unit is None or (unit == "inch" and across in (1, *_MEANINGLESS_DPI)):
        sizes = {"T": sizes["T"]}
        picture = picture if unit else _with_resolution(picture, page)
    sizes = {axis: size for axis, size in sizes.items() if size and (size.unit or size.size != 1)}
    labels, count = tags.get("Labels"), tags.get("channels", 0)
    # Each plane has a label. They name the channels if they repeat with them.
    repeat = isinstance(labels, list) and labels == labels[:count] * (len(labels) // (count or 1))
    names = tuple(labels[:count]) if labels and repeat and "C" in picture.axes else ()
    return replace(
        picture, spacing={**picture.spacing, **_known(sizes, picture)}, channel_names=names
    )


def _with_ome(picture: Picture, xml: str) -> Picture:
    root = ElementTree.fromstring(xml)
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:  # The metadata are in a companion file.
        return picture
    sizes = {
        axis: spacing(pixels.get(key), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in _OME_SIZES.items()
    }
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    ours = root.findtext(f".//{{*}}CommentAnnotation[@Namespace='{_NAMESPACE}']/{{*}}Value")
    return replace(
        picture,
        spacing=_known(sizes, picture),
        channel_names=names if any(names) else (),
        provenance=ours,
    )


def _known(sizes: dict[str, Spacing | None], picture: Picture) -> dict[str, Spacing]:
    return {axis: size for axis, size in sizes.items() if size and axis in picture.axes}


def create(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """An uncompressed OME-TIFF to fill, and the order of its axes."""
    order = "".join(a for a in like.axes if a not in "YXS") + "YX" + "S" * ("S" in like.axes)
    shape = tuple(like.data.shape[like.axes.index(axis)] for axis in order)
    metadata: dict[str, Any] = {"axes": order}
    for axis, (size, unit) in like.spacing.items():
        # Left out, the unit would read as micrometres.
        if unit or axis != "T":
            metadata |= {
                _OME_SIZES[axis]: size,
                f"{_OME_SIZES[axis]}Unit": unit or "reference frame",
            }
    if len(like.channel_names) == (shape[order.index("C")] if "C" in order else 1):
        metadata["Channel"] = {"Name": [_legal(name) for name in like.channel_names]}
    # The same job gives the same bytes.
    metadata["UUID"] = str(uuid.uuid5(uuid.NAMESPACE_OID, f"{shape}{like.provenance}"))
    if like.provenance:
        value = like.provenance.replace("&", "\\u0026")  # tifffile would take &amp; as escaped.
        metadata["CommentAnnotation"] = {"Namespace": _NAMESPACE, "Value": value}
    offset, length = tifffile.imwrite(
        path,
        shape=shape,
        dtype=dtype,
        ome=True,
        bigtiff=math.prod(shape) * dtype.itemsize > 3.9e9,
        metadata=metadata,
        returnoffset=True,
        rowsperstrip=max(2**18 // shape[order.index("X")], 1),
        **_layout(like, order, shape),
    )
    if hasattr(os, "posix_fallocate"):  # A full disk under a mapped file would kill the process.
        with path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), offset, length)
    return RawArray(path, offset, shape, dtype), order


def _layout(like: Picture, order: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """The plain TIFF tags, for programs that do not read OME."""
    tags: dict[str, Any] = {"photometric": "minisblack"}
    if "S" in order:
        colours = shape[-1] - like.has_alpha
        unnamed = ["unspecified"] * (0 if colours == 3 else colours - 1)
        tags["photometric"] = "rgb" if colours == 3 else "minisblack"
        tags |= {
            "planarconfig": "contig",
            "extrasamples": unnamed + ["unassalpha"] * like.has_alpha,
        }
    if (size := like.pixel_size_nm) and all(0.01 < side < 1e12 for side in size):
        tags |= {"resolution": (1e7 / size[1], 1e7 / size[0]), "resolutionunit": "centimeter"}
    return tags


def _legal(text: str) -> str:
    """XML cannot hold most control characters, even escaped."""
    return "".join(char if char.isprintable() else " " for char in text)
