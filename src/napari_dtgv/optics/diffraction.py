"""The 3D PSFs of an objective, by the scalar Debye integral.

    I(r, z) = |∫ √cos θ · J₀(kr sin θ) · exp(ikz cos θ + iΦ) · sin θ dθ|²,   k = 2πn/λ

θ runs from 0 to arcsin(NA/n). A pixel holds the light that falls on it, in its own plane.

Φ is the spherical aberration of a point at depth d in a medium of index m, where the objective is
made for the immersion's index n (Gibson and Lanni 1991):

    Φ = kd · (√(m²/n² − sin² θ) − cos θ)

Rays that the medium cannot carry, with n sin θ > m, are left out. An aberrated PSF is centred on
its brightest plane.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage, special

from napari_dtgv.core.checks import Array, finite, positive
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.optics.formulas import check_light

STOKES = 520 / 488
"""A usual dye's emission over its excitation."""

# How far each is computed: along z in first zeros of the axis, and across in first dark rings.
# Further across, a widefield PSF goes on as far as its cone of light, but is computed coarsely.
_WIDEFIELD_REACH, _SCANNING_REACH = (24, 24), (2.7, 3.15)
LARGEST_RADII = 96, 96  # In voxels along z and across, as far as any volume's PSF is kept.
_NODES = 200  # The Gauss–Legendre nodes in θ. They resolve the integrand out to those reaches.
_OIL, _WATER, _AIR = 1.515, 1.33, 1.0  # The refractive indices of the usual immersions.
_LEAST_OIL_NA = 1.3  # Water objectives end at an NA of 1.27.
_DARK_RING = 0.61  # The radius of the first dark ring, in wavelengths divided by the NA.
# A pixel is summed over this many points per dark ring on each side of its centre, and at most over
# the second number. That is about twice as fine as the light's finest ripple.
_POINTS_PER_RING, _MOST_POINTS = 2.4, 50
_LAST_RING = 40  # The radial profile is computed out to this many first dark rings.
# The far haze is sampled at so many points per dark ring, with so many nodes per wave.
_FAR_POINTS_PER_RING, _FAR_NODES_PER_WAVE = 6, 4
_FAR_RADIUS = 80  # In pixels. With more, the padding of an ADMM tile would pass 3 GB.


_LARGEST_SINE = 0.999  # Of a ray's angle in the medium. At 1 the ray would run along the coverslip.
_DEEPEST_UM = 5000  # No objective works deeper, so a larger depth was typed in nanometres.
_FOCUS_STEPS = 100  # The brightest plane is sought in so many steps up to the first zero.
_WAVES_PER_NODE = 0.05  # Aberration adds nodes, so that each spans at most so much of a wave.
# The brightest plane is sought up to this many times the paraxial shift of the focus, at no more
# than so many places. The PSF reaches at least as far as its axis has the last share of its peak.
_FURTHEST_FOCUS, _MOST_PLACES, _FAINTEST_LOBE = 3, 4000, 0.1

_gauss_legendre = cache(special.roots_legendre)


class Mismatch(NamedTuple):
    """A specimen in a medium whose refractive index is not the immersion's."""

    medium: float
    depth_um: float
    """The distance from the coverslip. It is negative if z runs towards the coverslip."""


def checked_mismatch(medium: float | None, depth_um: float | None) -> Mismatch | None:
    """Return the mismatch of these arguments, or None if they cause no aberration."""
    if medium is not None and not 1 <= positive(medium, "medium") <= 2:
        raise Refusal(
            "bad_optics",
            f"medium is the refractive index around the specimen, such as 1.33 for water or 1.47 "
            f"for glycerol, not {medium:g}.",
        )
    if depth_um is not None and abs(finite(depth_um, "depth_um")) > _DEEPEST_UM:
        raise Refusal("bad_optics", f"depth_um is in micrometres, such as 6, not {depth_um:g}.")
    return Mismatch(float(medium), float(depth_um)) if medium and depth_um else None


