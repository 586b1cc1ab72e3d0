"""Give a series back the quick changes of brightness that the filter across time has flattened.

A faint pulse of a whole cell is too weak in any one pixel to pass the filter, but plain in the
cell's mean, which then jumps from frame to frame by more than its noise. Where it does, the coarse
part of the misfit is added back. Steady motion makes no such jumps.
"""

import math
from collections import deque

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import next_result
from napari_dtgv.finish import motion
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.finish.series import Frame, Frames

FRAMES_EITHER_SIDE = 8
"""The jumps are judged over this many frames before and after."""

_AREA = 4  # The σ, in pixels, over which the mean is taken.
_COARSE = 1.5  # The σ of the part that is added back. A wider one would dim a small cell's pulse.
# None is added up to the first mean square of the jumps, in variances of their noise, and all from
# the second. The `time` part of the `volumes` benchmark measures what a lower limit would cost.
_CHANCE, _SURE = 2.7, 3.7
_LEAST_VARIANCE = 0.25  # In photons. A lone photon in the dark is no pulse.


def with_time_course(frames: Frames, length: int, instrument: Instrument) -> Frames:
    """Yield the next `length` frames of one channel, each a few frames after it has come in."""
    waiting, squares = deque[Frame](), deque[Array](maxlen=2 * FRAMES_EITHER_SIDE + 1)
    means, places = deque[Array](maxlen=3), deque[Array](maxlen=3)
    for _ in range(length):
        if (frame := (yield from next_result(frames))) is None:
            break
        waiting.append(frame)
        known = np.where(np.isfinite(frame.predicted), frame.observed, np.nan)
        means.append(_smooth(np.nan_to_num(known) / instrument.camera.gain, _AREA))
        places.append(frame.place[0])
        if len(means) == 3:
            before, after = (motion.slid(means[n], places[1] - places[n]) for n in (0, 2))
            jump = means[1] - (before + after) / 2
            squares.append(jump**2 / (3 / 2 * _variance_of_mean(frame, instrument)))
        if len(waiting) > FRAMES_EITHER_SIDE:
            yield _restored(waiting.popleft(), squares, instrument)
    yield from (_restored(each, squares, instrument) for each in waiting)


def _smooth(field: Array, sigma: float) -> Array:
    return ndimage.gaussian_filter(field, sigma, axes=(-2, -1), output=np.float32)


def _variance_of_mean(frame: Frame, instrument: Instrument) -> Array:
    camera = instrument.camera
    variance = np.nan_to_num(instrument.variance(frame.predicted, camera.gain))
    variance = np.maximum(_smooth(variance * camera.coarse_power, _AREA), _LEAST_VARIANCE)
    return variance / (4 * math.pi * _AREA**2)


def _restored(frame: Frame, squares: deque[Array], instrument: Instrument) -> Frame:
    if len(squares) < FRAMES_EITHER_SIDE - 1:  # So few jumps are mostly chance.
        return frame
    share = np.clip((sum(squares) / len(squares) - _CHANCE) / (_SURE - _CHANCE), 0, 1)
    if not share.any():
        return frame
    share = _smooth(ndimage.maximum_filter(share, 2 * _AREA + 1, axes=(-2, -1)), _COARSE)
    misfit = np.nan_to_num(instrument.data_term.misfit(frame.observed, frame.predicted))
    change = share * _smooth(misfit, _COARSE) * np.isfinite(frame.predicted)
    change = np.fmax(change, np.minimum(instrument.data_term.lower_bound - frame.image, 0))
    seen = instrument.blurred(change[0])
    return frame._replace(image=frame.image + change, predicted=frame.predicted + seen)
