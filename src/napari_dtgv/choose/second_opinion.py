"""Tune the multiplicative result that is blended into a deblurred plane.

Its gain lies at frequencies that the PSF blocks, where no error can be estimated. So it is judged
by how well it predicts the data. Of two results that do so equally well, the mean beats both.
"""

import numpy as np

from napari_dtgv.choose.by_trials import brightness_of, walked
from napari_dtgv.choose.risk import RiskEstimator, Trial
from napari_dtgv.choose.stage_search import Tuned
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.statistics import finite_values, standardised
from napari_dtgv.finish import multiplicative
from napari_dtgv.finish.stages import MultiplicativeBlend
from napari_dtgv.models import FOR_VOLUMES, MODELS
from napari_dtgv.plan.regulariser import Straight
from napari_dtgv.run.engine.finishing import instrument_of
from napari_dtgv.solvers.threads import side_by_side

# The numbers here were chosen on 70 simulated planes of points, fibres, membranes and cells.
# The skewness of a plane's values tells bright things on a dark ground. Below this it gains little.
_LEAST_SKEWNESS = 1.5
_STEP = 1.5  # The weights that are tried lie this many octaves apart.
_UNSEEN_WEIGHT = 0.1  # The noise at the blocked frequencies counts by this factor.
# The share falls from the first number to 0 as the second result's error grows past the first's by
# the second number times that error. A higher share costs bright fibres up to 1.6 dB.
_LARGEST_SHARE, _MOST_BEHIND = 0.6, 0.4


def second_opinion(
    estimator: RiskEstimator, trial: Trial, first: Tuned, counted: Array, task: Progress
) -> Work[MultiplicativeBlend]:
    """Return the blend for a plane whose `first` result was made from this trial."""
    plan, planes = trial.channels[0], [each[0] for each in estimator.data]
    floor, instrument = plan.data_term.lower_bound, instrument_of(plan, planes[0].shape)
    skewness = np.mean(standardised(finite_values(first.image)) ** 3)
    # Fibres that all run one way are kept far better by the directional model.
    if skewness < _LEAST_SKEWNESS or isinstance(plan.regulariser.direction, Straight):
        return MultiplicativeBlend(0, 0, 0)
    brightness = max(brightness_of(planes[0] - floor), plan.camera.gain)
    guess = MODELS[FOR_VOLUMES].method.fidelity(plan.forward)

    def behind(steps: int) -> Work[float]:
        """Return by what share of its error the first result is the better one."""
        fidelity = guess * 2 ** (_STEP * steps)
        runs = (multiplicative.iterates(instrument, each, fidelity, brightness) for each in planes)
        for pair in side_by_side(*runs):  # noqa: B007  The last pair is the result.
            yield task
        risk = estimator.risk(trial._replace(runs=pair), [each.image for each in pair], counted)
        gap = risk.prediction_total - first.risk.prediction_total
        unseen = float(np.sum(risk.amplified**2)) / max(first.risk.followed, 1e-9)
        return gap / max(first.risk.prediction_followed, 1e-9) + _UNSEEN_WEIGHT * unseen

    steps, least = yield from walked(behind)
    share = round(float(np.interp(least, (0, _MOST_BEHIND), (_LARGEST_SHARE, 0))), 1)
    return MultiplicativeBlend(share, guess * 2 ** (_STEP * steps), brightness)
