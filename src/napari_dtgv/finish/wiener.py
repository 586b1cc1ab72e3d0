"""The Wiener filter in sliding windows, whose formula is in `blend`."""

from typing import Literal

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.finish.blend import Finisher
from napari_dtgv.operators.convolution import window_transfer
from napari_dtgv.solvers.compiled import kernel, power, times
from napari_dtgv.solvers.threads import for_bands

_OVERLAP = 3  # So many windows cover a pixel, along each axis.


def wiener(
    guide: Array, rest: Array, variance: Array, side: int, within: Finisher, texture: float = 0
) -> Array:
    """`guide` is the pilot p, and `rest` is b − Ap.

    Given `texture`, the share of the true noise that `variance` holds, `_texture` is added to |p|².
    """
    hop = side // _OVERLAP
    # The windows of a tile lie where those of its plane would.
    above, before = (side - hop + at % hop for at in within.corner)
    pads = [
        (n, side - hop + -(n + length) % hop)
        for n, length in zip((above, before), guide.shape, strict=True)
    ]
    mode: Literal["wrap", "symmetric"] = "wrap" if within.geometry.periodic else "symmetric"
    padded = [np.pad(plane, pads, mode=mode) for plane in (guide, rest, variance)]
    sums = np.zeros((2, *padded[0].shape), np.float32)
    line = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side)
    window = np.outer(line, line)
    transfer = window_transfer(within.fit.kernel, side)
    colour = within.camera.colour(window.shape)
    count = (sums.shape[2] - side) // hop + 1

    def filter_rows(first: int, stop: int, top: int) -> None:
        """The rows of windows of one phase do not overlap, so threads can share them out."""
        cuts = np.empty((2, side, side, count), np.float32)
        mean, noise = np.empty((2, count), np.float32)
        extra = np.zeros((*transfer.shape, count), np.float32)
        for row in (n for n in range(top, len(sums[0]) - side + 1, side) if first <= n < stop):
            _cut(*padded, row, window, cuts, mean, noise)
            pilot, residual = scipy.fft.rfft2(cuts, axes=(1, 2))
            if texture:
                extra = _texture(pilot, residual, colour, noise / np.float32(texture))
            kept = _filter(pilot, residual, transfer, colour, noise, extra)
            filtered = scipy.fft.irfft2(pilot, window.shape, axes=(0, 1), overwrite_x=True)
            _paste(filtered, mean, kept, row, window, sums)

    for top in range(0, side, hop):
        for_bands(filter_rows, sums.shape, top)
    total, weight = sums[:, above:, before:][:, : len(guide), : guide.shape[1]]
    return total / weight


# The windows of one row lie along the last axis, where their loops are long enough to vectorise.


@kernel
def _cut(
    guide: Array, rest: Array, variance: Array, row: int, window: Array, cuts: Array, mean: Array,
    noise: Array,
) -> None:  # fmt: skip
    """Taper the guide, less its mean, and the rest. `noise` is its power at each frequency."""
    side, count = len(window), len(mean)
    hop, area = np.uint64(side // _OVERLAP), window.sum()
    mean[:], noise[:] = 0, 1e-6
    for i in range(side):
        for j in range(side):
            taper = window[i, j]
            for k in range(count):
                at = row + i, np.uint64(k) * hop + np.uint64(j)
                cuts[0, i, j, k], cuts[1, i, j, k] = guide[at], taper * rest[at]
                mean[k] += taper / area * guide[at]
                noise[k] += taper * taper * variance[at]
    for i in range(side):
        for j in range(side):
            for k in range(count):
                cuts[0, i, j, k] = window[i, j] * (cuts[0, i, j, k] - mean[k])


@kernel
def _texture(pilot: Array, rest: Array, colour: Array, noise: Array) -> Array:
    """The power that the pilot lacks, where the rest rises above the noise.

    A regulariser wipes out texture that is as faint as the noise. It is given back only near
    frequencies that the pilot holds: elsewhere, chance would draw ripples.
    """
    held, extra = _mean_ratio(pilot, colour, noise), _mean_ratio(rest, colour, noise)
    for i in range(pilot.shape[0]):
        for j in range(pilot.shape[1]):
            for k in range(len(noise)):
                excess = min(max(extra[i, j, k] - np.float32(1.05), np.float32(0)), np.float32(0.6))
                belief = np.float32(3) * held[i, j, k] / (held[i, j, k] + np.float32(0.1))
                extra[i, j, k] = belief * excess * noise[k] * colour[i, j]
    return extra


@kernel
def _mean_ratio(spectra: Array, colour: Array, noise: Array) -> Array:
    """The power over that of the noise, averaged over 5 × 5 frequencies."""
    rows, columns, count = spectra.shape
    ratio, summed = np.empty(spectra.shape, np.float32), np.zeros(spectra.shape, np.float32)
    for i in range(rows):
        for j in range(columns):
            for k in range(count):
                ratio[i, j, k] = power(spectra[i, j, k]) / (noise[k] * colour[i, j])
            for near in range(i - 2, i + 3):
                for k in range(count):
                    summed[near % rows, j, k] += np.float32(1 / 25) * ratio[i, j, k]
    ratio[:] = 0
    for i in range(rows):
        for j in range(columns):
            for near in range(j - 2, j + 3):
                # The half of the spectrum that is not stored is this one, turned about 0.
                row, column = (i, near) if 0 <= near < columns else (-i % rows, -near % rows)
                for k in range(count):
                    ratio[i, j, k] += summed[row, column, k]
    return ratio


@kernel
def _filter(
    pilot: Array, rest: Array, transfer: Array, colour: Array, noise: Array, extra: Array
) -> Array:
    """Turn the pilot's spectra into the result's, and give the noise that each window keeps."""
    kept, gain = np.zeros_like(noise), np.ones_like(noise)
    for i in range(pilot.shape[0]):
        for j in range(pilot.shape[1]):
            passed, back, tint = power(transfer[i, j]), transfer[i, j].conjugate(), colour[i, j]
            if i or j:
                for k in range(len(noise)):
                    strength = power(pilot[i, j, k]) + extra[i, j, k]
                    gain[k] = strength / (strength * passed + noise[k] * tint)
            for k in range(len(noise)):
                data = times(passed, pilot[i, j, k]) + back * rest[i, j, k]
                pilot[i, j, k] = times(gain[k], data)
            for k in range(len(noise)):
                kept[k] += gain[k] * gain[k] * passed * tint * noise[k]
    return kept


@kernel
def _paste(filtered: Array, mean: Array, kept: Array, row: int, window: Array, sums: Array) -> None:
    """Each window counts by the inverse of the noise that it keeps."""
    side, trust = len(window), np.float32(1) / kept
    hop = np.uint64(side // _OVERLAP)
    for i in range(side):
        for j in range(side):
            taper = window[i, j]
            for k in range(len(mean)):
                column, weight = np.uint64(k) * hop + np.uint64(j), taper * trust[k]
                sums[0, row + i, column] += weight * (filtered[i, j, k] + mean[k] * taper)
                sums[1, row + i, column] += weight * taper
