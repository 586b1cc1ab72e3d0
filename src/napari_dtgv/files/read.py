"""Read the images of a file, in any of the formats."""

import errno
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.core.checks import in_memory, size
from napari_dtgv.core.notices import Refusal, notice_of, warn
from napari_dtgv.core.picture import ALPHA, Picture
from napari_dtgv.files import numbered, ome_zarr, other_formats, photos, tiff
from napari_dtgv.files.axes import named
from napari_dtgv.files.lazy import LARGEST_EAGER, lazy
from napari_dtgv.files.raw import RawArray

_MRC = ".mrc", ".mrcs", ".rec", ".st"
SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".ome", ".nd2", ".czi", ".lif"),
    *(".ims", ".dv", ".r3d", *_MRC, ".png", ".jpg", ".jpeg", ".npy", ".zarr"),
)
FORMATS = "TIFF, ND2, CZI, LIF, Imaris, DeltaVision, MRC, zarr, PNG, JPEG or .npy"

_MARKED_BYTES = 212  # Each format's mark lies within so many bytes. The last is that of MRC.

# Programs say so in these words. softWoRx names its method Decon3d, and its results D3D.
_DECONVOLVED = re.compile(r"deconvol(ved|uted|ution)|decon ?3d|_d3d\b", re.IGNORECASE)
# A line with one of these speaks of a deconvolution that is off, or is yet to come.
_NOT_YET = re.compile(
    r"(\b(not?|non|un|without|before|pre|prior to|for|to be)[\W_]*)deconv"
    r"|deconv\w*([\W_]+\w+)?[\W_]+(off|no|none|false|disabled|0)\W*$",
    re.IGNORECASE,
)

_Images = list[Callable[[], Picture]]


class Source:
    """A file, and the images in it: its positions, scenes or series."""

    def __init__(self, path: Path, parts: Sequence[Path] = (), axis: str | None = None) -> None:
        """Open a file in the format that its first bytes show, whatever its name says.

        With `parts`, it is the one stack along `axis` that those files make, and `path` names it.
        """
        self.path = path
        self.fields: list[ome_zarr.Field] = []
        """The well and the field of each image, if the file is a plate."""
        if parts:
            self._images: _Images = [lambda: numbered.stacked(parts, axis, _first_image)]
            return
        reader = reader_of(path) or _last_resort(path)
        with _naming(path):
            self._images = reader(path)
            if not self._images:
                raise Refusal("unsupported_file", "it holds no image")
            if reader is ome_zarr.images:
                self.fields = ome_zarr.wells(path)

    def __len__(self) -> int:
        return len(self._images)

    def field(self, series: int) -> ome_zarr.Field | None:
        """Return the place of an image on its plate, if there is such an image on a plate."""
        return self.fields[series] if 0 <= series < len(self.fields) else None

    def title(self, series: int) -> str:
        """Name one of the images for a table: by the file, and by its series or its well."""
        if field := self.field(series):
            return f"{self.path} (series {series}, well {field.well}, field {field.name})"
        return f"{self.path} (series {series})" if series else str(self.path)

    def picture(self, series: int | None = None, channel_axis: int | None = None) -> Picture:
        """Return one of the images, whose pixels may still be in the file.

        Without `series` it is the first, with a warning if there are more.

        `channel_axis` is for a file that does not name its channels itself.
        """
        if series is None and len(self) > 1:
            warn(
                "several_images",
                f"{self.path} holds {len(self)} separate images. Only the first is read.",
                f"Choose one by its series, from 0 to {len(self) - 1}, or restore into a folder.",
            )
        series = 0 if series is None else series
        if (
            isinstance(series, bool)
            or not isinstance(series, int | np.integer)
            or not 0 <= series < len(self)
        ):
            known = f"from 0 to {len(self) - 1}" if len(self) > 1 else "0"
            finding = f"{self.path} has no series {series!r}: it must be {known}."
            raise Refusal("bad_argument", finding, path=self.path)
        with _naming(self.path):
            picture = _with_axes(self._images[series](), channel_axis)
        _warn_if_deconvolved(picture, self.path)
        ours = picture.provenance is not None and picture.channel_names[-1:] == (ALPHA,)
        return replace(
            picture.of_channels(range(picture.length("C"))),
            has_alpha=picture.has_alpha or ours,
            files=picture.files or (self.path.resolve(),),
        )


