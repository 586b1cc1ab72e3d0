"""Digests by which a job knows its own result, and notices a source that has changed."""

import hashlib
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack

# Stored results hold these digests, so none of the three numbers may change.
_SIDE = 2048  # A plane is read in squares of this side.
_LENGTH = 16  # The hexadecimal digits that are kept of a digest.
_SAMPLED_BYTES = 2**23


def of_request(words: str, files: Iterable[Path] = ()) -> str:
    """Return a digest of the words, and of the size and the middle 8 MB of each file."""
    digest = hashlib.sha256(words.encode(errors="backslashreplace"))
    for path in filter(Path.is_file, files):
        length = path.stat().st_size
        with path.open("rb") as file:
            file.seek(max(length // 2 - _SAMPLED_BYTES // 2, 0))
            digest.update(str(length).encode() + file.read(_SAMPLED_BYTES))
    return digest.hexdigest()[:_LENGTH]


def of_content(picture: Picture) -> Work[str]:
    """Return a digest of every pixel, and of the metadata that a PSF is made from.

    A file's date would be quicker to read, but it changes with each copy.
    """
    sizes = picture.voxel or picture.pixel_size_nm
    # Stored digests hold a modality as its kind of PSF, such as "confocal" for a spinning disk.
    optics = [(*each[:-1], each.modality and each.psf_kind) for each in picture.optics]
    about = picture.axes, picture.data.shape, sizes, optics
    digest, stack = hashlib.sha256(repr(about).encode()), Stack(picture.data, picture.channel_axis)
    corners = range(0, stack.rows, _SIDE), range(0, stack.columns, _SIDE)
    for index, top, left in product(stack.indices(), *corners):
        digest.update(stack.read(index, slice(top, top + _SIDE), slice(left, left + _SIDE)).data)
        yield Progress("Reading the image")
    return digest.hexdigest()[:_LENGTH]
