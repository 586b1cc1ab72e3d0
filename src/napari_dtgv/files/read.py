"""Read a picture from any of the formats."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_dtgv.files import ome_zarr, photos, tiff
from napari_dtgv.files.axes import named
from napari_dtgv.files.raw import LARGEST_EAGER, RawArray, lazy
from napari_dtgv.imaging.checks import size
from napari_dtgv.imaging.picture import Picture

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".npy", ".zarr")
ALPHA = "Alpha"
"""In a restored file that has no colour samples, the name of a channel that is alpha."""


def read_picture(path: Path, channel_axis: int | None = None) -> Picture:
    """The format is taken from the file's first bytes, whatever its name says.

    `channel_axis` is for a file that does not name its channels itself.
    """
    reader = reader_of(path)
    if reader is None:
        found = "empty" if not path.stat().st_size else "not a TIFF, PNG, JPEG, .npy or zarr image"
        raise ValueError(f"Cannot read {path}: it is {found}.")
    try:
        picture = reader(path)
    except Exception as error:  # Each decoder has exceptions of its own.
        own = isinstance(error, ValueError) and str(error).startswith("it ")
        cause = error if own else f"it is damaged or cut short ({error})"
        raise ValueError(f"Cannot read {path}: {cause}.") from error
    try:
        picture = _with_axes(picture, channel_axis)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}.") from None
    ours = picture.provenance is not None and picture.channel_names[-1:] == (ALPHA,)
    return replace(picture, has_alpha=picture.has_alpha or ours)


def reader_of(path: Path) -> Callable[[Path], Picture] | None:
    try:
        if ome_zarr.is_zarr(path):
            return ome_zarr.read
        with path.open("rb") as file:
            start = file.read(6)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {str(error.strerror).lower()}.") from error
    readers: dict[tuple[bytes, ...], Callable[[Path], Picture]] = {
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff.read,
        (b"\x89PNG",): photos.read_png,
        (b"\xff\xd8",): photos.read_jpeg,
        (b"\x93NUMPY",): _read_npy,
    }
    return next((reader for marks, reader in readers.items() if start.startswith(marks)), None)


def _read_npy(path: Path) -> Picture:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    raw = RawArray(
        path.resolve(),
        mapped.offset,
        mapped.shape,
        mapped.dtype,
        "F" if np.isfortran(mapped) else "C",
    )
    return Picture(raw[...] if mapped.nbytes <= LARGEST_EAGER else lazy(raw), "")


def _with_axes(picture: Picture, channel_axis: int | None) -> Picture:
    """Rows and columns are the last two axes that are not channels."""
    shape, axes = picture.data.shape, list(picture.axes or "Q" * picture.data.ndim)
    if picture.data.dtype.kind not in "biuf":
        raise ValueError(f"it holds {picture.data.dtype} values, and not real numbers")
    if channel_axis is not None and picture.channel_axis is None and len(shape) > 2:
        if not -len(shape) <= channel_axis < len(shape):
            raise ValueError(f"it has shape {size(shape)}, and so no axis {channel_axis}")
        axes[channel_axis] = "C"
    elif not picture.axes and len(shape) > 2 and shape[-1] in (3, 4):
        raise ValueError(
            f"it has shape {size(shape)}. If it is in colour, give the channel axis, -1"
        )
    plane = [n for n, axis in enumerate(axes) if axis not in "CS"][-2:]
    if len(plane) < 2 or 0 in shape:
        raise ValueError(f"it has shape {size(shape) or 'none'}, and so no plane")
    if "Y" in axes and "X" in axes:
        order = [n for n, axis in enumerate(axes) if axis not in "YXS"]
        order += [axes.index(axis) for axis in "YXS" if axis in axes]
        if [axes[n] for n in plane] != ["Y", "X"]:
            return replace(
                picture, data=picture.data.transpose(order), axes="".join(axes[n] for n in order)
            )
    else:
        axes = ["Q" if axis in "YX" else axis for axis in axes]
        axes[plane[0]], axes[plane[1]] = "Y", "X"
    return replace(picture, axes=named("".join(axes)))