def _warn_if_deconvolved(picture: Picture, path: Path) -> None:
    """Warn where the notes of another program say that it deconvolved the image."""
    lines = re.split(r"[\r\n;\0]+", picture.notes)
    said = (each for each in lines if _DECONVOLVED.search(each) and not _NOT_YET.search(each))
    if picture.provenance is None and (line := next(said, None)):
        quoted = textwrap.shorten("".join(filter(str.isprintable, line)), 80, placeholder="…")
        warn(
            "already_deconvolved",
            f"The notes in {path.name} say that it was deconvolved already (“{quoted}”). Its blur "
            "and its noise are then no longer the microscope's.",
            "Use the raw image.",
        )


def _last_resort(path: Path) -> Callable[[Path], _Images]:
    """Return bioio's reader for a file in none of our formats, or raise an error that names it."""
    if not path.stat().st_size:
        raise _unreadable(path, "it is empty")
    if path.suffix.lower() in SUFFIXES:
        raise _unreadable(path, f"it is not a {FORMATS} image")
    if other_formats.bioio() is None:
        way = other_formats.THE_WAY
        raise _unreadable(path, f"it is not a {FORMATS} image. For another format, {way}")
    return other_formats.images


def read_picture(path: Path, channel_axis: int | None = None, series: int | None = None) -> Picture:
    return loaded(Source(path).picture(series, channel_axis), path)


def loaded(picture: Picture, path: Path) -> Picture:
    """Return the picture with its pixels read into memory, unless it is large."""
    with _naming(path):
        small = picture.data.nbytes <= LARGEST_EAGER
        return replace(picture, data=in_memory(picture.data)) if small else picture


def _first_image(path: Path) -> Picture:
    return Source(path).picture()


def is_image(path: Path) -> bool:
    """Tell from the extension whether this is an image that we read. The file is not opened."""
    suffix = path.suffix.lower()
    is_known = suffix in SUFFIXES or other_formats.has_reader(suffix)
    return is_known and not path.name.startswith(".") and not is_folder(path)


def why_no_image(path: Path) -> str:
    """Say why a file in a folder is not taken for an image."""
    if path.name.startswith("."):
        return "it is hidden"
    if path.suffix.lower() in other_formats.SUFFIXES:
        return f"to read it, {other_formats.THE_WAY}"
    return f"it is no {FORMATS} by name"


def is_folder(path: Path) -> bool:
    return path.is_dir() and not ome_zarr.is_zarr(path)


def planes_in(folder: Path) -> list[Path]:
    """Return the numbered files that a folder stands for, as one stack."""
    found = [each for each in folder.iterdir() if is_image(each) and each.suffix.lower() != ".ome"]
    planes = sorted(each for each in found if "_restored." not in each.name)
    if not planes:
        raise Refusal("no_image", f"There is no {FORMATS} image in {folder}.")
    if planes[1:] and not numbered.numbers_of(planes):
        raise Refusal(
            "no_image",
            f"The images in {folder} are not one stack, since their names differ in more than one "
            "number: name the files of the stack.",
        )
    return planes


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each decoder has exceptions of its own.
        if isinstance(error, Refusal) and error.path:  # One of several files, which it names.
            raise
        raise _unreadable(path, _cause_of(error)) from error


def _cause_of(error: Exception) -> object:
    """Say why a file could not be read. Only what is not the machine's fault is damage."""
    if notice_of(error).kind == "unsupported_file":
        return error
    cause: BaseException | None = error
    while cause:  # A decoder may wrap the error in one of its own.
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None) == errno.ENOMEM:
            return "it needs more memory than is free"
        if isinstance(cause, ImportError):
            return f"a module that it needs is missing or broken ({cause})"
        if isinstance(cause, NotImplementedError):
            return f"it uses a part of its format that is not read ({cause})"
        if isinstance(cause, PermissionError):
            return str(cause.strerror or cause).lower()
        cause = cause.__cause__
    return f"it is damaged or cut short ({str(error) or repr(error)})"


def _unreadable(path: Path, cause: object) -> Refusal:
    return Refusal("unreadable_file", f"Cannot read {path}: {cause}.", path=path)


