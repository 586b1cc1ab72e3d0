"""The pixels that the Direction widget looks at, and the line through them in a volume."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Shapes
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_dtgv.core.checks import Array, as_numbers, in_memory
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.estimate import Direction
from napari_dtgv.reports.report import is_doubtful
from napari_dtgv.viewer.controls import breathe
from napari_dtgv.viewer.direction.regions import Polygon
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.line import draw_line, line_angle, look_doubtful, tilt_line
from napari_dtgv.viewer.placing import Slices, add_line
from napari_dtgv.viewer.region import Box

_LEAST_SIDE = 8  # A region must be at least this many pixels wide, unless the image is narrower.


class Area(NamedTuple):
    """The current plane or volume of an image, cut down to the box around the chosen region."""

    image: Image
    box: Box
    part: Slices
    picture: Picture
    inside: Array | None
    """A mask of the region within the box. It is None where the region fills the box."""
    corrections: bool

    @classmethod
    def of(
        cls, image: Image, whole: Picture, part: Slices, regions: Any, corrections: bool
    ) -> "Area":
        """Cut out a `part` of an image. The `regions` are as `regions_of` gives them."""
        box, inside = Box.whole(image), None
        if isinstance(regions, list):
            box, inside = _of_polygons(box, [x for x in regions if _lies_in(x.plane, part)])
        elif regions is not None:
            box, inside = _of_labels(regions, part)
        if any(
            len(own) < min(_LEAST_SIDE, len(n))
            for own, n in zip(box, Box.whole(image), strict=True)
        ):
            raise Refusal(
                "bad_selection",
                f"The region must cover at least {_LEAST_SIDE} × {_LEAST_SIDE} pixels here.",
            )
        part = box.within(part)
        inside = None if inside is None or inside.all() else inside
        return cls(image, box, part, whole.part(part), inside, corrections)

    def subject(self) -> Picture:
        """Read the pixels of the region, with NaN around it. This is for a worker to call."""
        if self.inside is None:
            return self.picture
        light = as_numbers(in_memory(self.picture.light), "image")
        inside = self.inside[..., None] if self.picture.axes.endswith("S") else self.inside
        return replace(self.picture, data=np.where(inside, light, np.nan), has_alpha=False)

    def shaped(self, plane: Array) -> Array:
        """Give a plane the image's leading axes, each of length 1."""
        return plane[(None,) * (self.image.ndim - 2)]

    def in_layer(self, points: Array) -> Array:
        """Convert points in (y, x) or (z, y, x) to points with a coordinate for each axis of the
        layer.
        """
        full = np.zeros((*points.shape[:-1], self.image.ndim))
        full[..., [self.picture.axes.index(axis) for axis in "ZYX"[-points.shape[-1] :]]] = points
        return full

    def ends(self, angle: float, elevation: float) -> Array:
        """Return the ends of the line through the middle of a volume.

        The angles are those in the specimen.
        """
        sides = np.array([self.picture.length(axis) for axis in "ZYX"])
        step = np.divide(unit_vector(angle, elevation), self.picture.voxel or 1)
        reach = np.outer([-0.5, 0.5], step) / np.max(np.abs(step) / np.maximum(sides - 1, 1e-3))
        return self.in_layer((sides - 1) / 2 + reach)


def _lies_in(plane: tuple[int, ...], part: Slices) -> bool:
    pairs = zip(plane, part, strict=False)
    return all(each.start is None or each.start <= at < each.stop for at, each in pairs)


def _of_polygons(whole: Box, shapes: list[Polygon]) -> tuple[Box, Array | None]:
    if not shapes:
        return Box(range(0), range(0)), None
    corners, sides = np.concatenate([each.corners for each in shapes]), list(map(len, whole))
    low = np.clip(np.ceil(corners.min(axis=0)), 0, sides).astype(int)
    high = np.clip(np.floor(corners.max(axis=0)) + 1, low, sides).astype(int)
    box = Box(*map(range, low.tolist(), high.tolist()))
    is_upright = len(corners) == 4 and np.isclose(np.diff(corners, axis=0), 0).any(axis=1).all()
    if is_upright or (low == high).any():  # It needs no mask, however large it is.
        return box, None
    return box, np.any([polygon2mask(high - low, each.corners - low) for each in shapes], axis=0)


def _of_labels(labels: Any, part: Slices) -> tuple[Box, Array | None]:
    """Find the labelled pixels of a part. The labels may lack the image's first axes."""
    inside = np.asarray(in_memory(labels[part[-labels.ndim :]])) != 0
    flat = inside.any(axis=tuple(range(inside.ndim - 2)))
    if not flat.any():
        return Box(range(0), range(0)), None
    (window,) = ndimage.find_objects(flat.view(np.int8))
    return Box(*(range(each.start, each.stop) for each in window)), inside[..., *window]


def draw_in_3d(viewer: Any, area: Area, direction: Direction) -> Shapes:
    """Draw a direction for napari's 3D view, and on each plane its shadow, which can be dragged."""
    _, down, across = area.picture.voxel or (1, 1, 1)
    on_grid = round(_stretched(direction.angle, across / down), 2)
    ends = area.ends(direction.angle, direction.elevation)
    line = add_line(viewer, area.image, ends, "direction in 3D", area.part)
    breathe()
    shadow = draw_line(viewer, area.image, on_grid, area.box, estimated=True)
    tilt_line(viewer, area.image, direction.elevation)
    if is_doubtful(direction):
        look_doubtful(line)
        look_doubtful(shadow)

    def follow(_event: Any) -> None:
        if (angle := line_angle(viewer, shadow, area.image)) is not None:
            ends = area.ends(_stretched(angle, down / across), notes(shadow)["elevation"])
            if not (line.data and np.allclose(line.data[0], ends, atol=1e-3)):
                line.data = [(ends, "line")]

    def show_one(_event: Any = None) -> None:
        line.visible, shadow.visible = (viewer.dims.ndisplay == each for each in (3, 2))

    def let_go(event: Any) -> None:
        if event.value in (shadow, line):
            viewer.dims.events.ndisplay.disconnect(show_one)
            viewer.layers.events.removed.disconnect(let_go)
            shadow.events.set_data.disconnect(follow)

    shadow.events.set_data.connect(follow)
    viewer.dims.events.ndisplay.connect(show_one)
    viewer.layers.events.removed.connect(let_go)
    show_one()
    return line


def _stretched(angle: float, factor: float) -> float:
    """Return the angle that a line has once the rows are `factor` times as far apart."""
    return math.degrees(math.atan(factor * math.tan(math.radians(angle))))
