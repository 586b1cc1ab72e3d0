"""The stored values of a TIFF, and whether all of them are there."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from napari_dtgv.core.picture import Picture
from napari_dtgv.files.lazy import MOST_PACKED, lazy
from napari_dtgv.files.raw import RawArray

_ORIENTATION = 274


def next_page(file: Any) -> int:
    """Return the offset that the last readable page gives for the next one.

    A whole file ends with 0.
    """
    if (place := file.pages.next_page_offset) is None:
        return -1
    file.filehandle.seek(place)
    stored = file.filehandle.read(file.tiff.offsetsize)
    return struct.unpack(file.tiff.offsetformat, stored)[0] if stored[3:] else -1


def check_chain(file: Any) -> None:
    offset = next_page(file)
    if offset < 0 or offset > file.pages[-1].offset:  # Some writers end with a link backwards.
        raise EOFError("some of its planes are missing")


def check_whole(series: Any) -> None:
    """Refuse a series whose pages reach past the file's end.

    Pages that it lacks are the caller's concern.
    """
    first = series.keyframe
    if series.dataoffset is not None:
        ends = [series.dataoffset + series.nbytes <= first.parent.filehandle.size]
    else:
        ends = [
            len(page.dataoffsets) >= math.prod(first.chunked)
            and max(np.add(page.dataoffsets, page.databytecounts)) <= page.parent.filehandle.size
            for page in series
            if page is not None
        ]
        ends.append(series.size <= len(series) * first.size)
    piece = math.prod(first.chunks) * series.dtype.itemsize
    if not all(ends) or piece > max(1e9, MOST_PACKED * max(first.databytecounts)):
        raise EOFError("its header claims more pixels than it holds")


def pixels(series: Any, eager: bool) -> Any:
    check_whole(series)
    if eager:
        return series.asarray()
    if series.dataoffset is not None:
        file = series.keyframe.parent
        dtype, holder = series.dtype.newbyteorder(file.byteorder), Path(file.filehandle.path)
        return lazy(RawArray(holder.resolve(), series.dataoffset, series.shape, dtype))
    from napari_dtgv.files.tiff.store import as_zarr  # It loads zarr.

    return lazy(as_zarr(series))


def as_stored(data: Any, series: Any) -> Picture:
    """Make a picture of a series.

    Samples are colours only where the file calls them so, and then come last.

    The other axes keep tifffile's letters.
    """
    page, axes = series.keyframe, "Q" * (data.ndim - series.ndim) + series.axes
    return with_samples(data, axes, page)


def with_samples(data: Any, axes: str, page: Any) -> Picture:
    kept = [n > 1 or axis in "YX" for axis, n in zip(axes, data.shape, strict=True)]
    data = data[tuple(slice(None) if keep else 0 for keep in kept)]
    axes = "".join(axis for axis, keep in zip(axes, kept, strict=True) if keep)
    turn = page.tags.valueof(_ORIENTATION)
    orientation = int(turn) if turn in range(1, 9) else 1
    if "S" not in axes:
        return Picture(data, axes, orientation=orientation)
    alphas = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
    has_alpha = any(extra in alphas for extra in page.extrasamples[-1:])
    in_colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if "C" not in axes and not (in_colour and page.samplesperpixel - has_alpha == 3):
        return Picture(data, axes.replace("S", "C"), has_alpha, orientation=orientation)
    data = np.moveaxis(data, axes.index("S"), -1)
    return Picture(data, axes.replace("S", "") + "S", has_alpha, orientation=orientation)
