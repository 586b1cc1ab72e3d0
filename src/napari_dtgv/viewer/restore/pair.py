"""The plane of a source and of its result that is on the screen, for a worker to look into."""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from scipy import ndimage

from napari_dtgv.core.checks import Array, as_numbers
from napari_dtgv.viewer.layers import current_plane, picture_of
from napari_dtgv.viewer.placing import Part


class Look(NamedTuple):
    limits: tuple[float, float]
    gamma: float
    colormap: Any


class Pair(NamedTuple):
    before: list[Any]
    after: list[Any]
    """The result's plane in each layer.

    Like those of `before`, it may be lazy, and may have colours.
    """
    looks: list[Look]
    """The contrast and the colours of each result's layer."""
    pixel_nm: tuple[float, float] | None

    @classmethod
    def on_screen(
        cls, viewer: Any, sources: Sequence[Image], results: Sequence[Image], part: Part
    ) -> "Pair":
        picture = picture_of(results[0])
        plane = tuple(each.start for each in current_plane(viewer, results[0], picture)[:-2])
        before = [picture_of(each).part(part).light[plane] for each in sources]
        after = [picture_of(each).light[plane] for each in results]
        looks = [Look(tuple(each.contrast_limits), each.gamma, each.colormap) for each in results]
        return cls(before, after, looks, picture.pixel_size_nm)


class Profiles(NamedTuple):
    distances: Array
    unit: str
    before: list[Array]
    after: list[Array]


def profiles(pair: Pair, ends: Array) -> Generator[None, None, Profiles]:
    """Sample the pair between two points given in rows and columns.

    Only the box around them is read.
    """
    yield
    shape = pair.after[0].shape[:2]
    low = np.clip(np.floor(ends.min(axis=0)), 0, np.subtract(shape, 1)).astype(int)
    box = tuple(map(slice, low, np.maximum(np.ceil(ends.max(axis=0)).astype(int), low) + 1))
    points = np.linspace(ends[0], ends[1], round(math.dist(*ends)) + 1)

    def along(plane: Any) -> Array:
        values = as_numbers(plane[box], "image")
        grey = values.mean(axis=-1) if values.ndim == 3 else values
        found = ndimage.map_coordinates(grey, (points - low).T, order=1, mode="nearest")
        return np.where(((points >= -0.5) & (points + 0.5 <= shape)).all(axis=1), found, np.nan)

    before, after = (list(map(along, each)) for each in (pair.before, pair.after))
    step = (ends[1] - ends[0]) * (np.divide(pair.pixel_nm, 1000) if pair.pixel_nm else 1)
    distances = np.linspace(0, np.linalg.norm(step), len(after[0]))
    return Profiles(distances, "µm" if pair.pixel_nm else "pixels", before, after)
