"""The PSFs that have a formula. Each is an array with odd sides that sums to 1."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from napari_dtgv.core.checks import Array, finite, positive
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.notices import Refusal

_LARGEST_RADIUS = 2048  # In pixels. A wider PSF comes from a wrong unit.
_BYTES_PER_VALUE = 16  # A PSF is float64, and is copied once.
_DIGITS = 14  # Rounding to this many decimals turns the rounding errors of an area into zeros.
_AIRY_RINGS = 5  # An Airy pattern is cut at this dark ring, within which it has 96% of its light.
_MOST_PARTS = 50  # A pixel is integrated over at most this many points on each side of its centre.
_SHORTEST_LIGHT = 50  # In nm. A shorter wavelength was typed in micrometres.


def gaussian(sigma: float | Sequence[float]) -> Array:
    """Return a Gaussian with a standard deviation of `sigma` pixels, cut off at four of them.

    Two numbers are for y and x. Three are for z, y and x, and give a 3D PSF.
    """
    if np.shape(sigma) not in ((), (2,), (3,)):
        raise Refusal(
            "bad_optics", f"sigma must be one number, or one for each axis, not {sigma!r:.60}."
        )
    given: Any = sigma if np.ndim(sigma) else (sigma, sigma)
    sigmas = [positive(each, "sigma") for each in given]
    lines = [np.exp(-0.5 * (_axis(4 * each, "sigma") / each) ** 2) for each in sigmas]
    check_memory(_BYTES_PER_VALUE * math.prod(map(len, lines)), "Give a smaller sigma, in pixels.")
    return _normalised(reduce(np.multiply.outer, lines))


def disk(radius: float) -> Array:
    """Return the blur of a lens out of focus.

    Each pixel holds the area that the disk covers of it.
    """
    radius = positive(radius, "radius")
    centres = _axis(radius - 0.5, "radius")
    edges = np.append(centres - 0.5, centres[-1] + 0.5) / radius
    covered = _unit_disk_area(edges[:, None], edges[None, :])
    return _normalised(np.diff(np.diff(covered, axis=0), axis=1).round(_DIGITS).clip(0))


def motion(length: float, angle: float = 0) -> Array:
    """Return a straight streak of `length` pixels, at `angle` degrees counter-clockwise."""
    half = max(positive(length, "length") - 1, 0) / 2
    theta = math.radians(finite(angle, "angle"))
    x = _axis(half, "length")[None, :]
    y = -x.T
    along = x * math.cos(theta) + y * math.sin(theta)
    across = y * math.cos(theta) - x * math.sin(theta)
    distance = np.hypot(np.maximum(np.abs(along) - half, 0), across)
    return _normalised((1 - distance).round(_DIGITS).clip(0))


def airy(na: float, wavelength_nm: float, pixel_size_nm: float) -> Array:
    """Return the image of a point in focus in a widefield microscope, out to its fifth dark ring.

    `wavelength_nm` is that of the emitted light, and `pixel_size_nm` is measured in the specimen.
    Each pixel holds the light that falls on it.
    """
    check_light(na, wavelength_nm)
    scale = 2 * math.pi * na * positive(pixel_size_nm, "pixel_size_nm") / wavelength_nm
    last_ring = special.jn_zeros(1, _AIRY_RINGS)[-1]
    if last_ring / scale > _LARGEST_RADIUS:
        raise Refusal(
            "bad_optics", f"pixel_size_nm is in nanometres, such as 65, not {pixel_size_nm:g}."
        )
    centres = _axis(last_ring / scale - 0.5, "na")
    parts = 2 * math.ceil(min(4 * scale, _MOST_PARTS)) + 1
    line = (centres[:, None] + (np.arange(parts) - parts // 2) / parts).ravel()
    v = np.maximum(scale * np.hypot(line[:, None], line), 1e-9)
    light = np.where(v < last_ring, (special.j1(v) / v) ** 2, 0)
    return _normalised(light.reshape(len(centres), parts, -1, parts).sum(axis=(1, 3)))


def check_light(na: float, wavelength_nm: float, name: str = "wavelength_nm") -> None:
    if positive(na, "na") > 2:
        raise Refusal("bad_optics", f"na is the numerical aperture, which is below 2, not {na:g}.")
    if positive(wavelength_nm, name) < _SHORTEST_LIGHT:
        raise Refusal("bad_optics", f"{name} is in nanometres, such as 520, not {wavelength_nm:g}.")


def _axis(radius: float, name: str) -> Array:
    if radius > _LARGEST_RADIUS:
        raise Refusal(
            "bad_optics", f"{name} is too large: the PSF would be {2 * radius:g} pixels wide."
        )
    reach = math.ceil(radius)
    return np.arange(-reach, reach + 1.0)


def _unit_disk_area(x: Array, y: Array) -> Array:
    """Return the signed area that the unit disk shares with the box from (0, 0) to (x, y)."""
    width, height = np.minimum(np.abs(x), 1), np.minimum(np.abs(y), 1)
    corner = np.minimum(width, np.sqrt(1 - height**2))  # The arc cuts the box's top edge here.

    def under_arc(t: Array) -> Array:
        return (t * np.sqrt(1 - t**2) + np.arcsin(t)) / 2

    return np.sign(x) * np.sign(y) * (corner * height + under_arc(width) - under_arc(corner))


def _normalised(psf: Array) -> Array:
    return psf / psf.sum()
