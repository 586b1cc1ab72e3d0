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


def images(path: Path) -> list[Callable[[], Picture]]:
    with warnings.catch_warnings():  # Files from before 2014 lack some marks, and are sound.
        warnings.filterwarnings("ignore", module="mrcfile")
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape = mrcfile.utils.data_shape_from_header(header)
    pixels = RawArray(path.resolve(), header.nbytes + int(header.nsymbt), shape, _dtype(header))
    pixels.check_length()
    picture = squeezed(Picture(lazy(pixels), "TZYX"[-len(shape) :]))
    return [lambda: with_steps(picture, _steps(header))]


def _dtype(header: Any) -> np.dtype:
    dtype = mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, _IMOD_OFFSET)
    is_unsigned = dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1
    return np.dtype(np.uint8) if is_unsigned else dtype


def _steps(header: Any) -> dict[str, Spacing | None]:
    """Return the steps along the columns, the rows and the sections, whichever axis each is."""
    counts = header.mx, header.my, header.mz
    sizes = [side / (int(n) or np.inf) for side, n in zip(header.cella.item(), counts, strict=True)]
    order = [int(each) - 1 for each in (header.mapc, header.mapr, header.maps)]
    sizes = [sizes[n] for n in order] if sorted(order) == [0, 1, 2] else sizes
    # The space group 0 marks separate images, such as a tilt series, which have no z step.
    axes = "XYZ" if header.ispg else "XY"
    return {axis: spacing(f"{size:.7g}", "Å") for axis, size in zip(axes, sizes, strict=False)}
