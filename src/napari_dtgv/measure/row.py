"""`Alignment`: one row of the table of alignment."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from napari_dtgv.core.checks import Array

_BIN = 5  # The width of a histogram's bins, in degrees.
BINS = np.arange(-90 + _BIN, 90 + _BIN, _BIN)
BINS.flags.writeable = False
# A region is measured on its core if that has this share of its pixels, or this many pixels.
_CORE_SHARE, _CORE_PIXELS = 1 / 8, 64


@dataclass(frozen=True)
class Alignment:
    """The alignment of the fibres in one region, in one plane or volume and one channel.

    Where the region holds no data, or its fibres cannot be told from correlated noise, its figures
    are NaN.
    """

    bins: ClassVar[Array] = BINS
    """The middle of each bin of the histograms, in degrees."""

    label: int
    """The region's label. It is 0 for the whole plane, where no labels were given."""
    plane: int
    """The number of the plane or the volume, counted from 0 in C order."""
    channel: int
    area: int
    """The region's area in pixels, or its volume in voxels, without any data bar."""
    angle: float
    """The fibres' mean direction, in degrees counter-clockwise from horizontal or from the edge."""
    order: float
    """The order parameter, from 0 for no direction to 1 for parallel fibres."""
    spread: float
    """The standard deviation of the fibres' angles, in degrees. An even spread has 52."""
    elevation: float = 0
    """The degrees by which that mean direction rises towards higher z, in a volume."""
    band: tuple[float, float] | None = None
    """The distances from an outline between which the region lies, in pixels."""
    tensor: Array | None = field(default=None, repr=False, compare=False)
    """The mean of t·tᵀ over the fibres' unit vectors t, which are (y, x) or (z, y, x)."""
    histogram: Array | None = field(default=None, repr=False, compare=False)
    """The share of the fibres whose angle lies in each of the `bins`."""
    elevation_histogram: Array | None = field(default=None, repr=False, compare=False)
    """The share of a volume's fibres whose elevation lies in each of the `bins`."""
    doubt: str = ""
    """Why the figures cannot be trusted. It is empty if they can."""

    @property
    def uncertain(self) -> bool:
        """Whether there is a `doubt` about the figures."""
        return bool(self.doubt)


def bin_of(degrees: Array) -> Array:
    """Return the number of the bin that each angle lies in. The last bin holds ±90°."""
    return np.rint((degrees - BINS[0]) / _BIN).astype(np.int32) % len(BINS)


def shares(counts: Array) -> Array:
    """Scale a histogram to a sum of 1. One without any count is even."""
    return counts / counts.sum() if counts.sum() > 0 else np.full(len(counts), 1 / len(counts))


def has_core(known: float, in_core: float) -> bool:
    """Tell whether enough of a region's known pixels are clear of its border to stand for it."""
    return in_core >= min(_CORE_SHARE * known, _CORE_PIXELS)
