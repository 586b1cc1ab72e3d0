"""Rectangles in a Shapes layer, as parts of an image."""

from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Shapes

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.viewer.coordinates import between, from_world
from napari_dtgv.viewer.layers import KEY, plane_shape, specimen
from napari_dtgv.viewer.placing import flat_placement

_LEAST = 8


class Box(NamedTuple):
    rows: range
    columns: range

    @classmethod
    def whole(cls, image: Image) -> "Box":
        return cls(*map(range, plane_shape(image)))

    def within(self, plane: tuple[slice, ...]) -> tuple[slice, ...]:
        """Return the key of this box within the key of a plane."""
        return *plane[:-2], *(slice(each.start, each.stop) for each in self)


def shapes_on(viewer: Any, image: Image, layer: Shapes, kind: str) -> list[Array]:
    """Return the vertices of each shape of that kind, oldest first, as (row, column) pixels."""
    return [
        between(viewer, layer, image, vertices[:, -2:])
        for vertices, own in zip(layer.data, layer.shape_type, strict=False)
        if own == kind
    ]


def drawn_box(viewer: Any, image: Image, layer: Shapes) -> Box:
    """Return the pixels of the newest rectangle.

    If it is turned, they are an upright box inside it.
    """
    rectangles = shapes_on(viewer, image, layer, "rectangle")
    if not rectangles:
        raise Refusal(
            "bad_selection", f"The layer {layer.name} has no rectangle: draw one on the image."
        )
    corners = rectangles[-1]
    middle, half = corners.mean(axis=0), np.ptp(corners, axis=0) / 2
    sides = np.transpose([corners[1] - corners[0], corners[3] - corners[0]]) / 2
    half /= max(np.max(np.abs(np.linalg.pinv(sides)) @ half), 1)
    # A pixel's centre is at its index. Counted from one corner, a moved box keeps its size.
    starts = np.floor(middle - half + 1 - 1e-3)
    limits = np.clip([starts, starts + np.rint(2 * half)], 0, plane_shape(image)).astype(int)
    box = Box(*map(range, *limits.tolist()))
    if any(len(own) < min(_LEAST, n) for own, n in zip(box, plane_shape(image), strict=True)):
        raise Refusal(
            "bad_selection",
            f"The rectangle must cover at least {_LEAST} × {_LEAST} pixels of the image.",
        )
    return box


def box_in_view(viewer: Any, image: Image, most: int, share: float) -> Box:
    """Return a box at the middle of the view, of at most so many pixels or that share a side."""
    middle, spans = from_world(viewer, image, viewer.scene.camera.center[-2:]), []
    for at, length in zip(middle, plane_shape(image), strict=True):
        side = min(most, max(int(length * share), min(length, 32)))
        start = int(np.clip(round(at + (1 - side) / 2), 0, length - side))
        spans.append(range(start, start + side))
    return Box(*spans)


def box_on_screen(viewer: Any, image: Image) -> Box:
    """Return the part of an image's plane that the canvas shows. In a 3D view it is all of it."""
    camera, sides = viewer.scene.camera, plane_shape(image)
    reach = np.divide(viewer.canvas.size, 2 * camera.zoom) * [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    corners = from_world(viewer, image, camera.center[-2:] + reach)
    low, high = (
        np.clip(np.rint(x + 0.5), 0, sides).astype(int) for x in (corners.min(0), corners.max(0))
    )
    if viewer.dims.ndisplay == 3 or (low >= high).any():
        return Box.whole(image)
    return Box(*map(range, low, high))


def add_box_layer(viewer: Any, image: Image, suffix: str, box: Box | None = None) -> Shapes:
    """Add a layer with a box that is ready to be moved, or else an empty layer to draw in."""
    corners = [] if box is None else [np.array([[each.start, each.stop] for each in box]).T - 0.5]
    layer = viewer.add_shapes(
        corners or None,
        ndim=2,
        name=f"{image.name} {suffix}",
        edge_color="cyan",
        face_color="transparent",
        edge_width=max(min(plane_shape(image)) / 256, 0.3),
        opacity=0.9,
        metadata={KEY: {"specimen": specimen(image)}},
        **flat_placement(image),
    )
    layer.mode = "select" if corners else "add_rectangle"
    return layer
