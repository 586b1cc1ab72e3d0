"""The PSF as a checked array, and making any array fit to be one."""

import math
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal, ignore, warn, warnings_sent_to

ANY_SIDE = 2**20
"""The side of an image so large that no PSF is cut to fit it."""

_NEGLIGIBLE = 0.01  # The share of its light that a PSF may lose when it is cut to fit the image.
_REACH_SHARE = 0.98  # A PSF's reach holds this share of its light.
# A volume's PSF is cut at these radii along z, y and x at the least, and at the last at the most.
# Beyond that its haze is nearly even, and a wider PSF would only cost padding.
_LEAST_RADII, _LARGEST_RADIUS = (16, 32, 32), 96
_SMALLEST_WITH_RIM = 7  # A narrower PSF has no rim that is clear of its spot.
_FAINTEST_OFFSET = 2e-4  # Below this share of a 3D PSF's peak, a rough rim is its own far rings.
# In standard deviations of the rim's noise: the least height of a PSF over its offset, the level
# that a part of its spot must reach somewhere, and the level down to which that part is kept.
_LEAST_HEIGHT, _SURE_LEVEL, _SPOT_LEVEL = 10, 5, 2
_CORE_LEVEL = 0.1  # The core of a 3D PSF lies above this share of its peak.
# A PSF is off centre if its light lies further from the middle than this share of its side, and
# than this many pixels. Less may be its true shape, as that of coma is.
_OFF_CENTRE_SHARE, _OFF_CENTRE_PIXELS = 1 / 8, 3
_CUBIC_MIDPOINT = np.array([-1, 9, 9, -1]) / 16  # Cubic interpolation halfway between two samples.
_EQUAL_PEAKS = 0.999  # Planes whose peaks are within this share count as scaled to one peak.
_FWHM_PER_SIGMA = 2.355
_AXIAL_STEP = 0.01  # A PSF's width is measured to this share of a pixel.


