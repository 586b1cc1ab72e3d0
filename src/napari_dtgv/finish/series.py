"""The Wiener filter of `blend.py`, in windows that reach across time.

What moves steadily is a plane in a window's spectrum. A stage that shakes is not, so the frames of
a window are aligned while they are filtered. The first pilot was made frame by frame, and lacks the
faint detail that only several frames show. Each pass guides the next, and the early passes let more
through, so that such detail is found.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.by_dimension import LARGEST_WINDOW_ACROSS_TIME
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, next_result
from napari_dtgv.core.statistics import filler
from napari_dtgv.finish import motion
from napari_dtgv.finish.instrument import WINDOW_OVERLAP, Instrument

_WINDOW_FRAMES = 12  # The length of a window in time. That many frames of each pass are in memory.
_HOP = _WINDOW_FRAMES // WINDOW_OVERLAP
# Each pass has a side for its windows, and a factor on the noise's standard deviation. The `time`
# part of the `volumes` benchmark measures their gain.
_PASSES = (12, 0.5), (30, 0.9), (12, 1.2)
# Under a 3D PSF, a pass that lets more through blows the noise up, and the next one keeps that.
_PASSES_IN_3D = (12, 1.0), (18, 1.2)
_FLASH_SIGMAS = 1.2, 2.5  # The σ, in pixels, of the small and the large flashes that are sought.
_FLASH_THRESHOLD = 4  # In standard deviations. Noise alone passes it in 3 of 100,000 pixels.
_FURTHEST_MOVE = 32  # No frame is moved by more pixels, since its margin takes memory.

REACH = len(_PASSES) * _WINDOW_FRAMES
"""The number of frames over which one frame can change another. It is a whole number of hops."""


class Frame(NamedTuple):
    """One time point. The arrays are (channels, rows, columns)."""

    observed: Array
    image: Array
    predicted: Array
    """The image blurred again. It is NaN in the pixels that are kept out of the fit."""
    place: Array
    """The rows and the columns by which each channel has moved, since some earlier frame."""

    def channel(self, number: int | slice) -> "Frame":
        return Frame(*(each[number] for each in self))


Frames = Iterator[Frame | Progress]


def with_places(frames: Frames, length: int) -> Frames:
    """Yield the next `length` frames of one channel, each with the `place` that it has moved to."""
    last = None
    for _ in range(length):
        if (frame := (yield from next_result(frames))) is None:
            return
        if last:
            step = motion.step_between(last.predicted[0], frame.predicted[0])
            frame = frame._replace(place=last.place + step)
        yield (last := frame)


def across_time(
    frames: Frames, length: int, instruments: Sequence[Instrument], strengths: Sequence[float]
) -> Frames:
    """Filter the next `length` frames across time. Only those near the current one are held."""
    forward = instruments[0].data_term.forward
    for side, factor in _PASSES_IN_3D if forward.dimensions == 3 and forward.blurs else _PASSES:
        frames = _one_pass(frames, length, instruments, side, [factor * s for s in strengths])
    return frames


def _one_pass(
    frames: Frames, length: int, instruments: Sequence[Instrument], side: int,
    noise_factors: Sequence[float],
) -> Frames:  # fmt: skip
    held, sums = dict[int, Frame](), dict[int, Array]()
    mirrored_times, unread = np.pad(np.arange(length), _WINDOW_FRAMES, mode="symmetric"), 0
    for start in range(_HOP - _WINDOW_FRAMES, length, _HOP):
        times = mirrored_times[start + _WINDOW_FRAMES :][:_WINDOW_FRAMES]
        while unread <= times.max() and (frame := (yield from next_result(frames))):
            held[unread] = frame
            sums[unread] = np.zeros((len(instruments), 2, *frame.image.shape[1:]), np.float32)
            unread += 1

        for c, (instrument, factor) in enumerate(zip(instruments, noise_factors, strict=True)):
            inputs = np.stack([_inputs(held[t].channel(c), instrument, factor) for t in times], 1)
            largest = LARGEST_WINDOW_ACROSS_TIME[len(instrument.geometry.shape)]
            window = _WINDOW_FRAMES, *instrument.window(min(side, largest))
            places = np.array([held[t].place[c] for t in times])
            found = _aligned_sums(inputs, places, window, instrument)
            for time in range(max(start, 0), min(start + _WINDOW_FRAMES, length)):
                sums[time][c] += found[:, time - start]

        # No later window reaches the first frames of this one, so they are complete.
        for time in range(max(start, 0), min(start + _HOP, length)):
            neighbours = [held[t] for t in (time - 1, time + 1) if t in held]
            channels = [
                _updated(
                    held[time].channel(c), [n.channel(c) for n in neighbours], own, instruments[c]
                )
                for c, own in enumerate(sums.pop(time))
            ]
            images, predictions = zip(*channels, strict=True)
            yield held[time]._replace(image=np.stack(images), predicted=np.stack(predictions))
        oldest_needed = min(start + _HOP - 1, length - _WINDOW_FRAMES)
        held = {time: each for time, each in held.items() if time >= oldest_needed}


def _aligned_sums(
    inputs: Array, places: Array, window: tuple[int, ...], instrument: Instrument
) -> Array:
    """Return `wiener_sums` of frames that lie at these places, each where it was."""
    from napari_dtgv.finish.wiener import wiener_sums  # It loads numba.

    moves = np.clip(places[len(places) // 2] - places, -_FURTHEST_MOVE, _FURTHEST_MOVE)
    if not moves.any():
        return wiener_sums(inputs[0], inputs[1], inputs[2], window, instrument)
    margin = math.ceil(np.abs(moves).max()) + 1
    wider = np.pad(inputs, [(0, 0)] * (inputs.ndim - 2) + [(margin, margin)] * 2, "symmetric")
    for frame, move in zip(wider.swapaxes(0, 1), moves, strict=True):
        frame[:2], frame[2] = motion.moved(frame[:2], move), motion.rolled(frame[2], move)
    totals, weights = wiener_sums(wider[0], wider[1], wider[2], window, instrument)
    # Only the change is moved back, so no frame loses sharpness by the way there and back.
    inside, found = np.s_[..., margin:-margin, margin:-margin], np.empty_like(inputs[:2])
    for time, move in enumerate(moves):
        change = motion.moved(totals[time] / weights[time] - wider[0, time], -move)[inside]
        found[1, time] = motion.rolled(weights[time], -move)[inside]
        found[0, time] = found[1, time] * (inputs[0, time] + change)
    return found


def _origin_and_unit(instrument: Instrument) -> tuple[float, float]:
    """Return an origin and a unit for the values that are the same in every frame."""
    camera = instrument.camera
    return camera.offset, max(camera.gain, camera.read_noise)


def _inputs(frame: Frame, instrument: Instrument, noise_factor: float) -> Array:
    """Stack the guide, the misfit and the variance of one channel, as the filter takes them."""
    origin, unit = _origin_and_unit(instrument)
    known = np.isfinite(frame.predicted)
    fill = filler(known) if known.any() else np.zeros_like
    misfit = np.where(known, instrument.data_term.misfit(frame.observed, frame.predicted), 0)
    variance = noise_factor**2 * instrument.variance(fill(frame.predicted), unit)
    return np.array([fill(frame.image - origin) / unit, misfit / unit, variance], np.float32)


def _updated(
    frame: Frame, neighbours: Sequence[Frame], sums: Array, instrument: Instrument
) -> tuple[Array, Array]:
    """Return one channel's new image and prediction, given the frames before and after."""
    origin, unit = _origin_and_unit(instrument)
    term, known = instrument.data_term, np.isfinite(frame.predicted)
    new = np.maximum(sums[0] / sums[1] * unit + origin, term.lower_bound)
    term.cap_saturated(new, frame.observed)
    change = np.where(known, new - frame.image, 0) * (1 - _flashes(frame, neighbours, instrument))
    seen = instrument.blurred(change)
    return (frame.image + change).astype(np.float32), (frame.predicted + seen).astype(np.float32)


