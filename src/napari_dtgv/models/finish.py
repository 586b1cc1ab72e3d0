"""The finishing step: Wiener filters in sliding windows, guided by a model's result.

A regulariser takes contrast from all that it keeps. But its result, the pilot p, tells which
frequencies each window holds, and the data can be trusted for those. In each window

    x = g · b,   g = |p|² Ā / (|p|² |A|² + noise)

where b is written as Ap + (b − Ap), so that light from outside the window does not count as its
own. A frequency that the pilot lacks stays out, so the step adds no structure.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import contrast, fill_missing, finite_values
from napari_dtgv.settings import Settings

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
    from napari_dtgv.models.wiener import wiener  # It loads numba.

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

    return [relit(guide), *(relit(wiener(guide, rest, variance, n, settings)) for n in sides)]


def misfit(observed: Array, predicted: Array, settings: Settings) -> Array:
    """The data minus the prediction. A saturated pixel has none once the prediction is above it."""
    difference = observed - predicted - (settings.background or 0)
    if settings.ceiling is None:
        return difference
    return np.where(observed >= settings.ceiling, np.maximum(difference, 0), difference)


def _wide_mean(plane: Array) -> Array:
    once = ndimage.uniform_filter(plane, _FLUX_WINDOW, output=np.float32)
    return ndimage.uniform_filter(once, _FLUX_WINDOW)
