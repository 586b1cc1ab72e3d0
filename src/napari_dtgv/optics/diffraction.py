"""The 3D PSFs of an objective without aberrations, by the scalar Debye integral.

    I(r, z) = |∫ √cos θ · J₀(kr sin θ) · exp(ikz cos θ) · sin θ dθ|²,   k = 2πn/λ

θ runs from 0 to arcsin(NA/n). A pixel holds the light that falls on it, in its own plane.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy import special

from napari_dtgv.core.checks import Array, positive
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.notices import warn
from napari_dtgv.optics.formulas import check_light

STOKES = 520 / 488
"""A usual dye's emission over its excitation."""

# How far each is computed: along z in first zeros of the axis, and across in first dark rings.
# A widefield PSF is so long that its last planes have lost most of their light to the sides.
_WIDEFIELD_REACH, _SCANNING_REACH = (24, 24), (2.7, 3.15)
_LARGEST_RADIUS = 96  # In voxels, as far as any volume's PSF is kept.
_NODES = 200  # The Gauss–Legendre nodes in θ. They resolve the integrand out to those reaches.
_OIL, _WATER, _AIR = 1.515, 1.33, 1.0  # The refractive indices of the usual immersions.
_LEAST_OIL_NA = 1.3  # Water objectives end at an NA of 1.27.
_DARK_RING = 0.61  # The radius of the first dark ring, in wavelengths divided by the NA.
# A pixel is summed over this many points per dark ring on each side of its centre, and at most over
# the second number. That is about twice as fine as the light's finest ripple.
_POINTS_PER_RING, _MOST_POINTS = 2.4, 50
_LAST_RING = 40  # The radial profile is computed out to this many first dark rings.


def widefield(
    na: float, wavelength_nm: float, spacing_nm: Sequence[float], index: float | None = None
) -> Array:
    """Return the 3D PSF of a widefield microscope.

    `wavelength_nm` is that of the emitted light, and `spacing_nm` is the voxel's z, y and x in the
    specimen. `index` is the immersion medium's refractive index. By default it is oil's from an NA
    of 1.3, water's from 1, and else air's.
    """
    field = _Field(na, wavelength_nm, spacing_nm, index, _WIDEFIELD_REACH)
    return field.binned(field.intensity(wavelength_nm))


def confocal(
    na: float,
    wavelength_nm: float,
    spacing_nm: Sequence[float],
    index: float | None = None,
    pinhole: float = 1,
    excitation_nm: float | None = None,
) -> Array:
    """Return the 3D PSF of a confocal microscope: the laser's spot, times what the pinhole lets
    through.

    `pinhole` is its diameter in Airy units. `excitation_nm` is by default 6% below the emission,
    as 488 is below 520. The rest is as for `widefield`.
    """
    opening = max(positive(pinhole, "pinhole"), 1)
    reach = np.minimum(np.multiply(_SCANNING_REACH, opening), _WIDEFIELD_REACH).tolist()
    field = _Field(na, wavelength_nm, spacing_nm, index, reach, margin=min(pinhole, reach[1]))
    laser = wavelength_nm / STOKES if excitation_nm is None else excitation_nm
    check_light(na, laser, "excitation_nm")
    emitted, hole = field.intensity(wavelength_nm), field.radii <= pinhole * field.dark_ring
    passed = scipy.fft.rfft2(emitted) * scipy.fft.rfft2(np.fft.ifftshift(hole))
    return field.binned(field.intensity(laser) * scipy.fft.irfft2(passed, hole.shape).clip(0))


def multiphoton(
    na: float, excitation_nm: float, spacing_nm: Sequence[float], index: float | None = None
) -> Array:
    """Return the 3D PSF of two-photon excitation, which is the square of the laser's spot."""
    field = _Field(na, excitation_nm, spacing_nm, index, _SCANNING_REACH)
    return field.binned(field.intensity(excitation_nm) ** 2)


def _immersion(na: float, index: float | None) -> float:
    if index is None and na >= _LEAST_OIL_NA:
        index = _OIL
    elif index is None:
        medium, index = ("water", _WATER) if na >= 1 else ("air", _AIR)
        warn(
            "no_immersion",
            f"No refractive index is known, so the objective is taken to work in {medium}.",
            "If it does not, give the index.",
        )
    if not na < positive(index, "index") <= 3:
        raise ValueError(
            f"The immersion's refractive index must be above the NA ({na:g}), such as 1.515 for "
            f"oil, 1.33 for water or 1 for air, not {index:g}."
        )
    return index


class _Field:
    """The points at which a PSF is computed: several per pixel, in and above the focal plane.

    The PSF is the same below it.
    """

    def __init__(
        self, na: float, wavelength_nm: float, spacing_nm: Sequence[float], index: float | None,
        reach: Sequence[float], margin: float = 0,
    ) -> None:  # fmt: skip
        check_light(na, wavelength_nm)
        step, *sides = checked_spacing(spacing_nm, "spacing_nm")
        index = _immersion(na, index)
        self._na, self._index = na, index
        self.dark_ring = _DARK_RING * wavelength_nm / na
        if min(sides) < self.dark_ring / 100:
            raise ValueError(
                f"spacing_nm is in nanometres, such as (250, 90, 90), not {spacing_nm}."
            )
        depth = reach[0] * wavelength_nm / (index - math.sqrt(index**2 - na**2))
        self._z = step * np.arange(min(math.ceil(depth / step), _LARGEST_RADIUS) + 1)
        self._kept, self._parts, lines = [], [], []
        for side in sides:
            radius = min(math.ceil(reach[1] * self.dark_ring / side), _LARGEST_RADIUS)
            more = min(math.ceil(margin * self.dark_ring / side), _LARGEST_RADIUS)
            parts = 2 * min(math.ceil(_POINTS_PER_RING * side / self.dark_ring), _MOST_POINTS) + 1
            count = parts * (2 * (radius + more) + 1)
            lines.append((np.arange(count) - count // 2) * side / parts)
            self._kept.append(slice(more * parts, count - more * parts))
            self._parts += [2 * radius + 1, parts]
        self.radii = np.hypot(lines[0][:, None], lines[1])

    def intensity(self, wavelength_nm: float) -> Array:
        nodes, weights = special.roots_legendre(_NODES)
        theta = (nodes + 1) / 2 * math.asin(self._na / self._index)
        k, sin, cos = 2 * np.pi * self._index / wavelength_nm, np.sin(theta), np.cos(theta)
        waves = np.exp(1j * k * np.outer(self._z, cos)) * weights * sin * np.sqrt(cos)
        r = np.arange(0, min(self.radii.max(), _LAST_RING * self.dark_ring), self.dark_ring / 100)
        profiles = np.abs(waves @ special.j0(k * np.outer(sin, r))) ** 2
        return np.array([np.interp(self.radii, r, each, right=0) for each in profiles], np.float32)

    def binned(self, light: Array) -> Array:
        half = light[:, *self._kept].reshape(-1, *self._parts).sum(axis=(2, 4), dtype=float)
        whole = np.concatenate([half[:0:-1], half])
        return whole / whole.sum()
