"""Write OME-TIFF that is also an ImageJ hyperstack.

It is uncompressed, so that it can be filled piece by piece.
"""

import errno
import math
import os
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import ALPHA, COLOURS, Picture
from napari_dtgv.files.axes import as_channels
from napari_dtgv.files.ome_xml import with_provenance, xml_of
from napari_dtgv.files.raw import RawArray
from napari_dtgv.files.tiff import for_imagej

_UNSET = str(uuid.UUID(int=0))
_DESCRIPTION, _ORIENTATION = 270, 274  # The codes of these two TIFF tags.


def create(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """Create a file to fill. Return its array and the order of its axes. `complete` must follow."""
    order = _order(like, dtype)
    sizes = {axis: like.length(axis) for axis in order}
    stored = like
    if "S" in order[:-1]:
        stored = as_channels(like, "S", [*COLOURS, ALPHA, *[""] * sizes["S"]][: sizes["S"]])
        if "C" not in order:
            stored = replace(stored, channel_colours=(*COLOURS.values(), None))
    pages = {axis: stored.length(axis) for axis in "TZCYXS" if axis in stored.axes}
    for_ome = [axis for axis in stored.axes if axis in "TZC"] + [a for a in pages if a in "YXS"]
    orientation = [(_ORIENTATION, "H", 1, like.orientation, False)] * (like.orientation != 1)
    if dtype == np.int8:
        finding = "ImageJ takes int8 for unsigned, so there a negative value reads 256 too high."
        warn("signed_bytes", finding, "Name the file .ome.tif for Fiji, or write int16.")
    offset, length = tifffile.imwrite(
        path,
        shape=tuple(pages.values()),
        dtype=dtype,
        description=xml_of(stored, {axis: pages[axis] for axis in for_ome}, dtype, _UNSET),
        byteorder="<",
        metadata={},  # It makes room for a second description.
        ome=False,
        # Each page has a header too.
        bigtiff=math.prod(sizes.values()) * (dtype.itemsize + 300 / sizes["Y"] / sizes["X"])
        > 3.9e9,
        returnoffset=True,
        rowsperstrip=max(2**18 // sizes["X"], 1),
        extratags=orientation + for_imagej.channel_tags(stored, pages),
        **_colour_tags(like, pages),
        **for_imagej.resolution(like),
    )
    with tifffile.TiffFile(path, mode="r+") as file:
        second = file.pages.first.tags.getall(_DESCRIPTION)[1]
        second.overwrite(for_imagej.description(stored, pages, dtype))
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
            tag.overwrite(final.encode())
    with tifffile.TiffFile(path) as file:
        tag = file.pages.first.tags[_DESCRIPTION]
        place, own = (
            tag.valueoffset + tag.value.encode().index(_UNSET.encode()),
            identity + tag.value,
        )
    with path.open("r+b") as handle:
        handle.seek(place)
        handle.write(str(uuid.uuid5(uuid.NAMESPACE_OID, ascii(own))).encode())


def _order(like: Picture, dtype: np.dtype) -> str:
    """Choose the order of the stored axes, which is ImageJ's.

    ImageJ reads interleaved colours only in 8 and 16 bits, so others are stored as channels.
    """
    order = "TZCYXS" if dtype.name in ("uint8", "uint16") else "TZCSYX"
    return "".join(axis for axis in order if axis in like.axes)


def _colour_tags(like: Picture, pages: dict[str, int]) -> dict[str, Any]:
    """Return the TIFF tags that say which samples of a pixel are colours, and which is alpha."""
    tags: dict[str, Any] = {"photometric": "minisblack"}
    if "S" in pages:
        colours = pages["S"] - like.has_alpha
        unnamed = ["unspecified"] * (0 if colours == 3 else colours - 1)
        tags["photometric"] = "rgb" if colours == 3 else "minisblack"
        extra = unnamed + ["unassalpha"] * like.has_alpha
        tags |= {"planarconfig": "contig", "extrasamples": extra}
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