def reader_of(path: Path) -> Callable[[Path], _Images] | None:
    try:
        if ome_zarr.is_zarr(path):
            return ome_zarr.images
        if path.is_dir():  # Windows would only say that permission is denied.
            raise _unreadable(path, "it is a directory")
        with path.open("rb") as file:
            start = file.read(_MARKED_BYTES)
    except OSError as error:
        raise _unreadable(path, str(error.strerror).lower()) from error
    if start and path.suffix.lower() in other_formats.SUFFIXES:
        return other_formats.images
    # The marks, by the byte at which they stand. An MRC file begins with its width, which may
    # happen to be Leica's mark, so that comes last.
    marked: dict[tuple[int, tuple[bytes, ...]], Callable[[Path], _Images] | None] = {
        (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")): tiff.images,
        (0, (b"\xda\xce\xbe\x0a",)): _vendor("nikon"),
        (0, (b"ZISRAWFILE",)): _vendor("zeiss"),
        (0, (b"\x89HDF",)): _vendor("imaris"),
        (0, (b"\x89PNG",)): _single(photos.read_png),
        (0, (b"\xff\xd8",)): _single(photos.read_jpeg),
        (0, (b"\x93NUMPY",)): _single(_read_npy),
        (208, (b"MAP ", b"MAP\0")): _vendor("mrc2014"),
        (96, (b"\xa0\xc0", b"\xc0\xa0")): _vendor("deltavision"),
        (0, (b"p\0\0\0",)): None if path.suffix.lower() in _MRC else _vendor("leica"),
    }
    # A companion begins like any XML, the oldest ND2 like any JPEG 2000. An old MRC has no mark.
    by_name = {".ome": tiff.companion_images, ".nd2": _vendor("nikon")}
    by_name |= dict.fromkeys(_MRC, _vendor("mrc2014"))
    by_mark = (reader for (at, marks), reader in marked.items() if start.startswith(marks, at))
    return next(by_mark, None) or (by_name.get(path.suffix.lower()) if start else None)


def _vendor(name: str) -> Callable[[Path], _Images]:
    """Make the reader of a vendor's format.

    It is imported only on use, since its library is slow to load.
    """
    return lambda path: import_module(f"napari_dtgv.files.vendors.{name}").images(path)


def _single(read: Callable[[Path], Picture]) -> Callable[[Path], _Images]:
    return lambda path: [lambda: read(path)]


def _read_npy(path: Path) -> Picture:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    order: Any = "F" if np.isfortran(mapped) else "C"
    raw = RawArray(path.resolve(), mapped.offset, mapped.shape, mapped.dtype, order)
    return Picture(raw[...] if mapped.nbytes <= LARGEST_EAGER else lazy(raw), "")


def _with_axes(picture: Picture, channel_axis: int | None) -> Picture:
    """Give every axis a letter.

    The rows and the columns are the last two axes that are not channels.
    """
    shape, axes = picture.data.shape, list(picture.axes or "Q" * picture.data.ndim)
    if picture.data.dtype.kind not in "biuf":
        raise Refusal(
            "unsupported_file", f"it holds {picture.data.dtype} values, and not real numbers"
        )
    if channel_axis is not None and picture.channel_axis is None and len(shape) > 2:
        if not -len(shape) <= channel_axis < len(shape):
            raise Refusal(
                "unsupported_file", f"it has shape {size(shape)}, and so no axis {channel_axis}"
            )
        axes[channel_axis] = "C"
    elif not picture.axes and len(shape) > 2 and shape[-1] in (3, 4):
        raise Refusal(
            "unsupported_file",
            f"it has shape {size(shape)}. If it is in colour, give the channel axis, -1",
        )
    plane = [n for n, axis in enumerate(axes) if axis not in "CS"][-2:]
    if len(plane) < 2 or 0 in shape:
        raise Refusal("unsupported_file", f"it has shape {size(shape) or 'none'}, and so no plane")
    if "".join(axes) == picture.axes or {"Y", "X"} <= {*axes}:
        return _with_plane(replace(picture, axes=named("".join(axes))))
    axes = ["Q" if axis in "YX" else axis for axis in axes]
    axes[plane[0]], axes[plane[1]] = "Y", "X"
    return replace(picture, axes=named("".join(axes)))


def _with_plane(picture: Picture) -> Picture:
    """Move the plane's axes to the end.

    They are y and x, or in a scan of one line, that line and z or time.

    A volume that was scanned in x and z keeps those planes, along which its noise runs.
    """
    in_turn = "TYZX" if picture.plane == "ZX" else "TZYX"
    long = [axis for axis in in_turn if picture.length(axis) > 1]
    plane = long[-2:] if long[1:] else [axis for axis in "TZYX" if axis in picture.axes][-2:]
    if flat := {*picture.axes} & {"Y", "X"} - {*plane, *long}:
        key = tuple(0 if axis in flat else slice(None) for axis in picture.axes)
        axes = "".join(axis for axis in picture.axes if axis not in flat)
        picture = replace(picture, data=picture.data[key], axes=axes)
    if picture.plane == "".join(plane):
        return picture
    order = [axis for axis in picture.axes if axis not in (*plane, "S")] + plane
    order += "S" * ("S" in picture.axes)
    data = picture.data.transpose(list(map(picture.axes.index, order)))
    return replace(picture, data=data, axes="".join(order))