class Psf:
    """A PSF as a read-only array that holds some light.

    It compares by its values, and reads as its rows.
    """

    def __init__(self, values: ArrayLike) -> None:
        self.values = as_psf(values)
        self.values.flags.writeable = False

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """The radius along each axis of a small box that holds 98% of a prepared PSF's light."""
        lines = (abs(np.arange(side) - side // 2) for side in self.values.shape)
        offsets = np.meshgrid(*lines, indexing="ij")

        def radius(distances: Array, light: Array) -> int:
            within = np.cumsum(np.bincount(distances.ravel(), light.ravel()))
            return int(np.searchsorted(within, _REACH_SHARE))

        # The least cube, which then shrinks along each axis in turn.
        distances, radii = np.max(offsets, axis=0), list[int]()
        light = self.values * (distances <= radius(distances, self.values))
        for along in offsets:
            radii.append(radius(along, light))
            light = light * (along <= radii[-1])
        return tuple(radii)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def __eq__(self, other: Any) -> bool:
        return np.array_equal(self.values, other)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return zlib.crc32(self.values.tobytes())


def prepare_psf(values: ArrayLike, image_shape: tuple[int, ...]) -> Array:
    """Give a PSF odd sides, its origin in the middle, no negative value and a sum of 1.

    A prepared PSF passes through unchanged, so stored settings replay exactly. For a volume, a 2D
    PSF blurs within each plane.
    """
    psf = as_psf(values)
    if psf.ndim > len(image_shape):
        raise Refusal(
            "bad_psf", f"The PSF must be a 2D array here, but it has shape {size(psf.shape)}."
        )
    psf = _centred(_without_background(psf))
    psf = _fitted(psf, image_shape) if len(image_shape) == 2 else _cut(psf, image_shape)
    return psf if abs(psf.sum() - 1) < 1e-12 else psf / psf.sum()


def light_kept(values: ArrayLike, image_shape: tuple[int, ...]) -> float:
    """Return the share of a PSF's light that is left once it is cut to fit a volume."""
    with warnings_sent_to(ignore):  # Preparing it gives them.
        psf = _centred(_without_background(as_psf(values)))
    return round(float(_cut(psf, image_shape).sum() / psf.sum()), 9)


def as_psf(values: ArrayLike) -> Array:
    """Return the values as a 2D or 3D float64 array, or refuse them if they cannot be a PSF."""
    psf = as_numbers(values, "PSF").astype(np.float64)
    if psf.ndim not in (2, 3):
        found = f"has shape {size(psf.shape)}" if psf.ndim else "is a single number"
        raise Refusal(
            "bad_psf", f"The PSF must be a 2D array, or a 3D one for a volume, but it {found}."
        )
    if not np.isfinite(psf).all():
        raise Refusal(
            "bad_psf", "The PSF holds NaN or infinite values: replace them or crop them away."
        )
    if not psf.any():
        raise Refusal("bad_psf", "The PSF is all zeros: it must be the image of a point of light.")
    if psf.sum() <= 0:
        raise Refusal(
            "bad_psf", "The PSF has no positive sum: it must be the image of a point of light."
        )
    return psf


def _without_background(psf: Array) -> Array:
    """Take a measured PSF off its camera offset. Left in, that acts as a wide, false haze."""
    if min(psf.shape[-2:]) >= _SMALLEST_WITH_RIM:
        rim, inner_rim = (_ring(focal_plane(psf), depth) for depth in (0, 1))
        level, noise = np.median(rim), rim.std()
        # A kernel that is merely cut short is smooth along its rim, or still falls towards it.
        rough = np.mean(np.diff(rim) ** 2) >= noise**2
        flat = abs(inner_rim.mean() - rim.mean()) <= noise + 1e-9 * abs(level)
        if psf.ndim == 3:  # The far rings of a computed one are rough too, but very faint.
            rough &= abs(level) + noise > _FAINTEST_OFFSET * psf.max()
        stands_out = psf.max() - level > _LEAST_HEIGHT * noise + 1e-6 * abs(level)
        if level != 0 and rough and flat and stands_out and not _is_symmetric(psf):
            finding = f"The PSF lies on a background of {level:.3g}, which was subtracted."
            warn("psf_background", finding)
            # Clipping the noise at zero would leave a haze of its own, so keep only the spot.
            spots, _ = ndimage.label(psf - level > _SPOT_LEVEL * noise, np.ones((3,) * psf.ndim))
            real = np.unique(spots[psf - level > _SURE_LEVEL * noise])
            spot = ndimage.binary_dilation(np.isin(spots, real))
            return np.where(spot, np.maximum(psf - level, 0), 0)
    if psf.min() < -1e-6 * psf.max():
        warn("psf_negative", "The PSF has negative values, which were set to zero.")
    return np.maximum(psf, 0)


def _is_symmetric(psf: Array) -> bool:
    """Tell whether a PSF is its own mirror image though its rim varies, as no noisy one is.

    The rim of such a computed PSF is its own far rings.
    """
    plane = focal_plane(psf)
    tolerance = 1e-3 * np.ptp(_ring(plane, 0))
    return bool(np.abs(plane - plane[::-1, ::-1]).max() < tolerance)


def _ring(psf: Array, depth: int) -> Array:
    """Return the values met on a walk round the array, `depth` pixels in from its edge."""
    box = psf[depth : psf.shape[0] - depth, depth : psf.shape[1] - depth]
    return np.concatenate([box[0, :-1], box[:-1, -1], box[-1, :0:-1], box[:0:-1, 0]])


def _centred(psf: Array) -> Array:
    # The haze of a volume's PSF may be cut off more on one side, so there only the core counts.
    core = psf if psf.ndim == 2 else np.maximum(psf - _CORE_LEVEL * psf.max(), 0)
    offsets = np.array(ndimage.center_of_mass(core)) - (np.array(psf.shape) - 1) / 2
    astray = np.abs(offsets) > np.maximum(
        np.array(psf.shape) * _OFF_CENTRE_SHARE, _OFF_CENTRE_PIXELS
    )
    # Or the result would move along z. An aberrated PSF is lopsided about a peak in its middle.
    peaks_in_middle = psf.ndim == 3 and 2 * psf.max(axis=(1, 2)).argmax() + 1 == len(psf)
    if peaks_in_middle:
        astray[0], offsets[0] = False, 0
    elif psf.ndim == 3 and abs(offsets[0]) > 1:
        astray[0] = True
    if astray.any():
        warn(
            "psf_off_centre",
            f"The PSF's centre of light is {math.hypot(*offsets):.1f} pixels from its middle, "
            "so it was centred.",
        )
    for axis, (side, offset) in enumerate(zip(psf.shape, offsets, strict=True)):
        # Tools disagree on the origin of an even side: it is half a pixel either way, or between.
        halves = round(2 * offset)
        if not astray.any():
            halves = 0 if side % 2 else int(np.clip(halves, -1, 1))
        elif side % 2:
            halves = 2 * round(offset)
        pads = [(0, 0)] * psf.ndim
        pads[axis] = (max(-halves, 0), max(halves, 0))
        psf = np.pad(psf, pads)
        if psf.shape[axis] % 2 == 0:
            psf = np.apply_along_axis(_half_pixel_on, axis, psf)
    return psf


def _half_pixel_on(line: Array) -> Array:
    """Sample a line of even length between its values.

    It is cubic, since averaging would widen the PSF.
    """
    return np.maximum(np.convolve(line, _CUBIC_MIDPOINT)[1:-1], 0)


def _fitted(psf: Array, image_shape: tuple[int, ...]) -> Array:
    rows, columns = (max(0, (p - i + 1) // 2) for p, i in zip(psf.shape, image_shape, strict=True))
    core = psf[rows : psf.shape[0] - rows, columns : psf.shape[1] - columns]
    if core.sum() < (1 - _NEGLIGIBLE) * psf.sum():
        raise _too_large(psf.shape, image_shape)
    return core


def _cut(psf: Array, image_shape: tuple[int, ...]) -> Array:
    """Cut a PSF to fit a volume.

    A widefield PSF has no end, so it is cut where its haze is nearly even.

    Along z it keeps all that reaches from one end of the volume to the other: each of its planes
    holds about as much light, and a cut there would leave haze and dark shells.
    """
    psf = psf if psf.ndim == 3 else psf[None]
    bright = np.ptp(np.argwhere(psf > psf.max() / 2), axis=0)
    if np.greater(psf.shape, image_shape)[1:].all() and (2 * bright > image_shape)[1:].any():
        raise _too_large(psf.shape, image_shape)
    radii = np.clip(np.floor_divide(image_shape, (1, 2, 2)), _LEAST_RADII, _LARGEST_RADIUS)
    lost = np.maximum(np.floor_divide(psf.shape, 2) - radii, 0)
    return psf[tuple(map(slice, lost, psf.shape - lost))]


def _too_large(psf_shape: tuple[int, ...], image_shape: tuple[int, ...]) -> ValueError:
    return Refusal(
        "bad_psf",
        f"The PSF ({size(psf_shape)}) is larger than the image ({size(image_shape)}). "
        "Were the two swapped?",
    )


def focal_plane(psf: Array) -> Array:
    """Return a 2D PSF itself, or the plane of a 3D one that holds its peak."""
    if psf.ndim == 2:
        return psf
    # Some programs scale each plane to one peak, or to one sum.
    peaks, sums = psf.max(axis=(1, 2)) - psf.min(), psf.sum(axis=(1, 2))
    return psf[np.argmin(np.where(peaks >= _EQUAL_PEAKS * peaks.max(), sums, np.inf))]


def width(psf: ArrayLike) -> float:
    """Return the σ of the Gaussian that averages as much noise away as this prepared PSF does in
    focus.
    """
    plane = np.asarray(psf)
    if plane.ndim == 3:
        plane = focal_plane(plane) / focal_plane(plane).sum()
    return 1 / math.sqrt(4 * math.pi * np.sum(np.square(plane)))


def axial_width(psf: Array) -> float:
    """Return the σ, in planes, of the Gaussian that is as long along z at half of its height."""
    _, row, column = np.unravel_index(psf.argmax(), psf.shape)
    return _width_at_half(psf[:, row, column]) / _FWHM_PER_SIGMA


def fwhm(psf: Array) -> tuple[float, ...]:
    """Return the full width at half maximum along each axis through the peak, in pixels."""
    peak: list[Any] = list(np.unravel_index(psf.argmax(), psf.shape))
    lines = (psf[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(psf.ndim))
    return tuple(map(_width_at_half, lines))


def _width_at_half(line: Array) -> float:
    places = np.arange(0, len(line) + 1, _AXIAL_STEP)
    fine = np.interp(places, np.arange(len(line) + 2), np.pad(line / line.max(), 1))
    return _AXIAL_STEP * np.count_nonzero(fine > 0.5)


def resampled(psf: Array, ratios: Sequence[float]) -> Array:
    """Resample a prepared PSF onto pixels that are `ratios` times as large, by a spline through its
    running sum.
    """
    from scipy import interpolate  # It is slow to load.

    for axis, (side, ratio) in enumerate(zip(psf.shape, ratios, strict=True)):
        running = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        half = max(math.ceil(side / 2 / ratio - 0.5), 0)
        edges = np.clip((np.arange(-half, half + 2) - 0.5) * ratio, -side / 2, side / 2)
        spline = interpolate.CubicSpline(np.arange(side + 1) - side / 2, running, axis)
        psf = np.maximum(np.diff(spline(edges), axis=axis), 0)
    return psf / psf.sum()
