"""Write OME-TIFF: uncompressed, so that it can be filled piece by piece."""

import errno
import math
import os
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.picture import ALPHA, COLOURS, Picture
from napari_dtgv.files.axes import as_channels
from napari_dtgv.files.ome_xml import with_provenance, xml_of
from napari_dtgv.files.raw import RawArray

_UNSET = str(uuid.UUID(int=0))
_DESCRIPTION, _ORIENTATION = 270, 274  # The codes of these two TIFF tags.


def create(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """Create a file to fill. Return its array and the order of its axes. `complete` must follow."""
    order, for_imagej = _order(like, dtype), ""
    sizes = {axis: like.length(axis) for axis in order}
    stored, pages = like, sizes
    if "S" in order[:-1]:
        stored = as_channels(like, "S", [*COLOURS, ALPHA, *[""] * sizes["S"]][: sizes["S"]])
        pages = {axis.replace("S", "C"): stored.length(axis.replace("S", "C")) for axis in order}
        if "C" not in order:
            stored = replace(stored, channel_colours=(*COLOURS.values(), None))
            for_imagej = _as_composite(pages, "resolution" in _layout(like, pages))
    offset, length = tifffile.imwrite(
        path,
        shape=tuple(pages.values()),
        dtype=dtype,
        description=xml_of(stored, pages, dtype, _UNSET),
        metadata={} if for_imagej else None,  # It makes room for a second description.
        ome=False,
        # Each page has a header too.
        bigtiff=math.prod(sizes.values()) * (dtype.itemsize + 300 / sizes["Y"] / sizes["X"])
        > 3.9e9,
        returnoffset=True,
        rowsperstrip=max(2**18 // sizes["X"], 1),
        extratags=[(_ORIENTATION, "H", 1, like.orientation, False)] * (like.orientation != 1),
        **_layout(like, pages),
    )
    if for_imagej:
        with tifffile.TiffFile(path, mode="r+") as file:
            file.pages.first.tags.getall(_DESCRIPTION)[1].overwrite(for_imagej)
    _reserve(path, offset, length)
    return RawArray(path, offset, tuple(sizes.values()), dtype), order


def reopen(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """Open an unfinished file again, and return what `create` gave for it."""
    with tifffile.TiffFile(path) as file:
        offset, order = file.pages.first.dataoffsets[0], _order(like, dtype)
    return RawArray(path, offset, tuple(map(like.length, order)), dtype), order


def complete(path: Path, identity: str, provenance: str | None) -> None:
    """Write the final provenance, and a UUID that only the same job with the same pixels gives."""
    with tifffile.TiffFile(path, mode="r+") as file:
        tag = file.pages.first.tags[_DESCRIPTION]
        final = with_provenance(tag.value, provenance) if provenance else tag.value
        if final != tag.value:
            tag.overwrite(final)
    with tifffile.TiffFile(path) as file:
        tag = file.pages.first.tags[_DESCRIPTION]
        place, own = tag.valueoffset + tag.value.index(_UNSET), identity + tag.value
    with path.open("r+b") as handle:
        handle.seek(place)
        handle.write(str(uuid.uuid5(uuid.NAMESPACE_OID, ascii(own))).encode())


def _order(like: Picture, dtype: np.dtype) -> str:
    """Choose the order of the stored axes.

    ImageJ reads interleaved colours only in 8 and 16 bits, so other colours are stored as channels.
    """
    leading = "".join(axis for axis in like.axes if axis not in "YXS")
    if "S" not in like.axes:
        return leading + "YX"
    if dtype.name in ("uint8", "uint16"):
        return leading + "YXS"
    return (leading.replace("C", "CS") if "C" in leading else leading + "S") + "YX"


def _as_composite(pages: dict[str, int], sized: bool) -> str:
    """Write a second description, by which plain ImageJ shows the channels as one colour image."""
    if "".join(axis for axis in pages if axis in "TZ") == "ZT":  # ImageJ has one order.
        return ""
    shape = tuple(pages.get(axis, 1) for axis in "TZCYX")
    # ImageJ turns a resolution in centimetres into this unit.
    unit = {"unit": "um"} if sized else {}
    return tifffile.imagej_description(shape, "TZCYX", mode="composite", **unit)


def _layout(like: Picture, pages: dict[str, int]) -> dict[str, Any]:
    """Return the plain TIFF tags, for programs that do not read OME."""
    tags: dict[str, Any] = {"photometric": "minisblack"}
    if "S" in pages:
        colours = pages["S"] - like.has_alpha
        unnamed = ["unspecified"] * (0 if colours == 3 else colours - 1)
        tags["photometric"] = "rgb" if colours == 3 else "minisblack"
        extra = unnamed + ["unassalpha"] * like.has_alpha
        tags |= {"planarconfig": "contig", "extrasamples": extra}
    size = like.pixel_size_nm
    if size and like.plane == "YX" and all(0.01 < side < 1e12 for side in size):
        tags |= {"resolution": (1e7 / size[1], 1e7 / size[0]), "resolutionunit": "centimeter"}
    return tags


def _reserve(path: Path, offset: int, length: int) -> None:
    """Reserve the disk space of the pixels.

    A disk that filled up under a mapped file would kill the process.
    """
    with path.open("r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), offset, length)
        except (AttributeError, OSError) as error:  # macOS, Windows, and ZFS or Lustre lack it.
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            file.seek(offset)
            for done in range(0, length, 2**24):
                file.write(bytes(min(2**24, length - done)))
