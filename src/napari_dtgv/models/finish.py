"""The finishing step: Wiener filters in sliding windows, guided by a model's result.

A regulariser takes contrast from all that it keeps. But its result, the pilot p, tells which
frequencies each window holds, and the data can be trusted for those. In each window

    x = g · b,   g = |p|² Ā / (|p|² |A|² + noise)

where b is written as Ap + (b − Ap), so that light from outside the window does not count as its
own. A frequency that the pilot lacks stays out, so the step adds no structure.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Literal

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.noise import noise_spectrum
from napari_dtgv.imaging.planes import contrast, fill_missing, finite_values
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.threads import for_bands

_OVERLAP = 3  # So many windows cover a pixel, along each axis.
_FLUX_WINDOW = 49


def finished(observed: Array, pilot: Array, predicted: Array, settings: Settings) -> Array:
    """The blend that `settings.finish` names. `predicted` is the pilot blurred again."""
    assert settings.finish
    assert settings.fidelity
    sides, shares = [side for side, _ in settings.finish.shares], dict(settings.finish.shares)
    caution = (
        settings.finish.fidelity / settings.fidelity
    ) ** 2  # λ sets a threshold, not a power.
    own, *filtered = versions(observed, pilot, predicted, settings, sides, caution)
    return own + sum(shares[side] * (x - own) for side, x in zip(sides, filtered, strict=True))


def versions(
    observed: Array,
    pilot: Array,
    predicted: Array,
    settings: Settings,
    sides: Sequence[int],
    caution: float = 1,
) -> list[Array]:
    """The pilot, then its Wiener filter in a window of each side, all as bright as the data."""
    assert settings.camera
    values, known = finite_values(pilot), np.isfinite(pilot)
    origin = float(values.mean(dtype=np.float64))
    unit = max(contrast(values), settings.camera.noise_at(origin))
    floor = (-settings.shift - origin) / unit
    rest: Array = np.nan_to_num(misfit(observed, predicted, settings) / unit).astype(np.float32)
    predicted = fill_missing(np.where(known, predicted, np.nan))
    variance = (caution * settings.camera.variance(predicted, unit)).astype(np.float32)
    guide: Array = fill_missing((pilot - origin) / unit).astype(np.float32)
    light = _wide_mean((predicted - origin) / unit - floor) if math.isfinite(floor) else None

    def relit(x: Array) -> Array:
        """Under KL a regulariser loses light, and so does a mean weighted by the noise. Give each
        neighbourhood back what it lacks."""
        if light is not None:
            x = np.maximum(x, np.float32(floor))
            lack = np.clip(_wide_mean(rest + guide - x) / np.maximum(light, 1e-6), -0.5, 0.5)
            x = x + lack * (x - np.float32(floor))
        return np.where(known, x.astype(pilot.dtype) * unit + origin, pilot)

    return [relit(guide), *(relit(_wiener(guide, rest, variance, n, settings)) for n in sides)]


def misfit(observed: Array, predicted: Array, settings: Settings) -> Array:
    """The data minus the prediction. A saturated pixel has none once the prediction is above it."""
    difference = observed - predicted - (settings.background or 0)
    if settings.ceiling is None:
        return difference
    return np.where(observed >= settings.ceiling, np.maximum(difference, 0), difference)


def _wide_mean(plane: Array) -> Array:
    once = ndimage.uniform_filter(plane, _FLUX_WINDOW, output=np.float32)
    return ndimage.uniform_filter(once, _FLUX_WINDOW)


def _wiener(guide: Array, rest: Array, variance: Array, side: int, settings: Settings) -> Array:
    assert settings.camera
    hop = side // _OVERLAP
    # The windows of a tile lie where those of its plane would.
    above, before = (
        side - hop + at % hop for at in (settings.scene.corner if settings.scene else (0, 0))
    )
    pads = [
        (n, side - hop + -(n + length) % hop)
        for n, length in zip((above, before), guide.shape, strict=True)
    ]
    mode: Literal["wrap", "symmetric"] = "wrap" if settings.boundary == "periodic" else "symmetric"
    padded = [np.pad(plane, pads, mode=mode) for plane in (guide, rest, variance)]
    sums = np.zeros((2, *padded[0].shape), np.float32)
    line = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side)
    window = np.outer(line, line)
    transfer = _transfer(np.array(settings.psf or [[1.0]]), side)
    colour = noise_spectrum(settings.camera.correlation, window.shape)

    def filter_rows(first: int, stop: int, top: int, left: int) -> None:
        """The windows of one phase do not overlap, so threads can share them out."""
        starts = range(top, len(sums[0]) - side + 1, side)
        count = (sums.shape[2] - left) // side
        for row in (start for start in starts if first <= start < stop):
            p, r, v, total, weight = (
                plane[row : row + side, left : left + count * side]
                .reshape(side, count, side)
                .swapaxes(0, 1)
                for plane in (*padded, *sums)
            )
            x, trust = _filter_windows(p, r, v, window, transfer, colour)
            total += x * trust
            weight += window * trust

    for top, left in product(range(0, side, hop), repeat=2):
        for_bands(filter_rows, sums.shape, top, left)
    total, weight = sums[:, above:, before:][:, : len(guide), : guide.shape[1]]
    return total / weight


def _filter_windows(
    pilot: Array, rest: Array, variance: Array, window: Array, transfer: Array, colour: Array
) -> tuple[Array, Array]:
    """Each window filtered and still tapered, and its weight: the inverse of the noise it keeps."""
    noise = np.einsum("kij,ij->k", variance, window**2)[:, None, None] + np.float32(1e-6)
    mean = np.einsum("kij,ij->k", pilot, window / window.sum())[:, None, None]
    p, r = scipy.fft.rfft2((pilot - mean) * window), scipy.fft.rfft2(rest * window)
    power = p.real**2 + p.imag**2
    passed = np.abs(transfer) ** 2
    gain = power / (power * passed + noise * colour)
    gain[:, 0, 0] = 1
    x = scipy.fft.irfft2(gain * (passed * p + transfer.conj() * r), window.shape)
    kept = noise * np.einsum("kij,kij,ij->k", gain, gain, passed * colour)[:, None, None]
    return x + mean * window, window / kept


def _transfer(psf: Array, side: int) -> Array:
    """The PSF's spectrum at a window's frequencies, even where the PSF is the wider."""
    down, across = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(length) - length // 2))
        for frequencies, length in zip(
            (np.fft.fftfreq(side), np.fft.rfftfreq(side)), psf.shape, strict=True
        )
    )
    return (down @ psf @ across.T).astype(np.complex64)
