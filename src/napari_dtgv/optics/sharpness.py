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

_TILE, _MOST_ALONG = 128, 9
_SCATTER = 0.15  # Of a real specimen's logarithmic power about the formula, from ring to ring.
_KNEES = np.array([0, 0.01, 0.02, 0.035, 0.055, 0.08, 0.12])  # f₀, in cycles a pixel.
_SIGMAS = np.array([0, *0.4 * 1.06 ** np.arange(55)])
_SCALES = 0.95 ** np.arange(45)
_PEAK = 8  # Times the least power at any lower frequency.
_SURE = 25  # A difference of χ² that chance does not give.


class Rings(NamedTuple):
    side: int
    """Of the tiles whose spectra were averaged."""
    frequencies: Array
    power: Array
    noise: Array
    errors: Array
    """The relative error that chance gives to `power`."""

    @property
    def seen(self) -> Array:
        """Which of them surely hold some of the specimen."""
        return self.power > self.noise * (1.4 + 4 * self.errors)


def rings_of(plane: Array, camera: Camera) -> Rings | None:
    """None if the plane is too small, or has too much missing. A volume gives a few planes."""
    side = min(*plane.shape[-2:], _TILE)
    if side < 24:
        return None
    line = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side) ** 2
    window, spectra, variances = np.outer(line, line), [], []
    planes, most = plane.reshape(-1, *plane.shape[-2:]), _MOST_ALONG if plane.ndim == 2 else 3
    starts = (
        np.linspace(0, n - side, min(math.ceil(2 * n / side) - 1, most), dtype=int)
        for n in plane.shape[-2:]
    )
    for each, top, left in product(planes[:: -(-len(planes) // 32)], *starts):
        tile = each[top : top + side, left : left + side]
        if (known := np.isfinite(tile)).mean() > 0.7:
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
    noise = max(np.mean(variances), np.median((power / colour)[frequencies > 0.45])) * colour
    return Rings(side, frequencies, power + 1e-30, noise + 1e-30, errors)


def _ring_numbers(side: int) -> tuple[Array, slice]:
    """The ring of each frequency of `rfft2`, and the rings that are of use."""
    radius = side * np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    return np.rint(radius).astype(int).ravel(), slice(2, int(0.6 * side))


def gaussian_width(rings: Rings) -> float:
    """The σ of the Gaussian blur that fits best, or 0 where none fits about as well.

    Soft edges pass for blur too, so it may be too wide. So would the fall beyond the peak of a
    periodic specimen, which therefore gives 0.
    """
    if np.max(rings.seen * rings.power / np.minimum.accumulate(rings.power)) > _PEAK:
        return 0.0
    passed = np.exp(-((2 * np.pi * np.outer(_SIGMAS, rings.frequencies)) ** 2))
    fits = _misfits(rings, passed, least_exponent=2)
    return float(_SIGMAS[fits.argmin()]) if fits[0] > fits.min() + _SURE / 2 else 0.0


def reaches_cut_off(rings: Rings, psf: Array) -> bool:
    """Whether the specimen shows nearly as far as the PSF passes anything."""
    last = rings.frequencies[rings.seen].max(initial=0) * rings.side
    envelope = _envelope(psf, rings.side)
    return bool(np.interp(1.25 * last, np.arange(len(envelope)), envelope) < math.log(1e-4))


def _envelope(psf: Array, side: int) -> Array:
    """The log of the most power that it passes from each ring on. So its zeros do not mislead."""
    ring, _ = _ring_numbers(side)
    most = np.zeros(ring.max() + 1)
    np.maximum.at(most, ring, np.abs(window_transfer(psf, (side,) * 2).ravel()).astype(float) ** 2)
    return np.log(np.maximum.accumulate(most[::-1])[::-1] + 1e-12)


def scale_that_fits(rings: Rings, psf: Array) -> float:
    """1, or the share of its width that the PSF should have, where it is surely too wide.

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
    """The same along z, by the spectrum of the middling detail of the planes.

    Coarser detail would show the lamp's flicker, and finer has little but noise.
    """
    sides = np.minimum(volume.shape, (_TILE, 4 * _TILE, 4 * _TILE))
    starts = (volume.shape - sides) // 2
    block = volume[tuple(map(slice, starts, starts + sides))]
    if min(sides) < 12 or np.isfinite(block).mean() < 0.95:
        return 1.0
    block = fill_missing(block)
    window = reduce(np.multiply.outer, (np.hanning(n + 2)[1:-1].astype("f4") for n in sides))
    radius = np.hypot(np.fft.fftfreq(sides[1])[:, None], np.fft.rfftfreq(sides[2]))
    band, half = (radius > 0.03) & (radius < 0.15), np.arange(sides[0] // 2 + 1)
    centred = ((block - block.mean(dtype=float)) / camera.gain).astype(np.float32)
    power = np.mean(np.abs(scipy.fft.rfftn(window * centred)[:, band]) ** 2, axis=1, dtype=float)
    power = (power[half] + power[-half]) / 2
    noise = np.sum(window**2 * camera.variance(block, camera.gain), dtype=float)
    noise *= camera.colour(block.shape)[band].mean()
    signal = power - noise * (1.4 + 8 / math.sqrt(band.sum()))
    passed = np.abs(window_transfer(psf, block.shape)[:, band]).max(axis=1) ** 2
    passed = np.maximum.accumulate(np.maximum(passed[half], passed[-half])[::-1])[::-1]
    for scale in _SCALES:
        # The window spreads each frequency to its neighbours.
        allowed = 2 * np.interp(scale * (half - 1), half, passed / passed[0]) + 1e-3
        if (signal <= allowed * power[:2].max()).all():
            break
    return float(scale) if scale < 0.86 else 1.0


def _patched(tile: Array, known: Array) -> Array:
    """Smooth where it is missing, so that no edge there passes for sharp detail."""
    if known.all():
        return tile
    return np.where(known, tile, ndimage.gaussian_filter(fill_missing(tile), 2))


def _misfits(rings: Rings, passed: Array, least_exponent: float) -> Array:
    """The least χ² of the formula over c, f₀ and α up to 4, for each row of |H|²."""
    (_, f, power, noise, errors), exponents = rings, np.arange(least_exponent, 4.1, 1 / 3)
    shapes = (f**2 + _KNEES[:, None, None] ** 2) ** (-exponents[:, None] / 2)
    shapes = shapes.reshape(-1, len(f)) * np.maximum(passed[:, None], 1e-12)
    signal = np.maximum(power - noise, 0.01 * noise)
    weights = rings.seen / (_SCATTER**2 + (errors * power / signal) ** 2) + 1e-9
    scale = np.exp(np.log(signal / shapes) @ weights / weights.sum())
    share = signal / power  # The specimen scatters, and the noise is known to a twentieth.
    variance = errors**2 + (_SCATTER * np.minimum(share, 1)) ** 2 + 0.05**2
    squares = np.log(power / (scale[..., None] * shapes + noise)) ** 2 / variance
    # A periodic specimen has peaks, and those must not decide.
    return np.min(np.sum(9 * np.log1p(squares / 9), axis=-1), axis=-1)
