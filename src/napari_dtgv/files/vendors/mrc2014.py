"""Read MRC as electron microscopes and their programs write it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import spacing, squeezed, with_steps
from napari_dtgv.files.lazy import lazy
from napari_dtgv.files.raw import RawArray

# IMOD marks its files by the word at this byte. Bit 0 of the next word says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_KIND_OFFSET, _TILT_SERIES = 160, 1  # IMOD says at this byte what kind of data the file holds.
_SERIES_SUFFIXES = ".st", ".ali", ".mrcs"


def images(path: Path) -> list[Callable[[], Picture]]:
    with warnings.catch_warnings():  # Files from before 2014 lack some marks, and are sound.
        warnings.filterwarnings("ignore", module="mrcfile")
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape = mrcfile.utils.data_shape_from_header(header)
    pixels = RawArray(path.resolve(), header.nbytes + int(header.nsymbt), shape, _dtype(header))
    pixels.check_length()
    labels = b"\n".join(header.label).decode("latin-1")
    picture = squeezed(Picture(lazy(pixels), "TZYX"[-len(shape) :], notes=labels))
    return [lambda: with_steps(picture, _steps(header, _is_volume(header, path)))]


def _dtype(header: Any) -> np.dtype:
    """Return the type of the pixels.

    Before 2014 programs disagreed on whether integers have a sign. They have none where IMOD's
    flag says so, or where the header's greatest value would not fit otherwise.
    """
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype.kind != "i":
        return dtype
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, _IMOD_OFFSET)
    is_flagged = dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1
    is_too_high = header.dmin >= 0 and header.dmax > np.iinfo(dtype).max
    return np.dtype(dtype.str.replace("i", "u")) if is_flagged or is_too_high else dtype


def _is_volume(header: Any, path: Path) -> bool:
    """Tell a volume from separate images, such as a tilt series, which have no z step.

    The space group 0 marks separate images, but RELION and the programs before 2014 give it to
    volumes too. Those sample their cell once for each section, and record no tilt angles.
    """
    (kind,) = np.frombuffer(header.tobytes(), header.nx.dtype.str[0] + "i2", 1, _KIND_OFFSET)
    is_series = path.suffix.lower() in _SERIES_SUFFIXES or header.nsymbt or kind == _TILT_SERIES
    return bool(header.ispg or (header.mz == header.nz and not is_series))


def _steps(header: Any, is_volume: bool) -> dict[str, Spacing | None]:
    """Return the steps along the columns, the rows and the sections, whichever axis each is."""
    counts = header.mx, header.my, header.mz
    sizes = [side / (int(n) or np.inf) for side, n in zip(header.cella.item(), counts, strict=True)]
    order = [int(each) - 1 for each in (header.mapc, header.mapr, header.maps)]
    sizes = [sizes[n] for n in order] if sorted(order) == [0, 1, 2] else sizes
    axes = "XYZ" if is_volume else "XY"
    return {axis: spacing(f"{size:.7g}", "Å") for axis, size in zip(axes, sizes, strict=False)}
