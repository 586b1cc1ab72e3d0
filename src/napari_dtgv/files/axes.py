"""Axes, their steps and their units, from the ways in which the formats give them."""

import colorsys
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.picture import Picture, Spacing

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
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
# OME's other units are converted to micrometres or seconds. The first table has the SI prefixes
# as a symbol, a name and a power of ten, and the second the remaining lengths in metres.
_PREFIXES = (
    ("Y", "yotta", 24), ("Z", "zetta", 21), ("E", "exa", 18), ("P", "peta", 15), ("T", "tera", 12),
    ("G", "giga", 9), ("M", "mega", 6), ("k", "kilo", 3), ("h", "hecto", 2), ("da", "deca", 1),
    ("d", "deci", -1), ("c", "centi", -2), ("p", "pico", -12), ("f", "femto", -15),
    ("a", "atto", -18), ("z", "zepto", -21), ("y", "yocto", -24),
)  # fmt: skip
_METRES = {
    "thou": 2.54e-5, "li": 0.0254 / 12, "pt": 0.0254 / 72, "ft": 0.3048, "foot": 0.3048,
    "yd": 0.9144, "yard": 0.9144, "mi": 1609.344, "mile": 1609.344, "ua": 1.495978707e11,
    "ly": 9.4607304725808e15, "pc": 3.0856775814914e16, "parsec": 3.0856775814914e16,
}  # fmt: skip
_CONVERTED = {name: Spacing(1e6 * metres, "µm") for name, metres in _METRES.items()} | {
    name: Spacing(10.0 ** (power + shift), unit)
    for symbol, prefix, power in _PREFIXES
    for letter, word, shift, unit in [("m", "meter", 6, "µm"), ("s", "second", 0, "s")]
    for name in (symbol + letter, prefix + word)
    if symbol + letter not in _UNITS
}
_CHANNEL_COLOURS = "00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF"


def spacing(size: Any, unit: Any) -> Spacing | None:
    """Read a step and its unit.

    It is None if the size is missing or no use. An unknown unit is dropped.
    """
    try:
        size = float(size)
    except (TypeError, ValueError):
        return None
    if converted := _CONVERTED.get(str(unit)):
        size, unit = float(f"{size * converted.size:.12g}"), converted.unit
    word = str(unit).strip().lower().replace("metre", "meter")
    spellings = {word, word.removesuffix("s") if len(word) > 3 else word}
    known = (s for s, names in _UNITS.items() if unit == s or spellings & {s, *names})
    return Spacing(size, next(known, None)) if 0 < size < math.inf else None


def from_metres(size: Any) -> Spacing | None:
    """Convert a step in metres to one in micrometres."""
    found = spacing(size, "m")
    return found and Spacing(float(f"{found.size * 1e6:.12g}"), "µm")


def even_step(places: ArrayLike, unit: str) -> Spacing | None:
    """Return the step between these times or depths, unless they are unevenly spaced."""
    steps = np.diff(np.asarray(places, float))
    if not steps.size or np.abs(steps - np.median(steps)).max() > 0.25 * abs(np.median(steps)):
        return None
    return spacing(float(f"{abs(steps.mean()):.6g}"), unit)


def with_steps(picture: Picture, steps: dict[str, Spacing | None]) -> Picture:
    """Return the picture with each of these steps that is known and belongs to one of its axes."""
    known = {axis: step for axis, step in steps.items() if step and axis in picture.axes}
    return replace(picture, spacing={**picture.spacing, **known})


def forgiving(describe: Callable[..., Picture]) -> Callable[..., Picture]:
    """Let a function that adds a vendor's metadata fail with a warning, since the pixels are still
    good.
    """

    def described(picture: Picture, *arguments: Any) -> Picture:
        try:
            return describe(picture, *arguments)
        except Exception as error:  # Each version of each program has quirks of its own.
            finding = f"The file's sizes, channel names or optics could not be read ({error!r})."
            warn("metadata_unread", finding)
            return picture

    return described


def hex_colour(red: float, green: float, blue: float) -> str:
    return "".join(f"{int(part) & 255:02X}" for part in (red, green, blue))


def distinct_colours(stated: Sequence[str | None], count: int) -> list[str]:
    """Give each of so many channels its stated colour, or else one that no other channel has."""
    hues = (np.multiply(255, colorsys.hsv_to_rgb(n / count, 0.6, 1)) for n in range(count))
    spare = [*_CHANNEL_COLOURS, *(hex_colour(*each) for each in hues)] if count > 1 else ["FFFFFF"]
    free = (each for each in spare if each not in stated)
    return [each or next(free) for each in [*stated, *[None] * count][:count]]


