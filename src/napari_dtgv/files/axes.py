"""Names of axes and of units, as the formats spell them."""

import math
from typing import Any

from napari_dtgv.imaging.picture import Spacing

# OME-XML's symbol, and then OME-Zarr's name and the spellings that ImageJ's users type.
_UNITS = {
    "pm": ("picometer",),
    "Å": ("angstrom", "a", "\u212b", "\\u00c5"),
    "nm": ("nanometer",),
    "µm": ("micrometer", "um", "micron", "\u03bcm", "\\u00b5m", "\\u03bcm"),
    "mm": ("millimeter",),
    "cm": ("centimeter",),
    "m": ("meter",),
    "in": ("inch", "inche"),
    "ns": ("nanosecond",),
    "µs": ("microsecond", "us", "usec"),
    "ms": ("millisecond", "msec"),
    "s": ("second", "sec"),
    "min": ("minute",),
    "h": ("hour", "hr"),
    "d": ("day",),
}


def spacing(size: Any, unit: Any) -> Spacing | None:
    """None where the size is missing or no use. A unit that we do not know is dropped."""
    try:
        size = float(size)
    except (TypeError, ValueError):
        return None
    word = str(unit).strip().lower().replace("metre", "meter")
    spellings = {word, word.removesuffix("s") if len(word) > 3 else word}
    known = (s for s, names in _UNITS.items() if unit == s or spellings & {s, *names})
    return Spacing(size, next(known, None)) if 0 < size < math.inf else None


def unit_name(symbol: str) -> str:
    return _UNITS[symbol][0]


def named(axes: str) -> str:
    """Give each axis that is not one of T, Z, C, Y, X and S a free one of Z, T and C."""
    known = [a if a in "TZCYXS" and a not in axes[:n] else None for n, a in enumerate(axes)]
    free = [axis for axis in "ZTC" if axis not in known][: known.count(None)]
    if len(free) < known.count(None):
        raise ValueError(f"it has {len(axes)} axes, and only T, Z, C, Y and X can be written")
    free.sort(key="TCZ".index, reverse=True)
    return "".join(axis or free.pop() for axis in known)
