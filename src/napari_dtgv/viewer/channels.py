"""The layers that are the channels of one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
from napari.layers import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.viewer.layers import (
    image_choices,
    is_aid,
    is_degraded,
    is_restored,
    notes,
    picture_of,
)


def channels_of(viewer: Any, layer: Image) -> list[Image]:
    """List the layers that are channels of the same image as this one, in order.

    They came from one image of a file, or napari split one array into them.
    """
    alike = [
        each for each in viewer.layers if isinstance(each, Image) and _kind(each) == _kind(layer)
    ]
    if layer.rgb or layer not in alike or "specimen" in notes(layer):
        return [layer]
    if "channel" in notes(layer):
        own = {notes(each)["channel"].number: each for each in (*alike, layer)}  # Not its copies.
        return [own[number] for number in sorted(own)]
    # napari's own channels add their colours to that of the lowest.
    at = next((n for n in range(alike.index(layer), 0, -1) if alike[n].blending != "additive"), 0)
    end = next((n for n in range(at + 1, len(alike)) if alike[n].blending != "additive"), None)
    return alike[at:end]


def sources_of(viewer: Any, result: Image) -> list[Image]:
    """Find the layers of a saved result's source: those of its file, or the only ones that fit."""
    shape, name = result.level_shapes[0].tolist(), notes(result).get("source")
    layers = (layer for _, layer in image_choices(viewer) if not is_restored(layer))
    fitting = [each for each in layers if each.level_shapes[0].tolist() == shape]
    if name:  # A result that names its source is never set beside another file.
        fitting = [x for x in fitting if name in (path.name for path in notes(x).get("files", ()))]
    images = {tuple(x.unique_id for x in channels_of(viewer, each)): each for each in fitting}
    return channels_of(viewer, *images.values()) if len(images) == 1 else []


def _kind(layer: Image) -> Any:
    known, is_made = notes(layer), is_aid(layer) or is_degraded(layer) or "specimen" in notes(layer)
    place = layer.level_shapes[0].tolist(), layer.scale.tolist(), layer.translate.tolist()
    return is_made, known["channel"].image if "channel" in known else None, layer.rgb, place


def joined(layers: Sequence[Image], like: Picture) -> Picture:
    """Stack the layers' pixels along a last axis, without reading them.

    `like` is the picture of one layer.
    """
    if not layers[1:]:
        return like
    pictures = list(map(picture_of, layers))
    optics = tuple((*each.optics, Optics())[0] for each in pictures)
    return replace(like, data=stacked(pictures, -1), axes=f"{like.axes}C", optics=optics)


def stacked(pictures: Sequence[Picture], axis: int) -> Any:
    arrays = (each.data for each in pictures)
    lazy = [
        dask.array.from_array(x, name=False) if isinstance(x, np.ndarray) else x for x in arrays
    ]
    return dask.array.stack(lazy, axis)


def parted(data: Array, count: int) -> list[Array]:
    """Split an array that `joined` gave back into one array for each of `count` layers."""
    return [data] if count == 1 else [data[..., number] for number in range(count)]
