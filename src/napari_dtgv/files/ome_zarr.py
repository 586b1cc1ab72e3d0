"""Read OME-Zarr 0.1 to 0.5 and plain zarr arrays, and write OME-Zarr 0.4."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.files.axes import named, spacing, unit_name
from napari_dtgv.files.raw import lazy
from napari_dtgv.imaging.checks import warn
from napari_dtgv.imaging.picture import Picture, Spacing

_KEY = "napari-dtgv"
_TYPES = {"T": "time", "C": "channel"}
_CHUNK = 512
_LARGEST_LEVEL = 4096  # A plane wider than this gets a level of half its size, for viewers.


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def read(path: Path) -> Picture:
    """At full resolution."""
    return levels(path)[0]


def levels(path: Path) -> list[Picture]:
    import zarr

    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return [Picture(lazy(node), "")]
    ome = node.attrs.get("ome", node.attrs)
    if "bioformats2raw.layout" in ome and "plate" not in ome:
        if "1" in node:
            warn(
                f"{path} holds several images. Only the first is read: name another by its folder."
            )
        return levels(path / "0")
    if "multiscales" not in ome:
        raise ValueError(
            "it is a zarr group but no image, so name the folder of an image inside it"
        )
    scales = ome["multiscales"][0]
    listed = [{"name": a} if isinstance(a, str) else a for a in scales.get("axes", "tczyx")]
    axes = named("".join(map(_letter, listed)))
    names = tuple(str(each.get("label", "")) for each in ome.get("omero", {}).get("channels", []))
    ours = json.dumps(node.attrs[_KEY]) if _KEY in node.attrs else None
    pictures = []
    for dataset in scales["datasets"]:
        size, origin = _transform(dataset, scales, count=len(axes))
        steps = {a: spacing(s, e.get("unit")) for a, s, e in zip(axes, size, listed, strict=True)}
        known = {a: s for a, s in steps.items() if s and s != Spacing(1, None) and a != "C"}
        places = {axis: at for axis, at in zip(axes, origin, strict=True) if at}
        data = lazy(node[dataset["path"]])
        pictures.append(Picture(data, axes, False, known, places, names * any(names), ours))
    return pictures


def _letter(axis: dict[str, Any]) -> str:
    """By its type, since its name is free. A spatial axis of another name is taken by its place."""
    by_type = {kind: letter for letter, kind in _TYPES.items()}.get(axis.get("type", ""))
    name = str(axis["name"]).upper()
    return by_type or (name if name in ("T", "C", "Z", "Y", "X") else "Q")


def _transform(*holders: dict[str, Any], count: int) -> tuple[list[float], list[float]]:
    """The scale and the translation that all their transformations add up to."""
    scale, origin = np.ones(count), np.zeros(count)
    for step in (
        each for holder in holders for each in holder.get("coordinateTransformations", [])
    ):
        scale, origin = scale * step.get("scale", 1), origin * step.get("scale", 1)
        origin += step.get("translation", 0)
    return scale.tolist(), origin.tolist()


def create(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """The full resolution of an image to fill, and the order of its axes. `complete` follows."""
    import zarr

    if "C" in like.axes and "S" in like.axes:
        raise ValueError(
            "OME-Zarr cannot hold both channels and colours: write a .ome.tif instead."
        )
    order = "".join(axis for axis in "TCSZYX" if axis in like.axes)
    shape = tuple(like.data.shape[like.axes.index(axis)] for axis in order)
    return _level(zarr.open_group(path, mode="w", zarr_format=2), 0, shape, dtype), order


def complete(path: Path, like: Picture) -> None:
    """Add the smaller levels, and the metadata."""
    import zarr

    group = zarr.open_group(path, mode="r+", zarr_format=2)
    arrays = [group["0"]]
    while max((last := arrays[-1]).shape[-2:]) > _LARGEST_LEVEL and min(last.shape[-2:]) > 1:
        shape = *last.shape[:-2], last.shape[-2] // 2, last.shape[-1] // 2
        arrays.append(_level(group, len(arrays), shape, last.dtype))
        _halve(last, arrays[-1])
    order = [axis for axis in "TCZYX" if axis in like.axes.replace("S", "C")]
    steps = [like.spacing.get(axis, Spacing(1.0, None)) for axis in order]
    axes = [
        {"name": axis.lower(), "type": _TYPES.get(axis, "space")}
        | ({"unit": unit_name(step.unit)} if step.unit else {})
        for axis, step in zip(order, steps, strict=True)
    ]
    datasets = []
    for level in range(len(arrays)):
        factors = np.array([2**level if axis in "YX" else 1 for axis in order])
        size, origin = np.array([s.size for s in steps]), [like.origin.get(a, 0) for a in order]
        moves = [
            {"type": "scale", "scale": (size * factors).tolist()},
            {"type": "translation", "translation": (origin + size * (factors - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    attributes: dict[str, Any] = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]
    }
    if like.channel_names:
        attributes["omero"] = {"channels": _channels(arrays[-1], order, like.channel_names)}
    if like.provenance:
        attributes[_KEY] = json.loads(like.provenance)
    group.attrs.update(attributes)


def _level(group: Any, number: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    return group.create_array(
        str(number),
        shape=shape,
        dtype=dtype,
        chunks=(1,) * (len(shape) - 2) + tuple(min(side, _CHUNK) for side in shape[-2:]),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        compressors={"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1},
        fill_value=0,
    )


def _halve(large: Any, small: Any) -> None:
    side = 4 * _CHUNK
    for *index, i, j in np.ndindex(*small.shape[:-2], *(-(-n // side) for n in small.shape[-2:])):
        rows, columns = (
            slice(k * side, min((k + 1) * side, n))
            for k, n in zip((i, j), small.shape[-2:], strict=True)
        )
        piece = large[(*index, *(slice(2 * each.start, 2 * each.stop) for each in (rows, columns)))]
        mean = piece.reshape(len(piece) // 2, 2, -1, 2).mean(axis=(1, 3))
        small[(*index, rows, columns)] = mean if small.dtype.kind == "f" else np.rint(mean)


def _channels(array: Any, order: list[str], names: tuple[str, ...]) -> list[dict[str, Any]]:
    """The specification wants a colour and a window with each name. The middle plane sets that."""
    channels = []
    for number, name in enumerate(names[: array.shape[order.index("C")] if "C" in order else 1]):
        middle = (
            number if axis == "C" else n // 2
            for axis, n in zip(order, array.shape[:-2], strict=False)
        )
        plane = np.nan_to_num(array[(*middle, slice(None), slice(None))])
        low, high = float(plane.min()), float(plane.max())
        window = {"min": low, "max": high, "start": low, "end": high}
        channels.append({"label": name, "color": "FFFFFF", "active": True, "window": window})
    return channels