def _flashes(frame: Frame, neighbours: Sequence[Frame], instrument: Instrument) -> Array:
    """Return a mask that is 1 on a spot that is surely brighter than in both neighbouring frames.

    A flash has all temporal frequencies, each of them faint, so the filter would dim it.
    """
    _, unit = _origin_and_unit(instrument)
    term, camera = instrument.data_term, instrument.camera
    expected = (motion.slid(each.predicted, frame.place - each.place) for each in neighbours)
    rises = [np.nan_to_num(term.misfit(frame.observed, each) / unit) for each in expected]
    noise = np.nan_to_num(instrument.variance(frame.predicted, unit)) * camera.coarse_power
    found = np.zeros(frame.image.shape, np.float32)
    for sigma in _FLASH_SIGMAS:
        *smooth_rises, variance = (
            ndimage.gaussian_filter(each, sigma, axes=(-2, -1), output=np.float32)
            for each in (*rises, noise)
        )
        # A lone photon in the dark is no flash, so the noise counts as at least half a photon.
        variance = np.maximum(variance, (camera.gain / unit) ** 2 / 4)
        pixels_averaged = 4 * math.pi * sigma**2
        significance = np.min(smooth_rises, axis=0) / np.sqrt(variance / pixels_averaged)
        spots = np.clip(significance - _FLASH_THRESHOLD, 0, 1)
        if spots.any():
            wide = ndimage.maximum_filter(spots, 2 * round(2 * sigma) + 1, axes=(-2, -1))
            found = np.maximum(found, ndimage.uniform_filter(wide, 3, axes=(-2, -1)))
    return found
