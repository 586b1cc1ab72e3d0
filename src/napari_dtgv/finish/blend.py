"""Wiener filters in sliding windows, guided by a model's result.

A regulariser takes contrast from all that it keeps. But its result, the pilot p, tells which
frequencies each window holds, and the data b can be trusted at those. In each window

    x = g · b,   g = |p|² Ā / (|p|² |A|² + noise)

where b is written as Ap + (b − Ap), so that light from outside the window does not count as the
window's own. A frequency that the pilot lacks stays out, so the filter adds no structure.

Without a PSF there may be two passes. The first gives the pilot back its contrast and its faint
texture. The model can then smooth more strongly, and draws less of the noise into strokes.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.by_dimension import FIRST_PASS_WINDOW
from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import contrast, filler, finite_values
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.operators.smoothing import box_mean
from napari_dtgv.solvers.threads import each_of

# Lost light is given back over a box of this side, applied twice. It must be far wider than any
# detail, or the noise would come back with the light.
_LIGHT_WINDOW = 49
_LARGEST_LIGHT_CHANGE = 0.5  # As a share of the light. More is asked only in the noise of the dark.
# This share of the pedestal is added under the square root, which is infinitely steep at the dark.
_ROOT_OFFSET = 0.3


def wiener_versions(
    instrument: Instrument, observed: Array, pilot: Array, predicted: Array, sides: Sequence[int],
    noise_factor: float = 1, two_passes: bool = False, spares_bright: bool = False,
) -> list[Array]:  # fmt: skip
    """Return the pilot, and then its Wiener filter in a window of each of the `sides`.

    Each version is made as bright as the data. `predicted` is the pilot blurred again, and
    `noise_factor` multiplies the variance of the noise. With `spares_bright`, any surplus of light
    is taken from what is no brighter than the noise.
    """
    from napari_dtgv.finish.wiener import wiener  # It loads numba.

    term, values, known = instrument.data_term, finite_values(pilot), np.isfinite(pilot)
    fill = filler(known)

    # The filters work in float32, on values minus `origin` and divided by `unit`.
    origin = float(values.mean(dtype=np.float64))
    unit = max(contrast(values), instrument.camera.noise_at(origin))
    floor, dark = (term.lower_bound - origin) / unit, (term.dark_level - origin) / unit
    misfit: Array = np.nan_to_num(term.misfit(observed, predicted) / unit).astype(np.float32)
    predicted = fill(predicted)
    variance = (noise_factor * instrument.variance(predicted, unit)).astype(np.float32)
    guide: Array = fill((pilot - origin) / unit).astype(np.float32)
    light = _wide_mean((predicted - origin) / unit - floor) if math.isfinite(floor) else None

    def with_lost_light(version: Array) -> Array:
        """Give each neighbourhood back the light that it lacks, and return to the image's units.

        A regulariser under KL loses light, and so does a mean that is weighted by the noise.
        """
        if light is not None:
            version = np.maximum(version, np.float32(floor))
            lost = _wide_mean(misfit + guide - version)
            if spares_bright:  # The bound keeps the noise above the background, and not that below.
                dim = np.minimum(version - np.float32(floor), np.sqrt(variance))
                version = version - dim * np.clip(-lost / np.maximum(_wide_mean(dim), 1e-6), 0, 1)
                lost = np.maximum(lost, 0)
            lost = lost / np.maximum(light, 1e-6)
            lost = np.clip(lost, -_LARGEST_LIGHT_CHANGE, _LARGEST_LIGHT_CHANGE)
            version = version + lost * (version - np.float32(floor))
        return np.where(known, version.astype(pilot.dtype) * unit + origin, pilot)

    def filtered_as_root(image: Array, sides: Sequence[int], texture: float = 0) -> list[Array]:
        """Filter the square root of the light, in which the noise is even.

        A bright edge then sheds none of its own noise on the dark beside it.
        """
        root, slope = image, np.ones((), np.float32)
        if term.pedestal and math.isfinite(dark):
            level = term.pedestal / unit
            relative = np.maximum(image - dark, 0) / level + _ROOT_OFFSET
            slope = np.sqrt(relative / (1 + _ROOT_OFFSET), dtype=np.float32)
            root = np.float32(2 * (1 + _ROOT_OFFSET) * level) * (slope - 1)
        in_root = root, (misfit + (guide - image) * known) / slope, variance / slope**2
        roots = (wiener(*in_root, instrument.window(side), instrument, texture) for side in sides)
        return [image + slope * (each - root) for each in roots]

    if two_passes and not term.forward.blurs:
        texture = min(noise_factor, 1) if guide.ndim == 2 else 0
        (first,) = filtered_as_root(guide, [FIRST_PASS_WINDOW[guide.ndim]], texture)
        versions = filtered_as_root(fill(np.maximum(first, np.float32(floor))), sides)
    else:
        windows = map(instrument.window, sides)
        versions = [wiener(guide, misfit, variance, window, instrument) for window in windows]
    return each_of(with_lost_light, [guide, *versions], guide.size)


def _wide_mean(plane: Array) -> Array:
    return box_mean(box_mean(plane, _LIGHT_WINDOW, np.float32), _LIGHT_WINDOW)
