"""Write OME-Zarr 0.4."""

import json
from pathlib import Path
from typing import Any

import dask
import numpy as np

from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.picture import COLOURS, Picture, Spacing
from napari_dtgv.files.axes import distinct_colours, unit_name
from napari_dtgv.files.lazy import lazy
from napari_dtgv.files.ome_zarr import KEY, TYPES

_CHUNK = 512
_LARGEST_LEVEL = 4096  # A plane wider than this gets a level of half its size, for viewers.


def create(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """Create an image to fill at full resolution.

    Return its array and the order of its axes. `complete` must follow.
    """
    import zarr

    if "C" in like.axes and "S" in like.axes:
        raise Refusal(
            "cannot_write",
            "OME-Zarr cannot hold both channels and colours: write a .ome.tif instead.",
        )
    if like.orientation != 1:
        finding = "OME-Zarr cannot say that an image is shown turned, as the source is."
        warn("orientation_lost", finding, "Write a .tif.")
    order, group = _order(like), zarr.open_group(path, mode="w", zarr_format=2)
    chunks = tuple(min(like.length(axis), _CHUNK) if axis in like.plane else 1 for axis in order)
    return _level(group, 0, tuple(map(like.length, order)), chunks, dtype), order


def reopen(path: Path, like: Picture, dtype: np.dtype) -> tuple[Any, str]:
    """Open an unfinished image again, and return what `create` gave for it."""
    import zarr

    for unfinished in path.rglob("*.partial"):  # A chunk that zarr was writing when it was killed.
        unfinished.unlink()
    return zarr.open_array(path / "0", mode="r+", zarr_format=2), _order(like)


def _order(like: Picture) -> str:
    return "".join(axis for axis in "TCSZYX" if axis in like.axes)


def complete(path: Path, like: Picture) -> None:
    """Add the smaller levels, and the metadata."""
    import zarr

    group = zarr.open_group(path, mode="r+", zarr_format=2)
    arrays = [group["0"]]
    while max((last := arrays[-1]).shape[-2:]) > _LARGEST_LEVEL and min(last.shape[-2:]) > 1:
        shape = *last.shape[:-2], last.shape[-2] // 2, last.shape[-1] // 2
        chunks = tuple(map(min, shape, last.chunks))
        arrays.append(_level(group, len(arrays), shape, chunks, last.dtype))
        _halve(last, arrays[-1])
    order = [axis for axis in "TCZYX" if axis in like.axes.replace("S", "C")]
    steps = [like.spacing.get(axis, Spacing(1.0, None)) for axis in order]
    axes = [
        {"name": axis.lower(), "type": TYPES.get(axis, "space")}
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
    if like.channel_names or like.channel_colours or "C" in order:
        attributes["omero"] = {"channels": _channels(arrays[0], order, like)}
    if like.provenance:
        attributes[KEY] = json.loads(like.provenance)
    group.attrs.update(attributes)


def _level(
    group: Any, number: int, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype
) -> Any:
    return group.create_array(
        str(number),
        shape=shape,
        dtype=dtype,
        chunks=chunks,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        compressors={"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1},
        fill_value=0,
        overwrite=True,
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


def _channels(array: Any, order: list[str], like: Picture) -> list[dict[str, Any]]:
    """Describe the channels for display.

    The specification wants a colour and a contrast window with each name. The window runs from
    the channel's least value to its greatest.
    """
    values = lazy(array)
    values = np.moveaxis(values, order.index("C"), 0) if "C" in order else values[None]
    within = tuple(range(1, values.ndim))
    ends = (np.nan_to_num(values).min(within), np.nan_to_num(values).max(within))
    lows, highs = np.array(dask.compute(*ends), float).tolist()
    stated = list(COLOURS.values()) if "S" in like.axes else like.channel_colours
    names = [*like.channel_names, *[""] * len(values)]
    return [
        {
            "label": name,
            "color": colour,
            "active": True,
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for name, colour, low, high in zip(
            names, distinct_colours(stated, len(values)), lows, highs, strict=False
        )
    ]
