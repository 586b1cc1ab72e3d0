"""Read one 2D picture from a TIFF, PNG or JPEG file."""

from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np
import tifffile

from napari_dtgv.imaging.channels import Picture
from napari_dtgv.imaging.checks import Array, size

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class _Stack(ValueError):
    """A sound file that holds more than one plane."""


def read_picture(path: Path, z_stack: bool = False) -> Picture:
    """The format is taken from the file's first bytes, whatever its name says.

    With `z_stack`, a stack of grey planes is read too.
    """
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {str(error.strerror).lower()}.") from error
    try:
        if start in _TIFF:
            return _read_tiff(path, z_stack)
        if start == b"\x89PNG":  # Pillow would cut 16-bit colour down to 8 bits.
            return _interleaved(imagecodecs.png_decode(path.read_bytes()))
        if start[:2] == b"\xff\xd8":
            return _read_jpeg(path)
    except _Stack:
        raise
    except Exception as error:  # Each decoder has exceptions of its own.
        raise ValueError(f"Cannot read {path}: it is damaged or cut short ({error}).") from error
    found = "not a TIFF, PNG or JPEG file" if start else "empty"
    raise ValueError(f"Cannot read {path}: it is {found}.")


def _interleaved(data: Array) -> Picture:
    return Picture(data) if data.ndim == 2 else Picture(data, -1, data.shape[-1] in (2, 4))


def _read_jpeg(path: Path) -> Picture:
    mode = "L" if iio.immeta(path, plugin="pillow")["mode"] == "L" else "RGB"
    return _interleaved(iio.imread(path, plugin="pillow", index=0, mode=mode))


def _read_tiff(path: Path, z_stack: bool) -> Picture:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        sides = dict(zip(series.axes, series.shape, strict=True))
        axes = "".join(axis for axis, n in sides.items() if n > 1 or axis in "YX")
        if z_stack and axes[1:] == "YX" and axes[0] not in "CS":
            return Picture(np.squeeze(series.asarray()))
        if axes.replace("S", "C") not in ("YX", "YXC", "CYX") or len(sides) < series.ndim:
            raise _Stack(f"{path} is a stack of {size(series.shape)}: save one plane of it.")
        data = series.asarray().reshape([sides[axis] for axis in axes])
        if axes != "YX":
            extra = page.extrasamples[-1] if "S" in axes and page.extrasamples else None
            has_alpha = extra in (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
            return Picture(np.moveaxis(data, axes.replace("S", "C").index("C"), -1), -1, has_alpha)
        # ImageJ and OME use a colour table, or an inverted one, only for display.
        if file.is_imagej or file.is_ome:
            return Picture(data)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            return _through_palette(data, page.colormap)
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and data.dtype.kind in "bu":
            return Picture(~data if data.dtype == bool else 2**page.bitspersample - 1 - data)
        return Picture(data)


def _through_palette(indices: Array, palette: Array) -> Picture:
    # A palette has 16 bits a colour, but some writers fill only the lower 8.
    colours = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8).T
    if (colours == colours[:, :1]).all():
        colours = colours[:, 0]
    return _interleaved(colours[indices.astype(np.intp)])
