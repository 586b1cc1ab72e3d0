"""Read an HDF5 dataset whose chunks are packed by LZ4, which h5py itself cannot decode."""

from itertools import product
from typing import Any

import h5py
import imagecodecs
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.lazy import Window

_LZ4 = 32004  # The number under which the HDF Group has registered the filter.


def read_box(dataset: Any, box: Window) -> Array:
    """Read a box of any dataset. Each slice has a start and a stop."""
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(number)[0] for number in range(plist.get_nfilters())]
    if _LZ4 not in filters:
        return dataset[box]
    # The chunks that the box touches are laid side by side, and the box is cut from those.
    sides = dataset.chunks
    starts = [range(s.start - s.start % n, s.stop, n) for s, n in zip(box, sides, strict=True)]
    counts = [len(each) for each in starts]
    chunks = np.empty(np.multiply(counts, sides), dataset.dtype)
    for place, corner in zip(np.ndindex(*counts), product(*starts), strict=True):
        first = np.multiply(place, sides)
        chunks[tuple(map(slice, first, first + sides))] = _chunk(dataset, corner, filters)
    pairs = zip(box, starts, strict=True)
    return chunks[tuple(slice(s.start - own.start, s.stop - own.start) for s, own in pairs)]


def _chunk(dataset: Any, corner: tuple[int, ...], filters: list[int]) -> Array:
    if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:  # It was never written.
        return dataset.fillvalue
    skipped, packed = dataset.id.read_direct_chunk(corner)
    for number, kind in reversed(list(enumerate(filters))):
        if skipped >> number & 1:  # An optional filter that gained nothing on this chunk.
            continue
        if kind == _LZ4:
            packed = imagecodecs.lz4h5_decode(packed)
        elif kind == h5py.h5z.FILTER_SHUFFLE:  # The first bytes of all values come first.
            packed = np.frombuffer(packed, np.uint8).reshape(dataset.dtype.itemsize, -1).T.tobytes()
        else:
            raise Refusal("unsupported_file", f"its HDF5 filter {kind} cannot be read beside LZ4")
    return np.frombuffer(packed, dataset.dtype).reshape(dataset.chunks)
