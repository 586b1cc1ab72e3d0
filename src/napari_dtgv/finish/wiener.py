"""The compiled Wiener filter in sliding windows, whose formula is at the top of `blend.py`."""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import product
from threading import Event
from typing import Literal

import numpy as np

from napari_dtgv.core.by_dimension import SPARED_POWER
from napari_dtgv.core.checks import Array
from napari_dtgv.finish.instrument import WINDOW_OVERLAP, Instrument
from napari_dtgv.operators.fourier import from_spectrum, to_spectrum
from napari_dtgv.solvers.compiled import allocating_kernel, kernel, power, times
from napari_dtgv.solvers.threads import band_count, each_of, on_each_thread

# The misfit counts as texture where its power is this many times the noise's, which leaves room for
# an error of 5% in the camera. At most the second share of the noise's power is given back.
_TEXTURE_FROM, _MOST_TEXTURE = np.float32(1.05), np.float32(0.6)
# That power is multiplied by up to this factor, and by half of it where the pilot holds the second
# share of the noise's power. The `denoising` benchmark measures the gain on real frames.
_TEXTURE_FACTOR, _HALF_HELD = np.float32(3), np.float32(0.1)
_NEAR = 2  # Powers are averaged over this many frequencies either way, along both axes.


def wiener(
    guide: Array, misfit: Array, variance: Array, shape: tuple[int, ...], instrument: Instrument,
    texture: float = 0,
) -> Array:  # fmt: skip
    """Filter in windows of this shape. `guide` is the pilot p, and `misfit` is b − Ap.

    Given `texture`, the share of the true noise that `variance` holds, `_texture` is added to |p|².
    """
    total, weight = wiener_sums(guide, misfit, variance, shape, instrument, texture)
    return total / weight


