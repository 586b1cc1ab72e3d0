"""Read OME-Zarr 0.1 to 0.6, and plain zarr arrays."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import named, spacing
from napari_dtgv.files.lazy import lazy

KEY = "napari-dtgv"
TYPES = {"T": "time", "C": "channel"}

_NEWEST = 0, 6


class Field(NamedTuple):
    """The place of an image on a plate."""

    well: str
    """The well's row and column, such as "B3"."""
    name: str
    """The field's name within its well, which is usually a number from 0."""


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def images(path: Path) -> list[Callable[[], Picture]]:
    """List the images of a zarr at full resolution. A plate has one for each field of each well."""
    folders = list(_folders(path))
    if not folders:
        raise Refusal(
            "unsupported_file",
            "it is a zarr group but no image, so name the folder of an image inside it",
        )
    return [partial(_full, each, each.relative_to(path).as_posix().strip(".")) for each in folders]


def wells(path: Path) -> list[Field]:
    """Say in which well each image of a plate lies. Any other zarr has no such list."""
    if "plate" not in _opened(path)[1]:
        return []
    places = (each.relative_to(path).parts for each in _folders(path))
    return [Field("".join(well), field) for *well, field in places]


def _full(path: Path, name: str) -> Picture:
    return next(levels(path, name))


def _opened(path: Path) -> tuple[Any, Any]:
    """Open a zarr group or array, and return it with its OME metadata."""
    import zarr

    node = zarr.open(path, mode="r")
    ome = node.attrs.get("ome", node.attrs)
    for holder in (ome, *ome.get("multiscales", [])[:1], ome.get("plate", {})):
        version = str(holder.get("version", ""))
        if (
            isinstance(node, zarr.Group)
            and tuple(map(int, re.findall(r"\d+", version)[:2])) > _NEWEST
        ):
            raise Refusal(
                "unsupported_file", f"it is OME-Zarr {version}, and versions up to 0.6 are read"
            )
    return node, ome


def _folders(path: Path) -> Iterator[Path]:
    node, ome = _opened(path)
    if hasattr(node, "shape") or "multiscales" in ome:
        yield path
        return
    inside = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images") or []
    names = [each["path"] for each in inside]
    if not names and "bioformats2raw.layout" in ome:
        names = sorted((each.name for each in path.iterdir() if each.name.isdecimal()), key=int)
    for name in names:
        if path.resolve() in (path / name).resolve().parents and is_zarr(path / name):
            yield from _folders(path / name)


def levels(path: Path, name: str = "") -> Iterator[Picture]:
    """Yield the levels of one image, from its full resolution down."""
    node, ome = _opened(path)
    if hasattr(node, "shape"):
        yield Picture(_pixels(path, node), "", files=(path.resolve(),))
        return
    scales, shown = ome["multiscales"][0], ome.get("omero", {}).get("channels", [])
    listed = _axes(scales)
    axes = named(_letters(listed))
    names = tuple(str(each.get("label") or "") for each in shown)
    colours = (re.fullmatch("#?([0-9A-F]{6})", str(each.get("color")).upper()) for each in shown)
    about: dict[str, Any] = {
        "channel_names": names * any(names),
        "channel_colours": tuple(each and each[1] for each in colours),
        "provenance": json.dumps(node.attrs[KEY]) if KEY in node.attrs else None,
    }
    # From 0.6 on, the transformations of the whole lead to other coordinate systems.
    outer = [] if "coordinateSystems" in scales else [scales]
    for dataset in scales["datasets"]:
        size, origin = _transform(dataset, *outer, count=len(axes))
        steps = {a: spacing(s, e.get("unit")) for a, s, e in zip(axes, size, listed, strict=True)}
        known = {a: s for a, s in steps.items() if s and s != Spacing(1, None) and a != "C"}
        places = {axis: at for axis, at in zip(axes, origin, strict=True) if at}
        data = _pixels(path / dataset["path"], node[dataset["path"]])
        if data.ndim != len(axes):
            raise Refusal(
                "unsupported_file", f"it names {len(axes)} axes for an array that has {data.ndim}"
            )
        yield Picture(data, axes, False, known, places, name=name, files=(path.resolve(),), **about)


def _pixels(folder: Path, array: Any) -> Any:
    """Return an array's pixels lazily.

    Version 0.2 nests its chunks in folders without saying so, and zarr would then read zeros.
    """
    about = array.metadata.to_dict()
    if about.get("dimension_separator") == "." and any(
        each.name.isdecimal() and each.is_dir() for each in folder.iterdir()
    ):
        array = type(array).from_dict(array.store_path, about | {"dimension_separator": "/"})
    return lazy(array)


def _axes(scales: dict[str, Any]) -> list[dict[str, Any]]:
    if systems := scales.get("coordinateSystems"):
        (first, *_) = scales["datasets"][0]["coordinateTransformations"]
        output = first.get("output")
        name = output.get("name") if isinstance(output, dict) else output
        return next((each for each in systems if each["name"] == name), systems[0])["axes"]
    return [
        {"name": each} if isinstance(each, str) else each for each in scales.get("axes", "tczyx")
    ]


def _letters(axes: list[dict[str, Any]]) -> str:
    """Name axes by their types, since their names are free.

    Space axes of other names are z, y and x in turn.
    """
    by_type, letters = {kind: letter for letter, kind in TYPES.items()}, []
    for number, axis in enumerate(axes):
        kind, name = axis.get("type"), str(axis["name"]).upper()
        is_space = kind == "space" or (not kind and number >= len(axes) - 2)
        usual = "ZYX" if kind == "space" else "TCZYX"
        letters.append(by_type.get(kind or "") or (name if name in list(usual) else "Q?"[is_space]))
    free = [letter for letter in "ZYX" if letter not in letters]
    return "".join(reversed([free.pop() if a == "?" and free else a for a in reversed(letters)]))


def _transform(*holders: dict[str, Any], count: int) -> tuple[list[float], list[float]]:
    """Return the scale and the translation that all their transformations add up to."""
    scale, origin = np.ones(count), np.zeros(count)
    steps = (each for holder in holders for each in holder.get("coordinateTransformations", []))
    for step in (part for each in steps for part in each.get("transformations", [each])):
        if "scale" in step:
            scale, origin = scale * step["scale"], origin * step["scale"]
        elif step.get("type") not in ("translation", "identity"):
            scale = scale * np.nan  # No size is better than a wrong one.
        origin = origin + step.get("translation", 0)
    return scale.tolist(), origin.tolist()