def unit_name(symbol: str) -> str:
    return _UNITS[symbol][0]


def named(axes: str) -> str:
    """Give each axis that is not one of T, Z, C, Y, X and S a free one of Z, T and C."""
    known = [a if a in "TZCYXS" and a not in axes[:n] else None for n, a in enumerate(axes)]
    free = [axis for axis in "ZTC" if axis not in known][: known.count(None)]
    if len(free) < known.count(None):
        raise Refusal(
            "cannot_write", f"it has {len(axes)} axes, and only T, Z, C, Y and X can be written"
        )
    free.sort(key="TCZ".index, reverse=True)
    return "".join(axis or free.pop() for axis in known)


def squeezed(picture: Picture) -> Picture:
    """Drop each axis of length 1, other than y and x."""
    kept = [axis for axis in picture.axes if axis in "YX" or picture.length(axis) > 1]
    key = tuple(slice(None) if axis in kept else 0 for axis in picture.axes)
    return replace(picture, data=picture.data[key], axes="".join(kept))


def separated(picture: Picture, letters: str) -> list[Picture]:
    """Split a picture into one for each place along the given axes, such as each stage position."""
    places = (
        range(picture.length(axis)) if axis in letters else [slice(None)] for axis in picture.axes
    )
    axes = "".join(axis for axis in picture.axes if axis not in letters)
    if axes == picture.axes:
        return [picture]
    return [replace(picture, data=picture.data[key], axes=axes) for key in product(*places)]


def as_channels(picture: Picture, axis: str, names: Sequence[str] = ()) -> Picture:
    """Make the places along an axis, such as wavelengths, channels. Each channel gets them all."""
    count, own = picture.length(axis), picture.length("C")
    names = names or [str(n + 1) for n in range(count)]
    if "C" not in picture.axes:
        alike = picture.of_channels([0] * count)
        axes = picture.axes.replace(axis, "C")
        return replace(alike, axes=axes, channel_names=tuple(names), channel_colours=())
    axes = picture.axes.replace(axis, "")
    at = axes.index("C")
    data = picture.data.transpose(list(map(picture.axes.index, axes.replace("C", "C" + axis))))
    alike = picture.of_channels(np.repeat(range(own), count).tolist())
    firsts = picture.channel_names or [f"Channel {n + 1}" for n in range(own)]
    return replace(
        alike,
        data=data.reshape(*data.shape[:at], own * count, *data.shape[at + 2 :]),
        axes=axes,
        channel_names=tuple(map(" ".join, product(firsts, names))),
    )


def as_spectrum(picture: Picture, axis: str, nanometres: Sequence[float], light: str) -> Picture:
    """Make channels of a scan in wavelength.

    `light` names the field of the optics that was scanned.
    """
    picture = as_channels(picture, axis, [f"{each:.5g} nm" for each in nanometres])
    optics = picture.optics or (Optics(),) * picture.length("C")
    changes: list[Any] = [{light: round(each, 3)} for each in nanometres] * len(optics)
    return replace(
        picture, optics=tuple(o._replace(**c) for o, c in zip(optics, changes, strict=False))
    )


def what_is_there(picture: Picture, present: Array, why: str) -> Picture:
    """Return a picture with only the planes that its file holds, and warn of the rest.

    `present` marks those along the first axes. Readers give 0 for the others.

    Missing times, depths and channels at the ends are dropped. Any other missing plane is NaN.
    """
    if present.all():
        return picture
    if not present.any():
        raise EOFError("it holds none of its planes")
    data, planned = picture.data, present.size
    for number, axis in enumerate(picture.axes[: present.ndim]):
        held = np.unique(np.nonzero(present)[number]).tolist()
        if len(held) < present.shape[number]:
            kept = (*[slice(None)] * number, held if axis == "C" else slice(held[0], held[-1] + 1))
            data, present = data[kept], present[kept]
            picture = picture.of_channels(held) if axis == "C" else picture
    if holes := present.size - int(present.sum()):
        mask = present.reshape(present.shape + (1,) * (data.ndim - present.ndim))
        data = np.where(mask, data.astype(np.result_type(data.dtype, "f4")), np.float32(np.nan))
    gaps = f" The {holes} missing between them are NaN." if holes else ""
    finding = f"Only {present.sum()} of {planned} planes are there, since {why}. Those are read."
    warn("planes_missing", finding + gaps)
    return replace(picture, data=data)
