"""Read Imaris, which from version 5.5 on is HDF5."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics, optics_from
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import even_step, forgiving, hex_colour, spacing, squeezed, with_steps
from napari_dtgv.files.lazy import OpenFile, Window, Windows, lazy
from napari_dtgv.files.vendors.hdf5_lz4 import read_box

_NO_NAME = "(name not specified)"
_Section = dict[str, str]


def images(path: Path) -> list[Callable[[], Picture]]:
    """List the images of an Imaris file. It holds them as DataSet, DataSet1, and so on."""
    # Without a lock, a file also opens on a network drive, and while Imaris shows it.
    held = OpenFile(h5py.File(path, "r", locking=False))
    with held.used() as file:
        numbers = [name[len("DataSet") :] for name in file if re.fullmatch(r"DataSet\d*", name)]
    if not numbers:
        raise Refusal("unsupported_file", "it is an HDF5 file, but none of Imaris")
    return [partial(_picture, held, each) for each in sorted(numbers, key=lambda n: int(n or 0))]


def _picture(held: OpenFile, number: str) -> Picture:
    level = f"DataSet{number}/ResolutionLevel 0"
    with held.used() as file:
        about = {name: _texts(each) for name, each in file.get(f"DataSetInfo{number}", {}).items()}
        first = file[f"{level}/TimePoint 0/Channel 0"]
        counts = _count(file[level], "TimePoint"), _count(first.parent, "Channel")
        shape = *counts, *_sides(first, about.get("Image", {}))
        dtype, chunks = first["Data"].dtype, first["Data"].chunks or (1, 1, 1)

    def read(window: Window) -> Array:
        out = np.empty([each.stop - each.start for each in window], dtype)
        for time, channel in np.ndindex(out.shape[:2]):
            name = f"TimePoint {window[0].start + time}/Channel {window[1].start + channel}"
            with held.used() as file:
                out[time, channel] = read_box(file[f"{level}/{name}/Data"], window[2:])
        return out

    picture = Picture(lazy(Windows(shape, dtype, read, (1, 1, *chunks))), "TCZYX")
    return _described(squeezed(picture), about)


def _texts(group: Any) -> _Section:
    """Read the attributes of a group. Imaris stores each as an array of single characters."""
    texts = {}
    for name, value in group.attrs.items():
        parts = (x if isinstance(x, bytes) else str(x).encode() for x in np.ravel(value).tolist())
        stored = b"".join(parts)
        try:
            texts[name] = stored.decode()
        except UnicodeDecodeError:  # Older versions write in the code page of Windows.
            texts[name] = stored.decode("latin-1")
    return texts


def _count(group: Any, word: str) -> int:
    return sum(name.startswith(f"{word} ") for name in group)


def _sides(channel: Any, image: _Section) -> list[int]:
    """Return the lengths in z, y and x. The stored array is padded beyond them to whole chunks."""
    own, stored = _texts(channel), channel["Data"].shape
    stated = (own.get(f"ImageSize{axis}") or image.get(axis) for axis in "ZYX")
    sides = [int(text or length) for text, length in zip(stated, stored, strict=True)]
    if any(not 0 < side <= length for side, length in zip(sides, stored, strict=True)):
        raise EOFError("its header claims more pixels than it holds")
    return sides


@forgiving
def _described(picture: Picture, about: dict[str, _Section]) -> Picture:
    image = about.get("Image", {})
    steps = {axis: _step(image, n, picture.length(axis)) for n, axis in enumerate("XYZ")}
    steps["T"] = _time_step(about.get("TimeInfo", {}), picture.length("T"))
    channels = [about.get(f"Channel {n}", {}) for n in range(picture.length("C"))]
    names = tuple(each.get("Name", "").replace(_NO_NAME, "") for each in channels)
    return replace(
        with_steps(picture, steps),
        channel_names=names * any(names),
        channel_colours=tuple(_colour(each.get("Color", "")) for each in channels),
        optics=tuple(_optics(image, each) for each in channels),
        notes="\n".join([image.get("Description", ""), *about.get("Log", {}).values()]),
    )


def _step(image: _Section, axis: int, length: int) -> Spacing | None:
    """Return a voxel's side. The extent runs from the first voxel's outer edge to the last's."""
    low, high = (_number(image.get(f"Ext{end}{axis}", "0")) for end in ("Min", "Max"))
    return spacing(f"{abs(high - low) / length:.7g}", image.get("Unit") or "µm")


def _time_step(times: _Section, count: int) -> Spacing | None:
    try:
        stamps = [datetime.fromisoformat(times[f"TimePoint{n + 1}"]) for n in range(count)]
    except (KeyError, ValueError):
        return None
    return even_step([(each - stamps[0]).total_seconds() for each in stamps], "s")


def _colour(text: str) -> str | None:
    parts = [round(255 * _number(each)) for each in text.split()]
    return hex_colour(*parts) if len(parts) == 3 else None


def _optics(image: _Section, channel: _Section) -> Optics:
    def stated(name: str) -> str:
        """Take the channel's own value, or else the image's. An unknown one is empty or 0."""
        own = channel.get(name, "")
        return own if own.strip("0. ") else image.get(name, "")

    return optics_from(
        stated("MicroscopeMode"),
        stated("MicroscopeModality"),
        name=channel.get("Name"),
        na=stated("NumericalAperture"),
        refractive_index=stated("RefractionIndexImmersion"),
        emission_nm=_wavelength(stated("LSMEmissionWavelength")),
        excitation_nm=_wavelength(stated("LSMExcitationWavelength")),
    )


def _wavelength(text: str) -> float | None:
    """Read "525 nm", or the middle of a band such as "BP 560-615", or of a filter's "525/50"."""
    numbers = [_number(each) for each in re.findall(r"\d+(?:[.,]\d+)?", text)]
    if len(numbers) == 2 and numbers[0] < numbers[1]:
        return sum(numbers) / 2
    return numbers[0] if numbers else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
