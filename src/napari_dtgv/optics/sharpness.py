"""How much blur an image shows, from its power spectrum averaged over rings.

A specimen's power falls about as a power of the frequency, and a PSF bends that down:

    P(f) = c · (f² + f₀²)^(−α/2) · |H(f)|² + noise
"""

import math
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.noise.camera import Camera
from napari_dtgv.operators.convolution import window_transfer

# The `instruments` benchmark measures how often the thresholds here find, or falsely claim, a PSF
# that is too wide.

# The spectrum is averaged over tiles of this side: at most so many along each axis, in at most so
# many planes of a volume.
_TILE, _MOST_ALONG, _MOST_PLANES = 128, 9, 32
_SMALLEST_TILE = 24  # A smaller tile has too few rings to fit the formula to.
_LEAST_KNOWN = 0.7  # A tile counts if at least this share of its pixels is there.
_LAST_RING = 0.6  # In cycles per pixel. Beyond it, only the corners of the spectrum are left.
_ONLY_NOISE = 0.45  # In cycles per pixel. Optics pass nothing above this frequency.
_ABOVE_NOISE = 1.4  # Power counts as the specimen's from this many times the camera's noise.
_SCATTER = 0.15  # A real specimen's log power scatters so much about the formula, ring by ring.
_NOISE_ERROR = 0.05  # The relative error with which the noise's power is known.
_LEAST_SIGNAL = 0.01  # A ring's signal is taken as at least this share of its noise.
_OUTLIER = 9  # From a squared error of 3 standard deviations on, a ring counts ever less.
_KNEES = np.array([0, 0.01, 0.02, 0.035, 0.055, 0.08, 0.12])  # The f₀ tried, in cycles per pixel.
_SIGMAS = np.array([0, *0.4 * 1.06 ** np.arange(55)])  # The Gaussians tried, 6% apart.
_SCALES = 0.95 ** np.arange(45)  # The shares of a PSF's width that are tried, 5% apart.
_PEAK = 8  # A ring with this many times the least power of any lower one is a periodic specimen's.
_SURE = 25  # A difference of χ² that chance does not give.
# A specimen shows up to the cut-off if the PSF passes less than this power at this many times the
# last frequency that is seen.
_CUT_OFF_POWER, _NEAR_CUT_OFF = 1e-4, 1.25
# The test along z needs this many planes, with this share of their voxels, and uses this band of
# frequencies within the planes, in cycles per pixel.
_FEWEST_PLANES, _LEAST_KNOWN_VOXELS, _AXIAL_BAND = 12, 0.95, (0.03, 0.15)
_AXIAL_CHANCE = 8  # There the noise is allowed this many standard errors more.
_LEAKAGE = 1e-3  # The window spreads this share of the strongest power to every frequency.
_SURELY_TOO_LONG = 0.86  # A PSF is called too long only if it must shrink below this share.


class Rings(NamedTuple):
    side: int
    """The side of the tiles whose spectra were averaged."""
    frequencies: Array
    power: Array
    noise: Array
    errors: Array
    """The relative error that chance gives to `power`."""

    @property
    def seen(self) -> Array:
        """Which of them surely hold some of the specimen."""
        return self.power > self.noise * (_ABOVE_NOISE + 4 * self.errors)


