"""Write a picture piece by piece, so that no file is lost or left half written."""

import math
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.files import ome_zarr, photos, tiff
from napari_dtgv.files.read import ALPHA
from napari_dtgv.imaging.checks import Array, warn
from napari_dtgv.imaging.limits import check_disk
from napari_dtgv.imaging.picture import Picture

DTYPES = ("float32", "uint8", "uint16", "uint32", "int8", "int16", "int32")

_TIFF, _ZARR = (".tif", ".tiff"), ".zarr"
_PHOTOS = {".png": photos.write_png, ".jpg": photos.write_jpeg, ".jpeg": photos.write_jpeg}
SUFFIXES = (*_TIFF, _ZARR, *_PHOTOS)


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, a path that should not be written."""
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write {path.name} in.")
    real = path.resolve()
    for each in (each.resolve() for each in inputs if each.exists()):
        nested = each.is_relative_to(real) or real.is_relative_to(each)
        if nested or (path.exists() and path.samefile(each)):
            raise ValueError(
                f"{path} is an input, and is never overwritten: choose another output."
            )
    if path.is_dir() and not (ome_zarr.is_zarr(path) and path.suffix.lower() == _ZARR):
        raise ValueError(f"{path} is a folder: give the name of a file.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: choose another output, or pass --overwrite.")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """A hidden name to write under. Only what is complete gets the name `path`."""
    partial, old = (path.with_name(f".{path.name[-200:]}.{end}") for end in ("partial", "old"))
    try:
        _remove(partial)  # A run that was killed may have left one.
        yield partial
        if path.is_dir() or (partial.is_dir() and path.exists()):
            _remove(old)
            path.rename(old)
        partial.replace(path)
        _remove(old)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {str(error.strerror or error).lower()}.") from error
    finally:
        _remove(partial)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class Target:
    """A file that takes the place of an array of the shape of `like.light`, while it is `opened`.

    It has the axes and the metadata of `like`, and its alpha.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, path: Path, like: Picture, stored: str | None = None) -> None:
        self.path, self.shape, self._like = path, tuple(like.light.shape), like
        self._suffix = path.suffix.lower()
        if self._suffix not in SUFFIXES:
            raise ValueError(
                f"Cannot write {path}: its name must end in .tif, .zarr, .png or .jpg."
            )
        if stored not in (None, *DTYPES):
            raise ValueError(f"dtype must be one of {', '.join(DTYPES)}, not {stored!r}.")
        self._stored = np.dtype(
            stored or (like.data.dtype.name if self._suffix in _PHOTOS else "f4")
        )
        if self._suffix in _PHOTOS:
            self._check_photo()
        self.bytes = (
            math.prod(like.data.shape)
            * self._stored.itemsize
            * (4 / 3 if self._suffix == _ZARR else 1)
        )
        check_disk(self.bytes, path.parent)
        self._array: Any = None
        self._order, self._clipped = like.axes, 0

    def _check_photo(self) -> None:
        like, is_png = self._like, self._suffix == ".png"
        channels = 1 if like.channel_axis is None else self.shape[like.channel_axis]
        fits = (
            self._stored.char in "BH" if is_png else self._stored.char == "B" and not like.has_alpha
        )
        if not fits or channels not in (1, 3) or set(like.axes) - set("YXCS") or len(like.axes) > 3:
            raise ValueError(
                f"A {self._suffix} file cannot hold this {self._stored} image: write a .tif."
            )

    @contextmanager
    def opened(self, provenance: str | None) -> Iterator[None]:
        like = replace(self._like, provenance=provenance)
        if like.has_alpha and (self._suffix == _ZARR or "S" not in like.axes):
            count = like.data.shape[like.channel_axis] - 1
            names = [*like.channel_names, *[""] * count][:count]
            like = replace(like, channel_names=(*names, ALPHA))
        with written_whole(self.path) as partial:
            if self._suffix in _PHOTOS:
                self._order = "YX" + like.axes.replace("Y", "").replace("X", "")
                shape = [like.data.shape[like.axes.index(axis)] for axis in self._order]
                self._array = np.empty(shape, self._stored)
            else:
                create = ome_zarr.create if self._suffix == _ZARR else tiff.create
                self._array, self._order = create(partial, like, self._stored)
            yield
            if self._suffix in _PHOTOS:
                _PHOTOS[self._suffix](partial, self._array, provenance)
            elif self._suffix == _ZARR:
                ome_zarr.complete(partial, like)
        if self._clipped:
            warn(f"{self._clipped} values did not fit {self._stored}, and were clipped.")
        if self._suffix in (".jpg", ".jpeg"):
            warn("JPEG adds artefacts of its own: write a .tif for an image that you will measure.")

    def __setitem__(self, key: Any, values: Array) -> None:
        """`key` is Ellipsis, or has an integer or a slice for each axis and takes all channels."""
        like = self._like
        key = [slice(None)] * len(self.shape) if key is Ellipsis else key
        whole = tuple(each if isinstance(each, slice) else slice(each, each + 1) for each in key)
        values = values.reshape([len(range(n)[s]) for s, n in zip(whole, self.shape, strict=True)])
        if like.has_alpha:
            values = replace(like, data=like.data[whole]).with_light(values).data
        axes = [like.axes.index(axis) for axis in self._order]
        self._array[tuple(whole[axis] for axis in axes)] = self._converted(values).transpose(axes)

    def _converted(self, values: Array) -> Array:
        if self._stored.kind == "f":
            return values.astype(self._stored, copy=False)
        whole, limits = np.rint(values, dtype=float), np.iinfo(self._stored)
        fitted = np.nan_to_num(whole).clip(limits.min, limits.max)
        self._clipped += int(np.count_nonzero(fitted != whole))
        return fitted.astype(self._stored)


def write_picture(path: Path, light: Array, like: Picture, provenance: str | None = None) -> None:
    """All at once."""
    target = Target(path, like)
    with target.opened(provenance):
        target[...] = light
