"""The Wiener filter of `blend`, in windows that reach across time.

What moves steadily is a plane in a window's spectrum, so nothing needs to be registered. The first
pilot was made frame by frame, and lacks the faint detail that only several frames show. Each pass
guides the next, and the early ones let more through, so that such detail is found.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import filler
from napari_dtgv.finish.blend import Finisher
from napari_dtgv.operators.convolution import blurred

_FRAMES, _HOP = 12, 4
_PASSES = (12, 0.5), (30, 0.9), (12, 1.2)  # The windows' side, and a factor on the noise.
_FLASHES = 1.2, 2.5  # The σ of the spots that are looked for.

REACH = len(_PASSES) * _FRAMES
"""A frame feels none that is so far off. It is a whole number of the windows' steps."""


class Frame(NamedTuple):
    """The arrays are (channels, rows, columns)."""

    observed: Array
    image: Array
    predicted: Array
    """The image blurred again. It is NaN in the pixels that are kept out of the fit."""

    def channel(self, number: int) -> "Frame":
        return Frame(*(each[number] for each in self))


def across_time(
    frames: Iterator[Frame], length: int, filters: Sequence[Finisher], strengths: Sequence[float]
) -> Iterator[Frame]:
    """Only the frames near the current one are held."""
    for side, factor in _PASSES:
        frames = _filtered(frames, length, filters, side, [factor * each for each in strengths])
    return frames


def _filtered(
    frames: Iterator[Frame], length: int, filters: Sequence[Finisher], side: int,
    factors: Sequence[float],
) -> Iterator[Frame]:  # fmt: skip
    from napari_dtgv.finish.wiener import wiener_sums  # It loads numba.

    held, sums = dict[int, Frame](), dict[int, Array]()
    mirrored, read = np.pad(np.arange(length), _FRAMES, mode="symmetric"), 0
    for start in range(_HOP - _FRAMES, length, _HOP):
        times = mirrored[start + _FRAMES :][:_FRAMES]
        for time in range(read, read := max(times.max() + 1, read)):
            held[time] = next(frames)
            sums[time] = np.zeros((len(filters), 2, *held[time].image.shape[1:]), np.float32)
        for c, (within, factor) in enumerate(zip(filters, factors, strict=True)):
            parts = np.stack([_in_units(held[t].channel(c), within, factor) for t in times], 1)
            shape = _FRAMES, *within.window(side if parts.ndim == 4 else min(side, 18))
            own = wiener_sums(parts[0], parts[1], parts[2], shape, within)
            for time in range(max(start, 0), min(start + _FRAMES, length)):
                sums[time][c] += own[:, time - start]
        for time in range(max(start, 0), min(start + _HOP, length)):
            around = [held[t].predicted for t in (time - 1, time + 1) if t in held]
            found = [
                _result(held[time].channel(c), [each[c] for each in around], own, filters[c])
                for c, own in enumerate(sums.pop(time))
            ]
            yield Frame(held[time].observed, *map(np.stack, zip(*found, strict=True)))
        held = {t: each for t, each in held.items() if t >= min(start + _HOP - 1, length - _FRAMES)}


def _units(within: Finisher) -> tuple[float, float]:
    """An origin and a unit that are the same in every frame."""
    camera = within.camera
    return camera.offset, max(camera.gain, camera.read_noise)


def _in_units(frame: Frame, within: Finisher, factor: float) -> Array:
    """The guide, the rest and the variance of one channel."""
    (origin, unit), known = _units(within), np.isfinite(frame.predicted)
    fill = filler(known) if known.any() else np.zeros_like
    rest = np.where(known, within.fit.misfit(frame.observed, frame.predicted), 0)
    variance = factor**2 * within.variance(fill(frame.predicted), unit)
    return np.array([fill(frame.image - origin) / unit, rest / unit, variance], np.float32)


def _result(
    frame: Frame, around: Sequence[Array], sums: Array, within: Finisher
) -> tuple[Array, Array]:
    """One channel's new image and its prediction. `around` are the neighbours' predictions."""
    (origin, unit), fit, known = _units(within), within.fit, np.isfinite(frame.predicted)
    new = np.maximum(sums[0] / sums[1] * unit + origin, fit.least)
    if fit.ceiling is not None and fit.psf is None:
        np.minimum(new, fit.ceiling, out=new, where=frame.observed >= fit.ceiling)
    change = np.where(known, new - frame.image, 0) * (1 - _flashes(frame, around, within))
    seen = blurred(change, fit.kernel, within.geometry.periodic) if fit.psf else change
    return (frame.image + change).astype(np.float32), (frame.predicted + seen).astype(np.float32)


def _flashes(frame: Frame, around: Sequence[Array], within: Finisher) -> Array:
    """1 on a spot that is surely brighter than in both neighbours, and 0 far from any.

    A flash has all temporal frequencies, each of them faint, so the filter would dim it.
    """
    unit, found = _units(within)[1], np.zeros(frame.image.shape, np.float32)
    rises = [np.nan_to_num(within.fit.misfit(frame.observed, each) / unit) for each in around]
    noise = np.nan_to_num(within.variance(frame.predicted, unit)) * within.camera.coarse_power
    for sigma in _FLASHES:
        *smooth, variance = (
            ndimage.gaussian_filter(each, sigma, axes=(-2, -1), output=np.float32)
            for each in (*rises, noise)
        )
        # A lone photon in the dark is no flash, so the noise counts as at least that of a few.
        variance = np.maximum(variance, (within.camera.gain / unit) ** 2 / 4)
        deviations = np.min(smooth, axis=0) / np.sqrt(variance / (4 * math.pi * sigma**2))
        if (spots := np.clip(deviations - 4, 0, 1)).any():
            wide = ndimage.maximum_filter(spots, 2 * round(2 * sigma) + 1, axes=(-2, -1))
            found = np.maximum(found, ndimage.uniform_filter(wide, 3, axes=(-2, -1)))
    return found
