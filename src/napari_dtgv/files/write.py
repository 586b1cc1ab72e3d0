"""Write a picture piece by piece, and never over an input."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.limits import check_disk
from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.picture import ALPHA, NANOMETRES, Picture
from napari_dtgv.files import ome_zarr_writer, photos
from napari_dtgv.files.in_use import check_unread, identity, patiently, reading
from napari_dtgv.files.ome_zarr import is_zarr
from napari_dtgv.files.replacing import check_absent, hidden, written_whole
from napari_dtgv.files.tiff import writer as tiff_writer

DTYPES = ("float32", "uint8", "uint16", "uint32", "int8", "int16", "int32")

_TIFF, _ZARR = (".tif", ".tiff"), ".zarr"
_PHOTOS = {".png": photos.write_png, ".jpg": photos.write_jpeg, ".jpeg": photos.write_jpeg}
SUFFIXES = (*_TIFF, _ZARR, *_PHOTOS)


class InputFiles:
    """Files and folders that are never overwritten. Many cost no more to check against than one."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._real = {each.resolve() for each in paths if each.exists()}
        self._folders = {folder for each in self._real for folder in each.parents}
        self._links = set(map(identity, self._real))

    def check(self, path: Path) -> None:
        real = path.resolve()
        nested = real in self._folders or not self._real.isdisjoint([real, *real.parents])
        if nested or (path.exists() and identity(path) in self._links):
            raise Refusal(
                "cannot_write",
                f"{path} is an input, and is never overwritten: choose another output.",
            )


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, a path that should not be written."""
    if not path.parent.is_dir():
        raise Refusal("cannot_write", f"There is no folder {path.parent} to write {path.name} in.")
    InputFiles(inputs).check(path)
    if path.is_dir() and not (is_zarr(path) and path.suffix.lower() == _ZARR):
        raise Refusal("cannot_write", f"{path} is a folder: give the name of a file.")
    check_absent(path, overwrite)
    check_unread(path)


class Target:
    """A file that takes the place of an array of the shape of `like.light`, while it is `opened`.

    It has the axes and the metadata of `like`, and its alpha.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self, path: Path, like: Picture, stored: str | None = None, overwrite: bool = True
    ) -> None:
        self.path, self.shape, self._like = path, tuple(like.light.shape), like
        self._overwrite = overwrite
        self._suffix = path.suffix.lower()
        self._lacking = "".join(axis for axis in "YX" if axis not in like.axes)
        if self._suffix not in SUFFIXES:
            raise Refusal(
                "cannot_write",
                f"Cannot write {path}: its name must end in .tif, .zarr, .png or .jpg.",
            )
        if stored not in (None, *DTYPES):
            raise Refusal(
                "cannot_write", f"dtype must be one of {', '.join(DTYPES)}, not {stored!r}."
            )
        self._stored = np.dtype(
            stored or (like.data.dtype.name if self._suffix in _PHOTOS else "f4")
        )
        if self._suffix in _PHOTOS:
            self._check_photo()
        with_levels = 4 / 3 if self._suffix == _ZARR else 1
        self.bytes = with_levels * math.prod(like.data.shape) * self._stored.itemsize
        # What an earlier run left is either gone on with or removed.
        partial = hidden(path, "partial")
        self.bytes -= sum(
            each.stat().st_size for each in (partial, *partial.rglob("*")) if each.is_file()
        )
        check_disk(self.bytes, path.parent)
        self._array: Any = None
        self._order = like.axes
        self.clipped = 0
        """How many values did not fit the type."""
        self.checksum = 0
        """The checksum of all the pieces so far, in their order."""

    def _check_photo(self) -> None:
        like, is_png = self._like, self._suffix == ".png"
        channels = 1 if like.channel_axis is None else self.shape[like.channel_axis]
        fits = (
            self._stored.char in "BH" if is_png else self._stored.char == "B" and not like.has_alpha
        )
        if not fits or channels not in (1, 3) or set(like.axes) - set("YXCS") or len(like.axes) > 3:
            raise Refusal(
                "cannot_write",
                f"A {self._suffix} file cannot hold this {self._stored} image: write a .tif.",
            )

    @contextmanager
    def opened(
        self, provenance: Callable[[], str | None] = lambda: None, resumed: bool = False
    ) -> Iterator[None]:
        """Let the file be filled, and complete it if the block ends without an error.

        `provenance` is asked for the file's JSON again at the end, since by then a run may have
        given more warnings.
        """
        like = self._described(provenance())
        with written_whole(self.path, resumed, self._overwrite) as partial:
            if self._suffix in _PHOTOS:
                self._order = "YX" + like.axes.replace("Y", "").replace("X", "")
                self._array = np.empty(list(map(like.length, self._order)), self._stored)
            elif not resumed:
                create = self._writer.create
                self._array, self._order = patiently(lambda: create(partial, like, self._stored))
                self.checksum = 0
            with reading([partial]):
                yield
            self._warn_of_losses()
            patiently(lambda: self._complete(partial, self._described(provenance())))

    def _complete(self, partial: Path, like: Picture) -> None:
        if self._suffix in _PHOTOS:
            _PHOTOS[self._suffix](partial, self._array, like)
        elif self._suffix == _ZARR:
            ome_zarr_writer.complete(partial, like)
        else:
            tiff_writer.complete(partial, f"{self.path.name} {self.checksum}", like.provenance)

    def _warn_of_losses(self) -> None:
        if self.clipped:
            warn("clipped", f"{self.clipped} values did not fit {self._stored}, and were clipped.")
        if self._suffix in (".jpg", ".jpeg"):
            remedy = "Write a .tif for an image that you will measure."
            warn("lossy_format", "JPEG adds artefacts of its own.", remedy)

    def reopen(self, keys: Iterable[Any]) -> None:
        """Take up the file that an earlier run began, and the checksum of those pieces in it."""
        partial, like = hidden(self.path, "partial"), self._described(None)
        check_unread(partial)
        self._array, self._order = self._writer.reopen(partial, like, self._stored)
        for key in keys:
            self._count(self._array[self._in_file(self._slices(key))])

    @property
    def _writer(self) -> Any:
        return ome_zarr_writer if self._suffix == _ZARR else tiff_writer

    def _described(self, provenance: str | None) -> Picture:
        """Describe the picture as the formats want it: with rows and columns, and each unit on an
        axis that it suits.
        """
        like = self._like
        if like.has_alpha and (self._suffix == _ZARR or "S" not in like.axes):
            count = like.data.shape[like.channel_axis] - 1
            names = [*like.channel_names, *[""] * count][:count]
            like = replace(like, channel_names=(*names, ALPHA))
        return replace(
            like,
            data=like.data[(None,) * len(self._lacking)] if self._lacking else like.data,
            axes=self._lacking + like.axes,
            spacing={
                axis: step
                for axis, step in like.spacing.items()
                if axis in "TZYX" and (not step.unit or (axis == "T") != (step.unit in NANOMETRES))
            },
            provenance=provenance,
        )

    def __setitem__(self, key: Any, values: Array) -> None:
        """Write a piece.

        `key` is Ellipsis, or has an integer or a slice for each axis and takes all channels.
        """
        like, whole = self._like, self._slices(key)
        values = values.reshape([len(range(n)[s]) for s, n in zip(whole, self.shape, strict=True)])
        if like.has_alpha:
            values = replace(like, data=like.data[whole]).with_light(values).data
        axes = list(map((self._lacking + like.axes).index, self._order))
        values = self._converted(values)[(None,) * len(self._lacking)].transpose(axes)
        patiently(lambda: self._array.__setitem__(self._in_file(whole), values))
        self._count(values)

    def _slices(self, key: Any) -> tuple[slice, ...]:
        key = [slice(None)] * len(self.shape) if key is Ellipsis else key
        return tuple(each if isinstance(each, slice) else slice(each, each + 1) for each in key)

    def _in_file(self, slices: tuple[slice, ...]) -> tuple[slice, ...]:
        own = dict(zip(self._like.axes, slices, strict=True))
        return tuple(own.get(axis, slice(None)) for axis in self._order)

    def _count(self, values: Array) -> None:
        self.checksum = zlib.crc32(np.ascontiguousarray(values).data, self.checksum)

    def _converted(self, values: Array) -> Array:
        if self._stored.kind == "f":
            return values.astype(self._stored, copy=False)
        whole, limits = np.rint(values, dtype=float), np.iinfo(self._stored)
        fitted = np.nan_to_num(whole).clip(limits.min, limits.max)
        self.clipped += int(np.count_nonzero(fitted != whole))
        return fitted.astype(self._stored)


def write_picture(
    path: Path, light: Array, like: Picture, provenance: str | None = None, overwrite: bool = True
) -> None:
    """Write a whole image at once, with the axes and the metadata of `like`."""
    target = Target(path, like, overwrite=overwrite)
    with target.opened(lambda: provenance):
        target[...] = light
