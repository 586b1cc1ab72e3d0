"""What is wrong with one channel, in the form in which it is put right."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_dtgv.core.checks import Array

Stripes = tuple[Array, Array]
"""An offset for each row of a plane, and one for each column."""


@dataclass(frozen=True, eq=False)
class Flaws:
    """The flaws of a channel. Its planes are numbered in C order, over all volumes and frames."""

    no_light: float = 0
    """The camera's value without light. Gains act on what lies above it."""
    flags: tuple[float, ...] = ()
    """The values that stay as they are, since they mark a pixel as saturated or as fill."""
    dark_pattern: Array | None = None
    """The dark frame less its mean."""
    sensitivity: Array | None = None
    """The flat field, with a mean of 1. It is NaN in a pixel that sees next to nothing."""
    fixed_stripes: Stripes | None = None
    stripes: Mapping[int, Stripes] = field(default_factory=dict)
    """The stripes that single planes have on top of the fixed ones."""
    warm_pixels: Array | None = None
    """The row and the column of each pixel that is too bright in every plane."""
    exposures: Mapping[int, float] = field(default_factory=dict)
    """The factor by which a plane is brighter than it should be."""
    blank_planes: frozenset[int] = frozenset()
    """The planes that hold no image. They are read as missing."""
    fills_blank: bool = False
    """Whether those are interpolated along z in the result. Otherwise they come back unchanged."""

    @property
    def are_none(self) -> bool:
        arrays = self.dark_pattern, self.sensitivity, self.fixed_stripes, self.warm_pixels
        has_any = self.stripes or self.exposures or self.blank_planes
        return not has_any and all(each is None for each in arrays)

    def correct(self, plane: Array, number: int, rows: slice, columns: slice) -> None:
        """Correct these rows and columns of a plane, in place."""
        if number in self.blank_planes:
            plane[:] = np.nan
            return
        kept = np.isin(plane, self.flags)
        before = plane[kept]
        if self.dark_pattern is not None:
            plane -= self.dark_pattern[rows, columns]
        if self.sensitivity is not None:
            plane[:] = self.no_light + (plane - self.no_light) / self.sensitivity[rows, columns]
        for of_rows, of_columns in filter(None, [self.fixed_stripes, self.stripes.get(number)]):
            plane -= of_rows[rows, None] + of_columns[columns]
        if number in self.exposures:
            plane[:] = self.no_light + (plane - self.no_light) / self.exposures[number]
        plane[kept] = before
        if self.warm_pixels is not None:
            _interpolate(plane, self.warm_pixels - (rows.start, columns.start))


def _interpolate(plane: Array, places: Array) -> None:
    """Replace the pixels at those of the places that lie in the plane by their neighbours' mean."""
    row, column = places[((places >= 0) & (places < plane.shape)).all(axis=1)].T
    plane[row, column] = np.nan
    around = np.pad(plane, 1, constant_values=np.nan)
    neighbours = np.array(
        [around[row + i, column + j] for i, j in ((0, 1), (2, 1), (1, 0), (1, 2))]
    )
    with np.errstate(invalid="ignore"):
        plane[row, column] = np.nansum(neighbours, axis=0) / np.isfinite(neighbours).sum(axis=0)


class Corrector:
    """The flaws of all channels, as `Stack.with_correction` takes them."""

    def __init__(self, channels: Sequence[Flaws]) -> None:
        self.channels = channels
        self.fills_blank = [each.fills_blank for each in channels]

    def corrected(self, piece: Array, planes: range, rows: slice, columns: slice) -> Array:
        """Return a corrected copy of (channels, planes, rows, columns)."""
        piece = piece.copy()
        for flaws, channel in zip(self.channels, piece, strict=True):
            for number, plane in zip(planes, channel, strict=True):
                flaws.correct(plane, number, rows, columns)
        return piece

    def blank(self, planes: range) -> Array:
        """Tell which of these planes hold no image, as (channels, planes)."""
        return np.array([[n in each.blank_planes for n in planes] for each in self.channels])
