"""What TIFF's own tags mean: colour tables and the resolution."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import NANOMETRES, Picture
from napari_dtgv.files.axes import hex_colour, spacing, with_steps

_USUAL_DPI = np.array([72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200])
# No screen has more dots per inch than the first, and no scanner more than the second.
_FINEST_SCREEN_DPI, _FINEST_SCANNER_DPI = 1500, 19200
# A pixel wider than 50 µm is a screen's, unless someone has calibrated the image in ImageJ.
_FEWEST_DOTS_PER_CM = 200


def as_seen(picture: Picture, page: Any) -> Picture:
    """Apply a palette's colours.

    A colour table that only tints measurements leaves them as they are.
    """
    data = picture.data
    if page.samplesperpixel > 1:
        return picture
    if page.photometric == PHOTOMETRIC.MINISWHITE and data.dtype.kind in "bu":
        return replace(
            picture, data=~data if data.dtype == bool else 2**page.bitspersample - 1 - data
        )
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return picture
    # A palette has 16 bits a colour, but some writers fill only the lower 8.
    palette = (page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).astype(np.uint8)
    if _is_ramp(palette):
        return replace(picture, channel_colours=(hex_colour(*palette[:, -1]),))
    if page.bitspersample > 8:
        return picture
    if (palette == palette[0]).all():
        return replace(picture, data=looked_up(palette[0], data))
    colours = np.stack([looked_up(each, data) for each in palette], axis=-1)
    return replace(picture, data=colours, axes=picture.axes + "S")


def _is_ramp(palette: Array) -> bool:
    """Tell whether a palette runs straight from black to one colour.

    It may stay level at either end.
    """
    top, sums = palette[:, -1:].astype(float), palette.sum(axis=0)
    if sums[0] or not sums[-1]:
        return False
    ends = np.flatnonzero(sums)[0] - 1, np.argmax(sums == sums[-1])
    line = np.interp(np.arange(len(sums)), ends, (0, 1))
    return bool(np.abs(palette - top * line).max() <= 2)


def looked_up(table: Array, data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return table.take(data)
    return data.map_blocks(table.take, dtype=table.dtype)


def with_resolution(picture: Picture, page: Any) -> Picture:
    unit = {RESUNIT.INCH: "in", RESUNIT.CENTIMETER: "cm"}.get(page.resolutionunit)
    if not unit or any(not dots or is_for_print(dots, unit) for dots in page.resolution):
        return picture
    if unit == "cm" and min(page.resolution) < _FEWEST_DOTS_PER_CM:
        return picture
    sizes = (spacing(NANOMETRES[unit] / 1000 / dots, "µm") for dots in page.resolution)
    return with_steps(picture, dict(zip("XY", sizes, strict=True)))


def is_for_print(dots: float, unit: str | None) -> bool:
    """Tell whether a resolution is that of a screen, a printer or a scanner, and no pixel size."""
    if unit not in ("in", "cm"):
        return False
    dpi = dots * (2.54 if unit == "cm" else 1)
    whole = round(dpi)
    # A multiple of 127 is round in millimetres: 2540 dpi is a pixel of 10 µm.
    is_whole = abs(dpi - whole) < 0.03 and whole % 127 != 0
    if dpi > _FINEST_SCREEN_DPI:
        return is_whole and whole <= _FINEST_SCANNER_DPI and (whole % 6 == 0 or whole % 5 == 0)
    # Programs round the dots per centimetre: 118 stands for 300 dpi.
    return unit == "in" or is_whole or dots in (1, *np.round(_USUAL_DPI / 2.54))