def _given_mismatch(medium: float | None, depth_um: float | None) -> Mismatch | None:
    mismatch = checked_mismatch(medium, depth_um)
    if (depth_um and medium is None) or (medium and depth_um is None):
        raise Refusal(
            "bad_optics",
            "An aberration needs both medium and depth_um. Give both, or use nd.psf.Microscope, "
            "which estimates from the stack what it is not given.",
        )
    return mismatch


def widefield(
    na: float,
    wavelength_nm: float,
    spacing_nm: Sequence[float],
    index: float | None = None,
    *,
    medium: float | None = None,
    depth_um: float | None = None,
) -> Array:
    """Return the 3D PSF of a widefield microscope.

    `wavelength_nm` is that of the emitted light, and `spacing_nm` is the voxel's z, y and x in the
    specimen. `index` is the immersion medium's refractive index. By default it is oil's from an NA
    of 1.3, water's from 1, and else air's.

    `medium` is the refractive index around the specimen, and `depth_um` the distance of the
    stack's middle plane from the coverslip. The depth is positive if z runs away from the
    coverslip, and negative if it runs towards it. Without the two there is no aberration.
    """
    return of_widefield(na, wavelength_nm, spacing_nm, index, _given_mismatch(medium, depth_um))


def of_widefield(
    na: float, wavelength_nm: float, spacing_nm: Sequence[float], index: float | None,
    mismatch: Mismatch | None, radii: Sequence[int] = LARGEST_RADII,
) -> Array:  # fmt: skip
    """Compute a widefield PSF that reaches at most `radii` voxels, along z and across."""
    field = _Field(na, wavelength_nm, spacing_nm, index, _WIDEFIELD_REACH, mismatch, radii)
    return field.whole(field.with_far_haze(wavelength_nm, min(radii[1], _FAR_RADIUS)))


def confocal(
    na: float,
    wavelength_nm: float,
    spacing_nm: Sequence[float],
    index: float | None = None,
    pinhole: float = 1,
    excitation_nm: float | None = None,
    *,
    medium: float | None = None,
    depth_um: float | None = None,
) -> Array:
    """Return the 3D PSF of a confocal microscope: the laser's spot, times what the pinhole lets
    through.

    `pinhole` is its diameter in Airy units. `excitation_nm` is by default 6% below the emission,
    as 488 is below 520. The rest is as for `widefield`.
    """
    mismatch = _given_mismatch(medium, depth_um)
    return of_confocal(na, wavelength_nm, spacing_nm, index, mismatch, pinhole, excitation_nm)


def of_confocal(
    na: float, wavelength_nm: float, spacing_nm: Sequence[float], index: float | None,
    mismatch: Mismatch | None, pinhole: float, excitation_nm: float | None,
) -> Array:  # fmt: skip
    opening = max(positive(pinhole, "pinhole"), 1)
    reach = np.minimum(np.multiply(_SCANNING_REACH, opening), _WIDEFIELD_REACH).tolist()
    margin = min(pinhole, reach[1])
    field = _Field(na, wavelength_nm, spacing_nm, index, reach, mismatch, margin=margin)
    laser = wavelength_nm / STOKES if excitation_nm is None else excitation_nm
    check_light(na, laser, "excitation_nm")
    emitted, hole = field.intensity(wavelength_nm), field.radii <= pinhole * field.dark_ring
    passed = scipy.fft.rfft2(emitted) * scipy.fft.rfft2(np.fft.ifftshift(hole))
    light = field.intensity(laser) * scipy.fft.irfft2(passed, hole.shape).clip(0)
    return field.whole(field.binned(light))


def multiphoton(
    na: float, excitation_nm: float, spacing_nm: Sequence[float], index: float | None = None,
    mismatch: Mismatch | None = None,
) -> Array:  # fmt: skip
    """Return the 3D PSF of two-photon excitation, which is the square of the laser's spot."""
    field = _Field(na, excitation_nm, spacing_nm, index, _SCANNING_REACH, mismatch)
    return field.whole(field.binned(field.intensity(excitation_nm) ** 2))