def rings_of(plane: Array, camera: Camera) -> Rings | None:
    """Average the power spectrum of a plane, or of a few planes of a volume, over rings.

    It is None if the plane is too small, or has too much missing.
    """
    side = min(*plane.shape[-2:], _TILE)
    if side < _SMALLEST_TILE:
        return None
    line = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side) ** 2
    window, spectra, variances = np.outer(line, line), [], []
    planes, most = plane.reshape(-1, *plane.shape[-2:]), _MOST_ALONG if plane.ndim == 2 else 3
    starts = (
        np.linspace(0, n - side, min(math.ceil(2 * n / side) - 1, most), dtype=int)
        for n in plane.shape[-2:]
    )
    for each, top, left in product(planes[:: math.ceil(len(planes) / _MOST_PLANES)], *starts):
        tile = each[top : top + side, left : left + side]
        known = np.isfinite(tile)
        if known.mean() > _LEAST_KNOWN:
            mean = float(tile[known].mean(dtype=np.float64))
            tile = _patched((tile - mean) / camera.gain, known)
            spectra.append(np.abs(scipy.fft.rfft2(window * tile)) ** 2)
            variance = camera.variance(tile * camera.gain + mean, camera.gain)
            variances.append(np.sum(window**2 * known * variance, dtype=float))
    if not spectra:
        return None
    ring, kept = _ring_numbers(side)
    counts = np.bincount(ring)[kept]
    power, colour = (
        np.bincount(ring, each.ravel())[kept] / counts
        for each in (np.mean(spectra, axis=0, dtype=float), camera.colour(window.shape))
    )
    tiles = min(len(spectra), plane.size / side**2)
    frequencies = np.arange(kept.start, kept.stop) / side
    errors = np.sqrt(2 / (counts * tiles))
    # Whatever is left at the finest frequencies is noise, though the camera may not know of it.
    finest = np.median((power / colour)[frequencies > _ONLY_NOISE])
    noise = max(np.mean(variances), finest) * colour
    return Rings(side, frequencies, power + 1e-30, noise + 1e-30, errors)


def _ring_numbers(side: int) -> tuple[Array, slice]:
    """Return the ring of each frequency of `rfft2`, and the rings that are of use."""
    radius = side * np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    return np.rint(radius).astype(int).ravel(), slice(2, int(_LAST_RING * side))


def gaussian_width(rings: Rings) -> float:
    """Return the σ of the Gaussian blur that fits best, or 0 where none fits about as well.

    Soft edges pass for blur too, so it may be too wide. So would the fall beyond the peak of a
    periodic specimen, which therefore gives 0.
    """
    if np.max(rings.seen * rings.power / np.minimum.accumulate(rings.power)) > _PEAK:
        return 0.0
    passed = np.exp(-((2 * np.pi * np.outer(_SIGMAS, rings.frequencies)) ** 2))
    fits = _misfits(rings, passed, least_exponent=2)
    return float(_SIGMAS[fits.argmin()]) if fits[0] > fits.min() + _SURE / 2 else 0.0


def reaches_cut_off(rings: Rings, psf: Array) -> bool:
    """Tell whether the specimen shows nearly as far as the PSF passes anything."""
    last = rings.frequencies[rings.seen].max(initial=0) * rings.side
    envelope = _envelope(psf, rings.side)
    just_beyond = np.interp(_NEAR_CUT_OFF * last, np.arange(len(envelope)), envelope)
    return bool(just_beyond < math.log(_CUT_OFF_POWER))


def _envelope(psf: Array, side: int) -> Array:
    """Return the log of the most power that a PSF passes from each ring on, so that its zeros do
    not mislead.
    """
    ring, _ = _ring_numbers(side)
    most = np.zeros(ring.max() + 1)
    np.maximum.at(most, ring, np.abs(window_transfer(psf, (side,) * 2).ravel()).astype(float) ** 2)
    return np.log(np.maximum.accumulate(most[::-1])[::-1] + 1e-12)


def scale_that_fits(rings: Rings, psf: Array) -> float:
    """Return the share of its width that the PSF should have where it is surely too wide, and
    otherwise 1.

    That is where the specimen's power would have to rise with the frequency. Not even points of
    light do that.
    """
    envelope, (_, kept) = _envelope(psf, rings.side), _ring_numbers(rings.side)
    specimen = np.log(np.abs(rings.power - rings.noise) + 1e-30) - envelope[kept]
    specimen = ndimage.median_filter(specimen[rings.seen], 3, mode="nearest")
    if len(specimen) < 4 or specimen[-2:].min() - specimen.min() < 0.5:
        return 1.0
    at = np.outer(_SCALES, rings.frequencies * rings.side)
    passed = np.exp(np.interp(at, np.arange(len(envelope)), envelope))
    fits = _misfits(rings, passed, least_exponent=0)
    return 1.0 if fits[0] < fits.min() + _SURE else float(_SCALES[fits.argmin()])


