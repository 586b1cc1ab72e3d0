"""The subblocks of a CZI file, through either interface of czifile.

Python 3.11 gets the czifile of 2019, which knows no Zstandard, and later Pythons get today's.
"""

from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal

_JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 1, 2, 4, 5, 6


class Block(NamedTuple):
    """A box of pixels. Its axes are czifile's, with S for the colours."""

    start: dict[str, int]
    shape: dict[str, int]
    """The length of each axis as it is stored."""
    zoom: float
    """The block's pixels per pixel of the image, along a row.

    A level of the pyramid has less than 1.
    """
    scene: int
    tile: int
    dtype: np.dtype
    entry: Any

    def segment(self, file: Any) -> Any:
        old = hasattr(self.entry, "data_segment")
        return self.entry.data_segment() if old else self.entry.read_segment_data(file)

    def pixels(self, file: Any) -> Array:
        """Decode the block's pixels. Colours are in the order red, green, blue."""
        segment, shape = self.segment(file), tuple(self.shape.values())
        if not hasattr(self.entry, "data_segment"):
            return segment.data().reshape(shape)
        raw, compression = segment.data(raw=True), self.entry.compression
        if compression in (_JPEG, _JPEG_XR):
            decode = imagecodecs.jpeg8_decode if compression == _JPEG else imagecodecs.jpegxr_decode
            return decode(raw).reshape(shape)
        count = int(np.prod(shape))
        stored = _unpacked(raw, compression, count * self.dtype.itemsize)
        values = np.frombuffer(stored, self.dtype, count).reshape(shape)
        return values[..., [2, 1, 0, 3][: shape[-1]]] if shape[-1] > 1 else values


def blocks_of(file: Any) -> list[Block]:
    """List the subblocks that lie in this file."""
    blocks = []
    for entry in file.subblock_directory:
        if entry.file_part not in (0, file.header.file_part):
            continue
        old = hasattr(entry, "data_segment")
        axes = entry.axes.replace("S", "#").replace("0", "S") if old else entry.dims
        start, full, shape = (
            dict(zip(axes, each, strict=True))
            for each in (entry.start, entry.shape, entry.stored_shape)
        )
        scene = start.pop("#", -1) if old else entry.scene_index
        shape.pop("#", None)
        zoom, tile = shape["X"] / full["X"], entry.mosaic_index or 0
        blocks.append(Block(start, shape, zoom, scene, tile, np.dtype(entry.dtype).base, entry))
    return blocks


def _unpacked(raw: bytes, compression: int, length: int) -> Any:
    if compression == _LZW:
        return imagecodecs.lzw_decode(raw, out=length)
    if compression == _ZSTD:
        return imagecodecs.zstd_decode(raw, out=length)
    if compression == _ZSTD_WITH_HEADER:
        header = raw[: raw[0]]
        values = np.frombuffer(imagecodecs.zstd_decode(raw[raw[0] :], out=length), np.uint8)
        # This header says that all the low bytes come before all the high ones.
        return values.reshape(2, -1).T.tobytes() if header == b"\3\1\1" else values
    if compression and len(raw) != length:
        raise Refusal(
            "unsupported_file",
            f"its compression, number {compression}, is not one that can be read",
        )
    return raw
