"""The plane of a source and of its result that is on the screen, for a worker to look into."""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from scipy import ndimage

from napari_dtgv.core.checks import Array, as_numbers
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.measure.widths import fibre_width
from napari_dtgv.reports.report import figure
from napari_dtgv.viewer.coordinates import current_plane
from napari_dtgv.viewer.layers import notes, picture_of
from napari_dtgv.viewer.placing import Slices

_MARGIN = 4  # Interpolation feels the pixels this far from the line.


class Look(NamedTuple):
    limits: tuple[float, float]
    gamma: float
    colormap: Any

    @classmethod
    def of(cls, layer: Image) -> "Look":
        return cls(tuple(layer.contrast_limits), layer.gamma, layer.colormap)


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
        cls, viewer: Any, sources: Sequence[Image], results: Sequence[Image], part: Slices
    ) -> "Pair":
        picture = picture_of(results[0])
        plane = tuple(each.start for each in current_plane(viewer, results[0], picture)[:-2])
        before = [picture_of(each).part(part).light[plane] for each in sources]
        after = [picture_of(each).light[plane] for each in results]
        looks = list(map(Look.of, results))
        *_, typed = notes(results[0]).get("voxel_nm") or [0]
        tall, wide = results[0].scale[-2:]
        pixel_nm = picture.pixel_size_nm or ((typed * tall / wide, typed) if typed else None)
        return cls(before, after, looks, pixel_nm)


class Profiles(NamedTuple):
    distances: Array
    unit: str
    before: list[Array]
    after: list[Array]
    widths: list[tuple[float | None, float | None]]
    """The FWHM of the fibre under the line in each channel, before and after."""

    def widths_in_words(self) -> str:
        factor, unit = (1000, "nm") if self.unit == "µm" else (1, self.unit)
        lines = []
        for number, pair in enumerate(self.widths, 1):
            before, after = (f"{figure(factor * x, 3)} {unit}" if x else "unclear" for x in pair)
            name = f"FWHM {number}" if self.widths[1:] else "FWHM"
            lines += [f"{name}: {before} before, {after} after."] * any(pair)
        return "\n".join(lines) or "For a width, drag the line straight across one fibre."


def profiles(pair: Pair, ends: Array) -> Generator[None, None, Profiles]:
    """Sample the pair between two points given in rows and columns.

    Only the box around them is read.
    """
    yield
    shape = pair.after[0].shape[:2]
    low = np.clip(np.floor(ends.min(axis=0)) - _MARGIN, 0, np.subtract(shape, 1)).astype(int)
    high = np.maximum(np.ceil(ends.max(axis=0)).astype(int) + _MARGIN, low) + 1
    box = tuple(map(slice, low, high))
    points = np.linspace(ends[0], ends[1], round(math.dist(*ends)) + 1)

    def along(plane: Any) -> Array:
        values = as_numbers(plane[box], "image")
        grey = values.mean(axis=-1) if values.ndim == 3 else values
        known, at = np.isfinite(grey), (points - low).T
        is_seen = ((points >= -0.5) & (points + 0.5 <= shape)).all(axis=1)
        is_seen &= ndimage.map_coordinates(known, at, order=0, mode="nearest")
        # It is cubic, since linear interpolation would widen a thin fibre by several percent.
        filled = fill_missing(grey) if known.any() else np.zeros_like(grey)
        return np.where(is_seen, ndimage.map_coordinates(filled, at, mode="nearest"), np.nan)

    before, after = (list(map(along, each)) for each in (pair.before, pair.after))
    step = (ends[1] - ends[0]) * (np.divide(pair.pixel_nm, 1000) if pair.pixel_nm else 1)
    distances = np.linspace(0, np.linalg.norm(step), len(after[0]))
    first, second = ([fibre_width(distances, each) for each in side] for side in (before, after))
    widths = list(zip(first, second, strict=True))
    return Profiles(distances, "µm" if pair.pixel_nm else "pixels", before, after, widths)
