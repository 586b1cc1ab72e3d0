"""Reading Image layers, and what the plugin has noted on them."""

import zlib
from collections.abc import Hashable
from typing import Any, NamedTuple

import dask.array
import numpy as np
from napari.layers import Image, Layer

from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import NANOMETRES, Picture, Spacing
from napari_dtgv.files.axes import spacing
from napari_dtgv.files.lazy import lazy

KEY = "napari-dtgv"
"""What the plugin knows of a layer is a dictionary under this key of its metadata."""

_CHANNEL_LABELS = ("c", "channel")
_LETTERS = {"t": "T", "time": "T", "z": "Z", "y": "Y", "x": "X"}
_SAMPLE = 4096


class Channel(NamedTuple):
    """The place of a layer among the channels of its file."""

    image: str
    """An id that the channels of one image share."""
    title: str
    number: int
    axis: int


def notes(layer: Layer) -> dict[str, Any]:
    return layer.metadata.get(KEY, {})


def channel_name(layer: Layer) -> str:
    """Return the name that its file gives a layer's channel, or else the layer's own."""
    return name_in_file(notes(layer)) or layer.name


def name_in_file(known: dict[str, Any]) -> str:
    """Return the name that its file gives a channel, from its layer's notes. It may be empty."""
    return next(iter(known.get("about", {}).get("channel_names", ())), "")


def specimen(layer: Layer) -> str:
    """Return an identity shared by an image and all that was made from it."""
    return notes(layer).get("specimen", str(layer.unique_id))


def is_degraded(layer: Layer) -> bool:
    return "truth" in notes(layer)


def is_restored(layer: Layer) -> bool:
    return "settings" in notes(layer)


def is_aid(layer: Layer) -> bool:
    """Tell whether a layer is only there to be looked at, as a preview or a colour map is."""
    return "aid" in notes(layer)


def image_choices(viewer: Any) -> list[tuple[str, Image]]:
    images = (layer for layer in reversed(viewer.layers) if isinstance(layer, Image))
    return [(layer.name, layer) for layer in images if not is_aid(layer)]


def find_layer(viewer: Any, unique_id: Hashable) -> Layer | None:
    """Find a layer by its id.

    Whatever outlives a job keeps only the id, so that removing the layer frees its pixels.
    """
    return next((layer for layer in viewer.layers if layer.unique_id == unique_id), None)


def full_resolution(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def plane_shape(layer: Image) -> tuple[int, int]:
    rows, columns = layer.level_shapes[0][layer.ndim - 2 : layer.ndim]
    return int(rows), int(columns)


def fingerprint(layer: Image) -> Hashable:
    """Return a value that changes with the layer's array, and with all but a small edit made in
    place.
    """
    data = full_resolution(layer)
    in_memory = isinstance(data, np.ndarray)
    sample = data.flat[:: data.size // _SAMPLE | 1].tobytes() if in_memory else b""
    return layer.unique_id, id(data), zlib.crc32(sample)


def picture_of(
    layer: Image | None, role: str = "image", channel_axis: int | None = None, in_3d: bool = False
) -> Picture:
    """Return a layer as a picture at full resolution.

    Nothing is read yet, so this may be called in the window's thread.

    `in_3d` takes the last axis without a name for z, if the layer names none so.
    """
    if layer is None:
        raise Refusal("bad_selection", f"No {role} is chosen: open one, or try File > Open Sample.")
    data, steps = full_resolution(layer), list(map(spacing_of, layer.scale, layer.units))
    *leading, rows, columns = [axis for axis in range(layer.ndim) if axis != channel_axis]
    places = {axis_letter(layer.axis_labels[axis], steps[axis]): axis for axis in leading}
    if in_3d and "Q" in places:
        places.setdefault("Z", places["Q"])
    places = {name: places[name] for name in "TZ" if name in places} | {"Y": rows, "X": columns}
    letters = {axis: name for name, axis in places.items()} | {channel_axis: "C"}
    return Picture(
        as_array(data),
        "".join(letters.get(axis, "Q") for axis in range(layer.ndim)) + "S" * layer.rgb,
        layer.rgb and data.shape[-1] == 4,
        {name: step for name, axis in places.items() if (step := steps[axis])},
        optics=notes(layer).get("about", {}).get("optics", ()),
    )


def axis_letter(label: Any, step: Spacing | None) -> str:
    """Name an axis by its label and its unit.

    One in seconds is time, and one in micrometres is not, whatever the label says.
    """
    name = str(label).lower()
    letter = "C" if name in _CHANNEL_LABELS else _LETTERS.get(name, "Q")
    if step is None or step.unit is None:
        return letter
    return "T" if step.unit not in NANOMETRES else "Z" if letter in "QT" else letter


def axes_labelled_channel(layer: Image) -> list[int]:
    """List the axes before a layer's plane that are labelled as channels."""
    labels = [] if layer.rgb else layer.axis_labels[:-2]
    return [axis for axis, label in enumerate(labels) if label.lower() in _CHANNEL_LABELS]


def as_array(data: Any) -> Any:
    """Return any kind of array that a layer may hold as a NumPy or a dask array."""
    return data if isinstance(data, np.ndarray | dask.array.Array) else lazy(data)


def spacing_of(scale: float, unit: Any) -> Spacing | None:
    found = spacing(abs(scale), unit)
    return None if found == (1, None) else found


def is_rolled(viewer: Any) -> bool:
    """Tell whether napari shows another plane than that of the last two axes."""
    return set(viewer.dims.order[-2:]) != set(range(viewer.dims.ndim)[-2:])
