"""Digests by which a job knows its own result, and notices a source that has changed."""

import hashlib
from collections.abc import Generator, Iterable
from itertools import product
from pathlib import Path

from napari_dtgv.core.picture import Picture
from napari_dtgv.core.stack import Stack

_SIDE, _LENGTH = 2048, 16


def of_request(words: str, files: Iterable[Path] = ()) -> str:
    """With the size and the middle 8 MB of each file."""
    digest = hashlib.sha256(words.encode(errors="backslashreplace"))
    for path in filter(Path.is_file, files):
        with path.open("rb") as file:
            file.seek(max((length := path.stat().st_size) // 2 - 2**22, 0))
            digest.update(str(length).encode() + file.read(2**23))
    return digest.hexdigest()[:_LENGTH]


def of_content(picture: Picture) -> Generator[tuple[float, str], None, str]:
    """Of every pixel, and of what a PSF is made from. A file's date would change with each copy."""
    sizes = picture.voxel or picture.pixel_size_nm
    about = picture.axes, picture.data.shape, sizes, [*map(tuple, picture.optics)]
    digest, stack = hashlib.sha256(repr(about).encode()), Stack(picture.data, picture.channel_axis)
    corners = range(0, stack.rows, _SIDE), range(0, stack.columns, _SIDE)
    for index, top, left in product(stack.indices(), *corners):
        digest.update(stack.read(index, slice(top, top + _SIDE), slice(left, left + _SIDE)).data)
        yield 0, "Reading the image"
    return digest.hexdigest()[:_LENGTH]
