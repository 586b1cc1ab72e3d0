"""The grid that an image is sampled on, in any number of dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array, positive
from napari_dtgv.core.notices import Refusal

Boundary = Literal["open", "periodic"]

_MARGIN = 3  # Pixels past the PSF's reach, so that every difference at the border has neighbours.
SHARED_PADDING = 12
"""The least of a volume. So many voxels hold the core of a PSF at both borders."""


@dataclass(frozen=True)
class Geometry:
    shape: tuple[int, ...]
    boundary: Boundary = "open"
    spacing: tuple[float, ...] | None = None
    """The step along each axis. Only the ratios matter, and None is equal steps."""

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def checked_spacing(steps: Any, name: str = "spacing") -> tuple[float, float, float]:
    """Return the three sides (z, y, x) of a voxel, or refuse them if they cannot be such."""
    if isinstance(steps, str) or np.shape(steps) != (3,):
        raise Refusal(
            "bad_argument", f"{name} must be three numbers, for z, y and x, not {steps!r:.60}."
        )
    z, y, x = (positive(step, name) for step in np.asarray(steps, object))
    if max(z, y, x) > 500 * min(z, y, x):
        raise Refusal(
            "bad_argument", f"{name} must be in one unit, but it is ({z:g}, {y:g}, {x:g})."
        )
    return z, y, x


def padding(length: int, psf_length: int, dimensions: int = 2) -> tuple[int, int]:
    """Return how many pixels without data go before and after an axis with open borders.

    A volume's PSF is mostly faint haze, and its padding is dear. So its two borders share what is
    just wide enough that no light wraps round from one of them to the other.
    """
    radius = psf_length // 2
    least = length + 2 * (radius + _MARGIN)
    if dimensions == 3:
        least = max(min(least, length + max(radius, SHARED_PADDING)), psf_length)
    extra = scipy.fft.next_fast_len(least, real=True) - length
    return extra // 2, extra - extra // 2


def voxel_for(dimensions: int, spacing: Sequence[float] | None) -> tuple[float, float, float]:
    """Return the checked sides of a voxel, which by default are equal."""
    if spacing is not None and dimensions != 3:
        raise Refusal(
            "bad_argument", "spacing is that of a volume: pass dimensions=3 too, or leave it out."
        )
    return (1, 1, 1) if spacing is None else checked_spacing(spacing)


def unit_vector(angle: float | Array, elevation: float | Array) -> tuple[Array, Array, Array]:
    """Return the unit vector (z, y, x) of a line.

    Its angle is counter-clockwise on the screen, where y runs down.
    """
    theta, phi = np.radians(angle), np.radians(elevation)
    return np.sin(phi), -np.cos(phi) * np.sin(theta), np.cos(phi) * np.cos(theta)


def angles_of(z: Array, y: Array, x: Array) -> tuple[Array, Array]:
    """Return the angle in (−90, 90] and the elevation of the line along a vector."""
    sense = np.where((x < 0) | ((x == 0) & (y > 0)), np.float32(-1), np.float32(1))
    angle = np.degrees(np.arctan2(-sense * y, np.abs(x)))
    return angle, np.degrees(np.arctan2(sense * z, np.hypot(x, y)))
