"""A Labels or a Shapes layer as the regions of an image."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Shapes
from skimage.draw import polygon2mask

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.votes import MARGIN
from napari_dtgv.measure.alignment import in_order
from napari_dtgv.measure.colours import as_one_channel
from napari_dtgv.measure.measuring import doubt_measuring, rows_of, with_doubt
from napari_dtgv.measure.row import Alignment
from napari_dtgv.viewer.coordinates import at_sliders, between, labels_on

_Rows = Generator[None, None, list[Alignment]]
_ELLIPSE_CORNERS = 90


class Polygon(NamedTuple):
    """A rectangle, an ellipse or a polygon of a Shapes layer."""

    label: int
    """The shape's place in its layer, counted from 1."""
    corners: Array
    """The shape's corners, in the image's rows and columns."""
    plane: tuple[int, ...]
    """The shape's place along the image's leading axes. It is empty if it lies over all planes."""


def regions_of(viewer: Any, image: Image, layer: Any) -> Any:
    """Return what a layer shows over an image: labels as an array, shapes as a list, or None."""
    if isinstance(layer, Labels):
        return labels_on(viewer, image, layer)
    return _polygons(viewer, image, layer) if isinstance(layer, Shapes) else None


def _polygons(viewer: Any, image: Image, layer: Shapes) -> list[Polygon]:
    """List a layer's shapes. Lines and paths are left out, since they have no area."""
    found = []
    for label, (vertices, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1):
        points = between(viewer, layer, image, vertices)
        # A shape with fewer axes than the image is taken at the sliders of the others.
        place = [
            *at_sliders(viewer, image)[: -layer.ndim],
            *np.rint(points[0]).astype(int).tolist(),
        ]
        corners, plane = points[:, -2:], place[:-2] * (layer.ndim > 2)
        if kind == "ellipse":
            turn = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, None]
            half = (corners[[1, 3]] - corners[0]) / 2
            corners = corners.mean(axis=0) + np.cos(turn) * half[0] + np.sin(turn) * half[1]
        if kind not in ("line", "path"):
            found.append(Polygon(label, corners, tuple(plane)))
    if not found:
        raise Refusal(
            "bad_selection",
            f"The layer {layer.name} has no rectangle, ellipse or polygon: draw one.",
        )
    return found


def measured(picture: Picture, regions: Any, is_restored: bool, arguments: dict[str, Any]) -> _Rows:
    """Measure the alignment in each region, which are as `regions_of` gives them.

    The `arguments` are those of `measure_alignment`, and their `outline` may be shapes too.
    """
    doubt = doubt_measuring(picture, is_restored, arguments["dimensions"])
    picture = as_one_channel(picture)  # Every shape then has the same channels.
    if isinstance(arguments["outline"], list):
        arguments["outline"] = painted(picture, arguments["outline"]) > 0
    of_regions = _of_polygons if isinstance(regions, list) else _of_labels
    return with_doubt((yield from of_regions(picture, regions, arguments)), doubt)


def _of_labels(picture: Picture, labels: Any, arguments: dict[str, Any]) -> _Rows:
    rows = []
    for more in rows_of(picture, labels=labels, **arguments):
        rows += more
        yield
    return in_order(rows)


def _leading(picture: Picture, within: str = "") -> dict[int, int]:
    """Return the length of each axis that counts planes, apart from those named in `within`."""
    axes = (n for n, axis in enumerate(picture.axes) if axis not in f"YXCS{within}")
    return {axis: picture.data.shape[axis] for axis in axes}


def painted(picture: Picture, shapes: Sequence[Polygon]) -> Array:
    """Paint shapes as labels of one plane, or of all planes if they lie on some only.

    Where two overlap, the later one is on top.
    """
    leading = _leading(picture) if shapes[0].plane else {}
    mask = np.zeros(
        [*leading.values(), *map(picture.length, "YX")], np.min_scalar_type(shapes[-1].label)
    )
    for label, corners, plane in shapes:
        if all(0 <= plane[axis] < count for axis, count in leading.items()):
            own = mask[tuple(plane[axis] for axis in leading)]
            own[polygon2mask(own.shape, corners)] = label
    return mask


def _of_polygons(picture: Picture, shapes: Sequence[Polygon], arguments: dict[str, Any]) -> _Rows:
    """Measure each shape by itself, since shapes may overlap. In 3D it goes through all of z."""
    rows, sides = [], np.array([picture.length(axis) for axis in "YX"])
    leading, outline = _leading(picture, "Z" * (arguments["dimensions"] == 3)), arguments["outline"]
    for label, corners, plane in shapes:
        margin = MARGIN if outline is None else np.inf  # The nearest edge may be anywhere.
        low = np.clip(np.floor(corners.min(axis=0)) - margin, 0, sides).astype(int)
        high = np.clip(np.ceil(corners.max(axis=0)) + margin, 0, sides).astype(int)
        index = {axis: plane[axis] for axis in leading} if plane else {}
        if (low >= high).any() or not all(0 <= i < leading[axis] for axis, i in index.items()):
            continue
        key = {axis: slice(i, i + 1) for axis, i in index.items()}
        key |= dict(zip(map(picture.axes.index, "YX"), map(slice, low, high), strict=True))
        box = picture.part(tuple(key.get(axis, slice(None)) for axis in range(len(picture.axes))))
        own = {"outline": outline[*index.values()]} if np.ndim(outline) > 2 else {}
        labels = label * polygon2mask(high - low, corners - low)
        found = yield from _of_labels(box, labels, arguments | own)
        first = np.ravel_multi_index([*index.values()], [*leading.values()]) if index else 0
        rows += [replace(each, plane=int(first) + each.plane) for each in found]
    return rows


def middle_of(labels: Any, label: int) -> Generator[None, None, Array]:
    """Return the middle of a labelled region in one plane or volume, in rows and columns."""
    yield
    places = np.argwhere(np.asarray(in_memory(labels)) == label)
    return (places.mean(axis=0) if len(places) else np.divide(labels.shape, 2))[-2:]