def axial_scale_that_fits(volume: Array, camera: Camera, psf: Array) -> float:
    """Do along z what `scale_that_fits` does in a plane, by the spectrum of the planes' middling
    detail.

    Coarser detail would show the lamp's flicker, and finer has little but noise.
    """
    sides = np.minimum(volume.shape, (_TILE, 4 * _TILE, 4 * _TILE))
    starts = (volume.shape - sides) // 2
    block = volume[tuple(map(slice, starts, starts + sides))]
    if min(sides) < _FEWEST_PLANES or np.isfinite(block).mean() < _LEAST_KNOWN_VOXELS:
        return 1.0
    block = fill_missing(block)
    window = reduce(np.multiply.outer, (np.hanning(n + 2)[1:-1].astype("f4") for n in sides))
    radius = np.hypot(np.fft.fftfreq(sides[1])[:, None], np.fft.rfftfreq(sides[2]))
    band = (radius > _AXIAL_BAND[0]) & (radius < _AXIAL_BAND[1])
    half = np.arange(sides[0] // 2 + 1)
    centred = ((block - block.mean(dtype=float)) / camera.gain).astype(np.float32)
    power = np.mean(np.abs(scipy.fft.rfftn(window * centred)[:, band]) ** 2, axis=1, dtype=float)
    power = (power[half] + power[-half]) / 2
    noise = np.sum(window**2 * camera.variance(block, camera.gain), dtype=float)
    noise *= camera.colour(block.shape)[band].mean()
    signal = power - noise * (_ABOVE_NOISE + _AXIAL_CHANCE / math.sqrt(band.sum()))
    passed = np.abs(window_transfer(psf, block.shape)[:, band]).max(axis=1) ** 2
    passed = np.maximum.accumulate(np.maximum(passed[half], passed[-half])[::-1])[::-1]
    for scale in _SCALES:
        # The window spreads each frequency to its neighbours.
        allowed = 2 * np.interp(scale * (half - 1), half, passed / passed[0]) + _LEAKAGE
        if (signal <= allowed * power[:2].max()).all():
            break
    return float(scale) if scale < _SURELY_TOO_LONG else 1.0


def _patched(tile: Array, known: Array) -> Array:
    """Smooth where it is missing, so that no edge there passes for sharp detail."""
    if known.all():
        return tile
    return np.where(known, tile, ndimage.gaussian_filter(fill_missing(tile), 2))


def _misfits(rings: Rings, passed: Array, least_exponent: float) -> Array:
    """Return the least χ² of the formula over c, f₀ and α up to 4, for each row of |H|²."""
    _, f, power, noise, errors = rings
    exponents = np.arange(least_exponent, 4 + 1e-6, 1 / 3)
    shapes = (f**2 + _KNEES[:, None, None] ** 2) ** (-exponents[:, None] / 2)
    shapes = shapes.reshape(-1, len(f)) * np.maximum(passed[:, None], 1e-12)
    signal = np.maximum(power - noise, _LEAST_SIGNAL * noise)
    weights = rings.seen / (_SCATTER**2 + (errors * power / signal) ** 2) + 1e-9
    scale = np.exp(np.log(signal / shapes) @ weights / weights.sum())
    share = signal / power
    variance = errors**2 + (_SCATTER * np.minimum(share, 1)) ** 2 + _NOISE_ERROR**2
    squares = np.log(power / (scale[..., None] * shapes + noise)) ** 2 / variance
    # A periodic specimen has peaks, and those must not decide.
    return np.min(np.sum(_OUTLIER * np.log1p(squares / _OUTLIER), axis=-1), axis=-1)
