"""Tune a method that runs a set number of steps: its weight and its finish, by estimated error."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.risk import RiskEstimator, Trial
from napari_dtgv.choose.stage_search import best_stages
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, Work, reworded
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.plan.channel import ChannelPlan

# The weights that are tried lie this many octaves apart, from the first above the method's own
# guess. On 16 simulated confocal stacks, most of the best lie within one step.
_STEP, _FIRST = 1.5, 0.5
_MOST_STEPS = 3
# The noise at frequencies that the PSF blocks counts this many times more if the PSF has a skirt.
# Without that, two thick stacks of the `thick_stacks` benchmark got twice their best weight.
_MORE_FOR_UNSEEN = 2
# Without a skirt, the bound wins blocked detail back, which no estimate of the error can see. That
# gain grows with how much brighter the light is than its means over the box: 2 times for fibres and
# cells, and 10 times for points. The weight follows that ratio over 2.8, within the limits.
_POINT_BOX, _USUAL_RATIO, _LIMITS = (5, 15, 15), 2.8, (0.8, 2.2)
_WINDOWS = (12,)  # A second window of the Wiener filter would add a fifth to a volume's time.


def brightness_of(light: Array) -> float:
    """Return the mean of an image's light above its background, weighted by that light.

    A few bright points then count as bright, however much empty space lies between them. Products
    of neighbours stand in for squares, so that the noise adds nothing.
    """
    light = fill_missing(light)
    power = np.mean(light[..., 1:] * light[..., :-1], dtype=float) if light.shape[-1] > 1 else 0
    # Where nearly all is empty, the mean is mostly the error of the background.
    peak = float(ndimage.uniform_filter1d(light, 2).max())
    mean = float(light.mean(dtype=float))
    return float(np.clip(power / mean if mean > 0 else peak, mean, max(peak, mean)))


def walked(error_at: Callable[[int], Work[float]]) -> Work[tuple[float, float]]:
    """Step from 0 while the error falls. Return the low point of the parabola there, and the error
    of the best step."""
    errors, best = {0: (yield from error_at(0))}, 0
    for way in (1, -1):
        while best + way not in errors and abs(best + way) <= _MOST_STEPS:
            errors[best + way] = yield from error_at(best + way)
            best = min(errors, key=errors.__getitem__)
    if not {best - 1, best + 1} <= errors.keys():
        return best, errors[best]
    low, middle, high = (errors[best + way] for way in (-1, 0, 1))
    return best + (low - high) / (2 * (low - 2 * middle + high) or np.inf), middle


def tuned(volume: Array, plan: ChannelPlan) -> Work[ChannelPlan]:
    """Return the plan with the weight and the finish of least estimated error."""
    estimator, trials = RiskEstimator(volume[None], [plan]), dict[int, Trial]()
    more = _MORE_FOR_UNSEEN if plan.forward.split.has_skirt else 0

    def weighted(steps: float) -> ChannelPlan:
        return plan.with_data_term(fidelity=plan.data_term.fidelity * 2 ** (_FIRST + _STEP * steps))

    def error_at(steps: int) -> Work[float]:
        task = Progress(f"Choosing the weight: {len(trials)} tried")
        trial = trials[steps] = yield from reworded(estimator.run([weighted(steps)]), task)
        risk = estimator.risk(trial, [run.image for run in trial.runs])
        return risk.total + more * float(np.sum(risk.amplified**2))

    steps, _ = yield from walked(error_at)
    finish = best_stages(estimator, trials[round(steps)], _WINDOWS, spares_bright=True)
    if not plan.forward.split.has_skirt:
        light = fill_missing(volume) - (plan.data_term.background + plan.data_term.lower_bound)
        smooth = brightness_of(ndimage.uniform_filter(light, _POINT_BOX))
        ratio = plan.data_term.brightness / smooth if smooth > 0 else _USUAL_RATIO
        steps += math.log2(np.clip(ratio / _USUAL_RATIO, *_LIMITS)) / _STEP
    return replace(weighted(steps), stages=finish.stages)
