"""Open and save layers with their axes, their pixel size and the settings that made them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.files import ome_zarr
from napari_dtgv.files.axes import named, unit_name
from napari_dtgv.files.provenance import from_json, to_json
from napari_dtgv.files.read import read_picture, reader_of
from napari_dtgv.files.write import Target, check_output
from napari_dtgv.imaging.picture import Picture, Spacing
from napari_dtgv.imaging.stack import Stack
from napari_dtgv.viewer.layers import KEY, as_array, spacing_of

CHANNEL_LABELS = ("c", "channel")

_LETTERS = {"t": "T", "time": "T", "z": "Z"} | dict.fromkeys(CHANNEL_LABELS, "C")
_Layers = list[tuple[Any, dict[str, Any], str]]


def reader(path: str | list[str]) -> Callable[[str], _Layers] | None:
    try:
        return _read if isinstance(path, str) and reader_of(Path(path)) else None
    except ValueError:  # A plain folder, or no file at all.
        return None


def _read(name: str) -> _Layers:
    """A layer for each channel."""
    path = Path(name)
    picture = read_picture(path)
    levels = [each.data for each in ome_zarr.levels(path)] if ome_zarr.is_zarr(path) else []
    alike = levels[1:] and levels[0].shape == picture.data.shape
    rgb = "S" in picture.axes and picture.light.shape[-1] == 3
    axes = picture.axes.replace("C", "").replace("S", "" if rgb else "S")
    steps = [picture.spacing.get(axis, Spacing(1, None)) for axis in axes]
    title = path.name.partition(".ome.")[0] if ".ome." in path.name else path.stem
    options: dict[str, Any] = {
        "name": title,
        "rgb": rgb,
        "axis_labels": tuple(axes.lower()),
        "scale": [step.size for step in steps],
        "translate": [picture.origin.get(axis, 0) for axis in axes],
        "units": tuple(unit_name(step.unit) if step.unit else "pixel" for step in steps),
    }
    if picture.provenance:
        options["metadata"] = {KEY: {"settings": from_json(picture.provenance)}}
    if "C" in picture.axes:
        count = picture.data.shape[picture.axes.index("C")]
        names = [*picture.channel_names, *[""] * count][:count]
        options["channel_axis"] = picture.axes.index("C")
        options["name"] = [f"{title} {each or n}" for n, each in enumerate(names, 1)]
    return [(levels if alike else picture.data, options, "image")]


def write(name: str, data: Any, layer: dict[str, Any]) -> list[str]:
    """napari has already asked whether to replace a file of that name."""
    path, data = Path(name), as_array(data[0] if layer.get("multiscale") else data)
    labels = [_LETTERS.get(str(label).lower(), "Q") for label in layer["axis_labels"][:-2]]
    try:
        axes = named("".join(labels) + "YX") + "S" * layer["rgb"]
    except ValueError as error:
        raise ValueError(f"Cannot save this layer: {error}.") from None
    steps = zip(axes, map(spacing_of, layer["scale"], layer["units"]), strict=False)
    picture = Picture(
        data,
        axes,
        layer["rgb"] and data.shape[-1] == 4,
        {axis: step for axis, step in steps if step and axis != "C"},
        dict(zip(axes, np.asarray(layer["translate"]).tolist(), strict=False)),
    )
    settings = layer["metadata"].get(KEY, {}).get("settings")
    check_output(path, [], overwrite=True)
    target = Target(
        path, picture, data.dtype.name if data.dtype.kind in "iu" and data.itemsize < 8 else None
    )
    stack = Stack(picture.light, picture.channel_axis)
    with target.opened(settings and to_json(settings)):
        for index in stack.indices():
            stack.write(target, index, slice(None), slice(None), stack.read(index))
    return [name]
