"""Open a file as layers, with its axes, its pixel size and the settings that made it."""

import json
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_dtgv.core.checks import in_memory
from napari_dtgv.core.notices import Notice, pass_on, warn
from napari_dtgv.core.picture import NAMED_COLOURS, Picture, Spacing
from napari_dtgv.files import ome_zarr
from napari_dtgv.files.axes import unit_name
from napari_dtgv.files.in_use import Locks
from napari_dtgv.files.provenance import from_json, warnings_of
from napari_dtgv.files.read import Source, is_folder, planes_in, reader_of
from napari_dtgv.viewer.layers import KEY, Channel
from napari_dtgv.viewer.wording import REMEDIES

_COLOUR_MAPS = {colour: name.lower() for name, colour in NAMED_COLOURS.items()}
_Layer = tuple[Any, dict[str, Any], str]


def reader(path: str | list[str]) -> Callable[[Any], list[_Layer]] | None:
    """Return our reader if it can open the path. napari gives a list for File > Open Files as
    Stack.
    """
    try:
        return _read if all(map(reader_of, _parts(path) or [Path(str(path))])) else None
    except ValueError:  # A folder of other things, or no file at all.
        return None


def _parts(path: str | list[str]) -> list[Path]:
    """List the files of a stack, if the path is a list of them or their folder."""
    if isinstance(path, list):
        return list(map(Path, path))
    return planes_in(Path(path)) if is_folder(Path(path)) else []


def _read(name: str | list[str]) -> list[_Layer]:
    """Read a layer for each channel of each image.

    Only the last image, which napari selects, is shown.
    """
    name = name[0] if isinstance(name, list) and len(name) == 1 else name
    path = Path(name[0] if isinstance(name, list) else name)
    source, layers, faults = Source(path, _parts(name)), list[_Layer](), []
    title = path.name.partition(".ome.")[0] if ".ome." in path.name else path.stem
    locks: Locks | None = None
    for series in range(len(source)):
        try:
            picture = source.picture(series)
        except ValueError as error:
            faults.append(error)
            continue
        if locks is None and not isinstance(picture.data, np.ndarray):
            locks = Locks(picture.files)  # One for all, since a plate has hundreds of images.
        own = f"{title} {picture.name or f'series {series}'}" if len(source) > 1 else title
        layers.append(
            (_levels(picture), _options(picture, own, locks) | {"visible": False}, "image")
        )
    if not layers:
        raise faults[0]
    layers[-1][1]["visible"] = True
    for fault in faults:
        warn("image_unread", str(fault))
    return layers


def _levels(picture: Picture) -> Any:
    (first, *others) = picture.files
    levels = [] if others or not ome_zarr.is_zarr(first) else list(ome_zarr.levels(first))
    alike = levels[1:] and levels[0].data.shape == picture.data.shape
    return [each.data for each in levels] if alike else picture.data


def _options(picture: Picture, title: str, locks: Locks | None) -> dict[str, Any]:
    rgb = "S" in picture.axes and picture.light.shape[-1] == 3
    axes = picture.axes.replace("C", "").replace("S", "" if rgb else "S")
    steps = [picture.spacing.get(axis, Spacing(1, None)) for axis in axes]
    known: dict[str, Any] = {"files": picture.files, "locks": locks}
    if picture.provenance:
        known["settings"] = from_json(picture.provenance)
        known["source"] = json.loads(picture.provenance).get("source")
        known["warnings"] = warnings_of(picture.provenance)
        for notice in known["warnings"]:
            remedy = REMEDIES.get(notice.remedy, notice.remedy)
            worded = Notice(notice.kind, notice.finding, remedy, notice.channel)
            pass_on(worded.about_file(Path(title)))
    channels = [picture.of_channels([number]) for number in range(picture.length("C"))]
    names = ((*each.channel_names, "")[0] for each in channels)
    each: dict[str, Sequence[Any]] = {
        "name": [f"{title} {name or n}" for n, name in enumerate(names, 1)],
        "metadata": [{KEY: known | {"about": _about(channel)}} for channel in channels],
    }
    if "C" in picture.axes:
        image = str(uuid.uuid4())
        for number, metadata in enumerate(each["metadata"]):
            metadata[KEY]["channel"] = Channel(image, title, number, picture.axes.index("C"))
    if not rgb and not isinstance(picture.data, np.ndarray):
        each["contrast_limits"] = _ranges(picture)
    colours = picture.channel_colours
    # Channels that all have one colour could not be told apart.
    if not rgb and all(colours) and len(set(colours)) >= min(len(channels), 2):
        each["colormap"] = [_COLOUR_MAPS.get(str(colour), f"#{colour}") for colour in colours]
    options: dict[str, Any] = {
        "rgb": rgb,
        "axis_labels": tuple(axes.lower()),
        "scale": [step.size for step in steps],
        "translate": [picture.origin.get(axis, 0) for axis in axes],
        "units": tuple(unit_name(step.unit) if step.unit else "pixel" for step in steps),
    }
    if "C" in picture.axes:
        return options | each | {"channel_axis": picture.axes.index("C")}
    return options | {key: values[0] for key, values in each.items()} | {"name": title}


def _ranges(picture: Picture) -> list[tuple[float, float]]:
    """Return each channel's range of values in the middle of the image. napari would take the first
    plane's.
    """
    lengths = {axis: picture.length(axis) for axis in picture.axes}
    reach = {axis: 512 if axis in picture.plane else 2 for axis in lengths} | {"C": 2**30}
    middle = tuple(slice(max(n // 2 - reach[a], 0), n // 2 + reach[a]) for a, n in lengths.items())
    values = np.nan_to_num(in_memory(picture.data[middle]).astype(np.float32))
    channels = np.moveaxis(values, picture.axes.index("C"), 0) if "C" in picture.axes else [values]
    return [(float(c.min()), float(c.max() if np.ptp(c) else c.max() + 1)) for c in channels]


def _about(channel: Picture) -> dict[str, Any]:
    """Collect the metadata that a layer has no place for.

    Its results keep them, and a saved file gets them back.
    """
    fields = "channel_names", "channel_colours", "optics", "orientation"
    return {field: getattr(channel, field) for field in fields}
