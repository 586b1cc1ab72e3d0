"""Write one 2D picture, so that no file is lost or left half written."""

import uuid
from collections.abc import Iterable
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np
import tifffile

from napari_dtgv.imaging.channels import Picture
from napari_dtgv.imaging.checks import Array, warn

_TIFF, _PNG, _JPEG = (".tif", ".tiff"), (".png",), (".jpg", ".jpeg")


def check_output(path: Path, like: Picture, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, a path that `write_picture` could not or should not use."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder: give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write {path.name} in.")
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise ValueError(f"{path} is an input, and is never overwritten: choose another output.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: choose another output, or pass --overwrite.")
    suffix, dtype = path.suffix.lower(), like.data.dtype
    if suffix not in _TIFF + _PNG + _JPEG:
        raise ValueError(f"Cannot write {path}: its name must end in .tif, .png or .jpg.")
    channels = 1 if like.channel_axis is None else like.light.shape[-1]
    fits = dtype == np.uint8 and not like.has_alpha if suffix in _JPEG else dtype.char in "BH"
    if suffix not in _TIFF and not (fits and channels in (1, 3)):
        raise ValueError(f"A {suffix} file cannot hold this {dtype} image: write a .tif instead.")


def write_picture(path: Path, light: Array, like: Picture) -> None:
    """Write `light` with the layout and alpha of `like`: TIFF as float32, the rest in its type."""
    data, suffix = like.with_light(light).data, path.suffix.lower()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if suffix in _TIFF:
            _write_tiff(partial, data, like)
        elif suffix in _PNG:
            partial.write_bytes(imagecodecs.png_encode(_rounded(data, like.data.dtype)))
        else:
            warn("JPEG adds artefacts of its own: write a .tif for an image that you will measure.")
            iio.imwrite(partial, _rounded(data, like.data.dtype), extension=".jpg", quality=98)
        partial.replace(path)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {str(error.strerror).lower()}.") from error
    finally:
        partial.unlink(missing_ok=True)


def _write_tiff(path: Path, data: Array, like: Picture) -> None:
    if like.channel_axis is None:
        tifffile.imwrite(path, data)
        return
    colours = data.shape[-1] - like.has_alpha
    unnamed = 0 if colours == 3 else colours - 1
    tifffile.imwrite(
        path,
        data,
        photometric="rgb" if colours == 3 else "minisblack",
        planarconfig="contig",
        extrasamples=["unspecified"] * unnamed + ["unassalpha"] * like.has_alpha,
    )


def _rounded(data: Array, dtype: np.dtype) -> Array:
    whole, top = np.rint(data), np.iinfo(dtype).max
    if clipped := np.count_nonzero((whole < 0) | (whole > top)):
        warn(f"{clipped} values lie outside 0 to {top} and were clipped: a .tif would keep them.")
    return np.ascontiguousarray(whole.clip(0, top), dtype)