def wiener_sums(
    guide: Array, misfit: Array, variance: Array, shape: tuple[int, ...], instrument: Instrument,
    texture: float = 0,
) -> Array:  # fmt: skip
    """Return the weighted sum of the windows' results at each pixel, and the sum of the weights.

    An axis before those of the instrument's geometry is time. It is not blurred, and must be just
    one window long.
    """
    geometry, forward = instrument.geometry, instrument.data_term.forward
    hops, timed = [side // WINDOW_OVERLAP for side in shape], len(shape) - len(geometry.shape)
    # The windows of a tile lie where those of its plane would.
    corner = instrument.corner or [0] * len(geometry.shape)
    pads = [(0, 0)] * timed
    for side, hop, length, at in zip(
        shape[timed:], hops[timed:], guide.shape[timed:], corner, strict=True
    ):
        before = side - hop + at % hop
        pads.append((before, side - hop + -(before + length) % hop))
    mode: Literal["wrap", "symmetric"] = "wrap" if geometry.periodic else "symmetric"
    *leading, height, width = lengths = tuple(np.add(guide.shape, np.sum(pads, axis=1)).tolist())

    def by_hops(image: Array) -> Array:
        wider = np.pad(image, pads, mode=mode)
        return wider.reshape(-1, width // hops[-1], hops[-1]).swapaxes(1, 2).copy()

    padded = each_of(by_hops, (guide, misfit, variance), guide.size)
    sums, rows = np.zeros((2, *padded[0].shape), np.float32), np.arange(len(padded[0]))
    lines = (np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side) for side in shape)
    side = shape[-1]
    window, half = reduce(np.multiply.outer, lines).reshape(-1, side), (*shape[:-1], side // 2 + 1)
    transfer, colour = (
        np.broadcast_to(each, half).reshape(len(window), -1).copy()
        for each in (forward.transfer_in_window(shape[timed:]), instrument.camera.colour(shape))
    )
    spared = np.float32(SPARED_POWER[forward.dimensions] if forward.blurs else 0)
    count, area = (width - side) // hops[-1] + 1, window.sum()

    def filter_rows(slab: Array, waiting: Iterator[int], pasted: dict[int, Event]) -> None:
        """Filter rows of windows until none is `waiting`. Each thread does so."""
        cuts = np.empty((2, *shape, count), np.float32)
        spectra = np.empty((2, *half, count), np.complex64)
        mean, noise, kept, gain = np.empty((4, count), np.float32)
        rows_of_cuts = cuts.reshape(2, *window.shape, count)
        pilot, residual = spectra.reshape(2, *transfer.shape, count)
        extra = np.zeros(pilot.shape, np.float32)
        for top in waiting:
            try:
                covered = slab[..., top : top + shape[-2]].flatten()
                _cut(*padded, covered, window, area, rows_of_cuts, mean, noise)
                to_spectrum(cuts, spectra, range(1, 1 + len(shape)))
                if texture:
                    extra = _texture(pilot, residual, colour, noise / np.float32(texture))
                _filter(pilot, residual, transfer, colour, noise, extra, spared, gain, kept)
                from_spectrum(spectra[0], cuts[0], range(len(shape)))
                for earlier in goes_after[top]:
                    pasted[earlier].wait()
                _paste(rows_of_cuts[0], mean, 1 / kept, covered, window, sums)
            finally:
                pasted[top].set()

    goes_after = _order_of_rows(height, shape[-2])
    starts = (range(0, n - s + 1, hop) for n, s, hop in zip(leading, shape, hops, strict=False))
    for start in product(*starts):
        slab = rows.reshape(lengths[:-1])[tuple(map(slice, start, np.add(start, shape[:-2])))]
        work = partial(filter_rows, slab, iter(list(goes_after)), {n: Event() for n in goes_after})
        on_each_thread(work, band_count((len(goes_after), window.size * count)))
    inside = (slice(at, at + length) for (at, _), length in zip(pads, guide.shape, strict=True))
    return sums.swapaxes(2, 3).reshape(2, *lengths)[:, *inside]


def _order_of_rows(height: int, side: int) -> dict[int, list[int]]:
    """Map the top of each row of windows to those of the rows that must be pasted before it.

    Rows that overlap are pasted in one order, so that no sum depends on the threads. Those that do
    not overlap come first, so that few threads have to wait.
    """
    hop = side // WINDOW_OVERLAP
    tops = sorted(range(0, height - side + 1, hop), key=lambda top: top % side)
    overlapping = {
        n: range(max(n - side + hop, 0), min(n + side, max(tops) + 1), hop) for n in tops
    }
    return {n: [m for m in near if m % side < n % side] for n, near in overlapping.items()}


# The windows of one row lie along the last axis, where their loops are long enough to vectorise.
# A window's planes lie one below the other, and `rows` says where in the image each row is.
# The images are (rows, columns of one hop, hops), so that those loops read one pixel after another.


@kernel
def _cut(
    guide: Array, misfit: Array, variance: Array, rows: Array, window: Array, area: float,
    cuts: Array, mean: Array, noise: Array,
) -> None:  # fmt: skip
    """Cut tapered windows from the guide, less its mean, and from the misfit.

    `noise` gets the power that each window's noise has at every frequency.
    """
    side, count = window.shape[1], len(mean)
    hop = side // WINDOW_OVERLAP
    for k in range(count):
        mean[k], noise[k] = 0, 1e-6
    for i, row in enumerate(rows):
        for j in range(side):
            taper, column, ahead = window[i, j], j % hop, np.uint64(j // hop)
            for k in range(count):
                value = guide[row, column, np.uint64(k) + ahead]
                cuts[0, i, j, k] = value
                mean[k] += taper / area * value
            for k in range(count):
                cuts[1, i, j, k] = taper * misfit[row, column, np.uint64(k) + ahead]
            for k in range(count):
                noise[k] += taper * taper * variance[row, column, np.uint64(k) + ahead]
    for i in range(len(rows)):
        for j in range(side):
            for k in range(count):
                cuts[0, i, j, k] = window[i, j] * (cuts[0, i, j, k] - mean[k])


@allocating_kernel
def _texture(pilot: Array, misfit: Array, colour: Array, noise: Array) -> Array:
    """Return the power that the pilot lacks, where the misfit rises above the noise.

    A regulariser wipes out texture that is as faint as the noise. It is given back only near
    frequencies that the pilot holds: elsewhere, chance would draw ripples.
    """
    held, extra = _mean_ratio(pilot, colour, noise), _mean_ratio(misfit, colour, noise)
    for i in range(pilot.shape[0]):
        for j in range(pilot.shape[1]):
            for k in range(len(noise)):
                excess = min(max(extra[i, j, k] - _TEXTURE_FROM, np.float32(0)), _MOST_TEXTURE)
                belief = _TEXTURE_FACTOR * held[i, j, k] / (held[i, j, k] + _HALF_HELD)
                extra[i, j, k] = belief * excess * noise[k] * colour[i, j]
    return extra


@allocating_kernel
def _mean_ratio(spectra: Array, colour: Array, noise: Array) -> Array:
    """Return the power divided by that of the noise, averaged over neighbouring frequencies."""
    rows, columns, count = spectra.shape
    ratio, summed = np.empty(spectra.shape, np.float32), np.zeros(spectra.shape, np.float32)
    for i in range(rows):
        for j in range(columns):
            for k in range(count):
                ratio[i, j, k] = power(spectra[i, j, k]) / (noise[k] * colour[i, j])
            for near in range(i - _NEAR, i + _NEAR + 1):
                for k in range(count):
                    summed[near % rows, j, k] += (
                        np.float32(1 / (2 * _NEAR + 1) ** 2) * ratio[i, j, k]
                    )
    ratio[:] = 0
    for i in range(rows):
        for j in range(columns):
            for near in range(j - _NEAR, j + _NEAR + 1):
                # The half of the spectrum that is not stored is this one, turned about 0.
                row, column = (i, near) if 0 <= near < columns else (-i % rows, -near % rows)
                for k in range(count):
                    ratio[i, j, k] += summed[row, column, k]
    return ratio


@kernel
def _filter(
    pilot: Array, misfit: Array, transfer: Array, colour: Array, noise: Array, extra: Array,
    spared: float, gain: Array, kept: Array,
) -> None:  # fmt: skip
    """Turn the pilot's spectra into the result's, and sum the noise that each window has `kept`."""
    for k in range(len(noise)):
        gain[k], kept[k] = 1, 0
    for i in range(pilot.shape[0]):
        for j in range(pilot.shape[1]):
            passed, back, tint = power(transfer[i, j]), transfer[i, j].conjugate(), colour[i, j]
            if i or j:
                for k in range(len(noise)):
                    strength = power(pilot[i, j, k]) + extra[i, j, k]
                    gain[k] = strength / (strength * passed + noise[k] * tint)
            left = spared / (passed + spared) if spared else spared
            for k in range(len(noise)):
                own = gain[k] * passed + left * (np.float32(1) - gain[k] * passed)
                pilot[i, j, k] = times(own, pilot[i, j, k]) + times(gain[k], back * misfit[i, j, k])
            for k in range(len(noise)):
                kept[k] += gain[k] * gain[k] * passed * tint * noise[k]


@kernel
def _paste(
    filtered: Array, mean: Array, trust: Array, rows: Array, window: Array, sums: Array
) -> None:
    """Add up the windows, each weighted by its `trust`: the inverse of the noise that it keeps."""
    side = window.shape[1]
    hop = side // WINDOW_OVERLAP
    for i, row in enumerate(rows):
        for j in range(side):
            taper, column, ahead = window[i, j], j % hop, np.uint64(j // hop)
            for k in range(len(mean)):
                value = filtered[i, j, k] + mean[k] * taper
                sums[0, row, column, np.uint64(k) + ahead] += taper * trust[k] * value
            for k in range(len(mean)):
                sums[1, row, column, np.uint64(k) + ahead] += taper * taper * trust[k]
