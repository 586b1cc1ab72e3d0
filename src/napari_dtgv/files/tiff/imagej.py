"""ImageJ's description of a TIFF: sizes, channels and the calibration of the values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from tifffile import RESUNIT

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import hex_colour, spacing, with_steps
from napari_dtgv.files.tiff.plain import is_for_print, looked_up, with_resolution

# By ImageJ's number, as Analyze > Calibrate fits them. The first four are polynomials.
_FUNCTIONS: dict[int, Callable[..., Array]] = {
    **{n: lambda x, *c, n=n: polyval(x, c[: n + 2]) for n in range(4)},
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: a * np.log(b * x),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: a + b * np.log(x - c),
    10: lambda x, a, b, c, d, *_: np.where(x > a, c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
    21: lambda x, *_: np.log10(255 / np.maximum(x, 0.5)),  # Uncalibrated optical density.
}


def with_imagej(picture: Picture, tags: dict[str, Any], page: Any) -> Picture:
    if "Z" not in picture.axes:  # A stack that is no hyperstack.
        picture = replace(picture, axes=picture.axes.replace("I", "Z"))
    labels, count = tags.get("Labels"), tags.get("channels", 0)
    # Each plane has a label. They name the channels if they repeat with them.
    repeat = isinstance(labels, list) and labels == labels[:count] * (len(labels) // (count or 1))
    tables: Any = np.reshape(tags.get("LUTs", []), (-1, 3, 256)) if "C" in picture.axes else []
    return replace(
        _with_sizes(picture, tags, page),
        data=picture.data if "S" in picture.axes else _calibrated(picture.data, tags),
        channel_names=tuple(labels[:count]) if labels and repeat and "C" in picture.axes else (),
        channel_colours=tuple(hex_colour(*table[:, -1]) for table in tables),
    )


def _with_sizes(picture: Picture, tags: dict[str, Any], page: Any) -> Picture:
    unit, (across, down) = tags.get("unit"), page.resolution
    # ImageJ does so for this spelling alone.
    factor = 1e4 if unit == "um" and page.resolutionunit == RESUNIT.CENTIMETER else 1
    sizes = {
        "X": spacing(across and factor / across, unit),
        "Y": spacing(down and factor / down, tags.get("yunit", unit)),
        "Z": spacing(abs(tags.get("spacing", 1)), tags.get("zunit", unit)),
        "T": spacing(tags.get("finterval"), tags.get("tunit", "s")),
    }
    if unit is None or (sizes["X"] and is_for_print(across, sizes["X"].unit)):
        sizes = {"T": sizes["T"]}
        picture = picture if unit else with_resolution(picture, page)
    return with_steps(picture, {axis: size for axis, size in sizes.items() if size != (1, None)})


@np.errstate(all="ignore")
def _calibrated(data: Any, tags: dict[str, Any]) -> Any:
    """Return the values that ImageJ would show. It stores signed 16 bits raised by 32768."""
    function = _FUNCTIONS.get(tags.get("cf", -1)) if "vunit" in tags else None
    if function is None or data.dtype.kind not in "iu" or data.dtype.itemsize > 2:
        return data
    numbers = [float(tags.get(f"c{n}", 0)) for n in range(5)]
    table = function(np.arange(256.0**data.dtype.itemsize), *numbers)
    table = np.where(np.isfinite(table), table, np.nan).clip(0 if tags.get("zeroclip") else -np.inf)
    if data.dtype.kind == "i":
        table = np.roll(table, len(table) // 2)  # A negative index counts from the end.
    whole = data.dtype.itemsize == 2 and np.array_equal(table, table.astype(np.int16))
    return looked_up(table.astype(np.int16 if whole else np.float32), data)