def immersion(na: float, index: float | None) -> float:
    """Return the immersion's refractive index, checked. Without one, guess it from the NA."""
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
        raise Refusal(
            "bad_optics",
            f"The immersion's refractive index must be above the NA ({na:g}), such as 1.515 for "
            f"oil, 1.33 for water or 1 for air, not {index:g}.",
        )
    return index


def check_sampling(na: float, wavelength_nm: float, spacing_nm: Sequence[float]) -> None:
    """Refuse a voxel that is so small that it must have been given in micrometres."""
    if min(spacing_nm[1:]) < _DARK_RING * wavelength_nm / na / 100:
        typed = ", ".join(f"{side:g}" for side in spacing_nm)
        raise Refusal(
            "bad_optics", f"spacing_nm is in nanometres, such as (250, 90, 90), not ({typed})."
        )


class _Field:
    """The points at which a PSF is computed: several per pixel, in each of its planes.

    A PSF without aberration is the same on both sides of its focus, so only one side is computed.
    """

    def __init__(
        self, na: float, wavelength_nm: float, spacing_nm: Sequence[float], index: float | None,
        reach: Sequence[float], mismatch: Mismatch | None, radii: Sequence[int] = LARGEST_RADII,
        margin: float = 0,
    ) -> None:  # fmt: skip
        check_light(na, wavelength_nm)
        step, *sides = checked_spacing(spacing_nm, "spacing_nm")
        index = immersion(na, index)
        self._na, self._index = na, index
        self._mismatch = mismatch if mismatch and mismatch.medium != index else None
        self.dark_ring = _DARK_RING * wavelength_nm / na
        check_sampling(na, wavelength_nm, (step, *sides))
        self._sides = sides
        self._first_zero = wavelength_nm / (index - math.sqrt(index**2 - na**2))
        self._focus, length = self._focus_and_spread(wavelength_nm)
        planes = min(math.ceil(max(reach[0] * self._first_zero, length) / step), radii[0])
        self._z = step * np.arange(-planes if self._mismatch else 0, planes + 1)
        self._kept, self._parts, lines = [], [], []
        for side in sides:
            radius = min(math.ceil(reach[1] * self.dark_ring / side), radii[1])
            more = min(math.ceil(margin * self.dark_ring / side), radii[1])
            parts = 2 * min(math.ceil(_POINTS_PER_RING * side / self.dark_ring), _MOST_POINTS) + 1
            count = parts * (2 * (radius + more) + 1)
            lines.append((np.arange(count) - count // 2) * side / parts)
            self._kept.append(slice(more * parts, count - more * parts))
            self._parts += [2 * radius + 1, parts]
        self.radii = np.hypot(lines[0][:, None], lines[1])

    def _pupil(self, wavelength_nm: float, more_nodes: float = 0) -> tuple[Array, Array, Array]:
        """Return sin θ, cos θ and the complex amplitude at each node of the integral."""
        medium, depth_um = self._mismatch or (self._index, 0)
        depth = 1000 * abs(depth_um)
        na = min(self._na, _LARGEST_SINE * medium) if depth else self._na

        def extra_path(sin: Array) -> Array:
            ratio = medium / self._index
            return self._index * depth * (np.sqrt(ratio**2 - sin**2) - np.sqrt(1 - sin**2))

        waves = np.ptp(extra_path(np.array([0, na / self._index]))) / wavelength_nm
        extra = waves / _WAVES_PER_NODE + more_nodes
        nodes, weights = _gauss_legendre(_NODES * (1 + int(extra / _NODES)))
        theta = (nodes + 1) / 2 * math.asin(na / self._index)
        sin, cos = np.sin(theta), np.cos(theta)
        phase = 2 * np.pi * extra_path(sin) / wavelength_nm
        return sin, cos, weights * sin * np.sqrt(cos) * np.exp(1j * phase)

    def _focus_and_spread(self, wavelength_nm: float) -> tuple[float, float]:
        """Find the brightest place on the axis, and how far from it the axis is still bright."""
        if not self._mismatch:
            return 0, 0
        medium, depth_um = self._mismatch
        _, cos, pupil = self._pupil(wavelength_nm)
        paraxial = -1000 * abs(depth_um) * (self._index / medium - 1)
        # The rays of the pupil's rim meet further out than those of its middle.
        ends = sorted([0, _FURTHEST_FOCUS * paraxial])
        ends = [ends[0] - 3 * self._first_zero, ends[1] + 3 * self._first_zero]
        count = min(int((ends[1] - ends[0]) / self._first_zero * _FOCUS_STEPS), _MOST_PLACES)
        count |= 1  # An odd count includes the middle, where a slight aberration has its focus.
        z, k = np.linspace(ends[0], ends[1], count), 2 * np.pi * self._index / wavelength_nm
        light = np.abs(np.exp(1j * k * np.outer(z, cos)) @ pupil) ** 2
        focus = float(z[light.argmax()])
        return focus, float(np.abs(z[light > _FAINTEST_LOBE * light.max()] - focus).max())

    def _profiles(self, wavelength_nm: float, r: Array, more_nodes: float = 0) -> Array:
        """Return the light at these distances from the axis, in each plane."""
        sin, cos, pupil = self._pupil(wavelength_nm, more_nodes)
        k = 2 * np.pi * self._index / wavelength_nm
        waves = np.exp(1j * k * np.outer(self._focus + self._z, cos)) * pupil
        return np.abs(waves @ special.j0(k * np.outer(sin, r))) ** 2

    def intensity(self, wavelength_nm: float) -> Array:
        r = np.arange(0, min(self.radii.max(), _LAST_RING * self.dark_ring), self.dark_ring / 100)
        profiles = self._profiles(wavelength_nm, r)
        return np.array([np.interp(self.radii, r, each, right=0) for each in profiles], np.float32)

    def with_far_haze(self, wavelength_nm: float, radius: int) -> Array:
        """Return the light in each pixel, as far across as the cone goes or to `radius` pixels.

        The far haze is smooth over a pixel, so one point stands for each.
        """
        near = self.binned(self.intensity(wavelength_nm))
        cone = np.abs(self._z).max() * math.tan(math.asin(self._na / self._index))
        inner = np.floor_divide(near.shape[1:], 2)
        outer = np.maximum(np.minimum(np.ceil(cone / np.array(self._sides)), radius), inner)
        if (outer == inner).all():
            return near
        y, x = (np.arange(-n, n + 1) * side for n, side in zip(outer, self._sides, strict=True))
        distances, step = np.hypot(y[:, None], x), self.dark_ring / _FAR_POINTS_PER_RING
        r = np.arange(0, distances.max() + step, step)
        nodes = _FAR_NODES_PER_WAVE * self._na * r[-1] / wavelength_nm
        width = 2 * round(min(self._sides) / step / 2) + 1
        profiles = ndimage.uniform_filter1d(self._profiles(wavelength_nm, r, nodes), width)
        light = np.array([np.interp(distances, r, each) for each in profiles])
        light *= math.prod(self._parts[1::2])
        corner = (outer - inner).astype(int)
        light[:, *map(slice, corner, corner + near.shape[1:])] = near
        return light

    def binned(self, light: Array) -> Array:
        """Sum the light of the points in each pixel."""
        return light[:, *self._kept].reshape(-1, *self._parts).sum(axis=(2, 4), dtype=float)

    def whole(self, psf: Array) -> Array:
        """Return both sides of the focus, in the order of a stack's planes and with a sum of 1."""
        if not self._mismatch:
            psf = np.concatenate([psf[:0:-1], psf])
        elif self._mismatch.depth_um > 0:  # A deeper focus is a shallower point.
            psf = psf[::-1]
        return psf / psf.sum()
