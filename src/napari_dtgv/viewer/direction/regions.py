"""The alignment of the regions of a Labels or a Shapes layer, as a worker measures it."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Shapes
from skimage.draw import polygon2mask

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.alignment import Alignment, alignments, in_order
from napari_dtgv.pipeline.measuring import doubt_measuring

_Rows = Generator[None, None, list[Alignment]]
_MARGIN = 8


class Outline(NamedTuple):
    label: int
    """The shape's place in its layer, counted from 1."""
    corners: Array
    """The shape's corners, in the image's rows and columns."""
    plane: tuple[int, ...]
    """The shape's place along the image's leading axes.

    It is empty for a shape that lies over all planes.
    """


def outlines(image: Image, layer: Shapes) -> list[Outline]:
    """List the outlines of a layer's shapes.

    Lines and paths are left out, since they have no area.
    """
    found = []
    for label, (vertices, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1):
        points = np.array([image.world_to_data(layer.data_to_world(each)) for each in vertices])
        corners, plane = points[:, -2:], np.rint(points[0, :-2]).astype(int).tolist()
        if kind == "ellipse":
            turn = np.linspace(0, 2 * np.pi, 90)[:, None]
            half = (corners[[1, 3]] - corners[0]) / 2
            corners = corners.mean(axis=0) + np.cos(turn) * half[0] + np.sin(turn) * half[1]
        if kind not in ("line", "path"):
            found.append(Outline(label, corners, tuple(plane) * (layer.ndim >= image.ndim)))
    if not found:
        raise ValueError(f"The layer {layer.name} has no rectangle, ellipse or polygon: draw one.")
    return found


def measured(picture: Picture, regions: Any, is_restored: bool) -> _Rows:
    """Measure the alignment in each region.

    `regions` is an array of labels, a list of outlines, or None.
    """
    doubt_measuring(picture, is_restored)
    if isinstance(regions, list):
        return (yield from _of_outlines(picture, regions))
    return (yield from _of_labels(picture, regions))


def _of_labels(picture: Picture, labels: Any) -> _Rows:
    rows = []
    for more in alignments(picture.light, labels, picture.channel_axis):
        rows += more
        yield
    return in_order(rows)


def _of_outlines(picture: Picture, shapes: Sequence[Outline]) -> _Rows:
    """Measure each outline by itself, since outlines may overlap."""
    rows, sides = [], np.array([picture.length(axis) for axis in "YX"])
    leading = [n for n, axis in enumerate(picture.axes) if axis not in "YXCS"]
    counts = [picture.data.shape[axis] for axis in leading]
    for label, corners, plane in shapes:
        low = np.clip(np.floor(corners.min(axis=0)) - _MARGIN, 0, sides).astype(int)
        high = np.clip(np.ceil(corners.max(axis=0)) + _MARGIN, 0, sides).astype(int)
        index = [plane[axis] for axis in leading] if plane else []
        if (low >= high).any() or not all(0 <= i < n for i, n in zip(index, counts, strict=False)):
            continue
        key = dict(zip(leading, (slice(i, i + 1) for i in index), strict=False))
        key |= dict(zip(map(picture.axes.index, "YX"), map(slice, low, high), strict=True))
        box = picture.part(tuple(key.get(axis, slice(None)) for axis in range(len(picture.axes))))
        own = yield from _of_labels(box, label * polygon2mask(high - low, corners - low))
        first = int(np.ravel_multi_index(index, counts)) if index else 0
        rows += [replace(each, plane=first + each.plane) for each in own]
    return rows


def middle_of(labels: Any, label: int) -> Generator[None, None, Array]:
    """Return the middle of a labelled region in one plane, in rows and columns."""
    yield
    places = np.argwhere(np.asarray(in_memory(labels)) == label)
    return places.mean(axis=0) if len(places) else np.divide(labels.shape, 2)
