"""Try ways of smoothing and weights on a sample, and keep the one of least estimated error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.risk import Risk, RiskEstimator, Trial
from napari_dtgv.choose.second_opinion import second_opinion
from napari_dtgv.choose.stage_search import best_stages
from napari_dtgv.core.by_dimension import SECOND_PASS_WINDOWS, WIENER_WINDOWS
from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.progress import Progress, Work, reworded
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.noise.outcome import check_outcome
from napari_dtgv.optics.psf import Psf, resampled
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Local, ModelDirection, Straight

_FURTHEST_OCTAVES = 7  # The walk goes no further from the first guess at the weight.
_NEGLIGIBLE_GAIN = 1e-4  # A gain of this share of the noise's variance is worth no further step.
# A stronger cross weight is tried only if the last step gained this share of the error. After a
# step that gained less, the next has next to nothing to add.
_PROMISING_IF_LOCAL = 0.15
_PROMISING_IF_STRAIGHT = 0.05
_DECISIVE_GAIN = 0.4  # Where one direction has gained this share, local ones do not beat it.
# The finish gives contrast back, so the model before it may smooth more than is best without one.
# These are the octaves added to the weight before two passes, and before one pass in a volume.
_OCTAVES_BEFORE_TWO_PASSES = -0.85
_OCTAVES_BEFORE_VOLUME_FINISH = -0.3
_NEAR_OCTAVES = 0.5  # An earlier trial this near to a weight serves to tune the finish for it.
# With the curvature of an earlier walk, two trials place the best weight if it lies in this range
# of octaves from the first. Further out, the parabola would be an extrapolation.
_TRUSTED_OFFSETS = -0.4, 0.9
_WEIGHT_BY_PSF_WIDTH = 2.5  # The best weight grows about as this power of the PSF's width.
# A floor may raise the error with which the data are predicted by this share. At 0.2 it leaves dark
# lines in the residual, though the image as a whole gains.
_FLOOR_COST = 0.15
_DEBRIS_BOX = 21  # Pixels in a box of this side around bright debris do not count, for its glare.


class Style(NamedTuple):
    """One way of smoothing."""

    model: str
    direction: ModelDirection = None
    cross_weight: float | None = None
    """A cross weight to try in place of the model's default or the caller's."""


class Candidate(NamedTuple):
    """A plan that the search has tried."""

    plan: ChannelPlan
    error: float
    """The estimated RMS error, in the image's units."""


@dataclass(frozen=True, kw_only=True)
class Searching(Progress):
    """The progress of a search. Its work is counted in the iterations of the present trial."""

    candidates: tuple[Candidate, ...]


class Narrower(NamedTuple):
    """How a narrower PSF compares with the one that was given."""

    gain: float
    """The share by which the narrower PSF lowers the error with which the data are predicted."""
    mean_slope_ratio: float
    """The mean slope of the result under the given PSF, divided by that under the narrower."""
    rms_slope_ratio: float
    """The RMS slope of the result under the given PSF, divided by that under the narrower."""


class _Tried(NamedTuple):
    style: Style
    octaves: float
    """The weight, in octaves above the first guess for that style."""
    trial: Trial
    risk: Risk

    def ended(self) -> "_Tried":
        return self._replace(trial=self.trial.ended())


class Search:
    """A search on one channel, or on several that the model couples."""

    def __init__(
        self,
        planes: Array,
        plans_of: Callable[[Style], list[ChannelPlan]],
        first: Style,
        debris: Sequence[float],
        quick: bool,
    ) -> None:
        """Set up the sample. `debris` is the level in each channel above which nothing counts.

        In a `quick` search each trial goes on from the best so far, and ends sooner.
        """
        self._plans_of, self._first, self._quick = plans_of, first, quick
        self._estimator = RiskEstimator(planes, plans_of(first))
        bright = np.greater(self._estimator.data[0].T, debris).T
        self._specimen = ~ndimage.maximum_filter(bright, _DEBRIS_BOX, axes=range(1, bright.ndim))
        self._scores: list[tuple[ChannelPlan, float, float]] = []
        """Each plan that was tried, with the `total` and the `followed` of its risk."""
        self._first_style: list[_Tried] = []
        """The trials that were made before the weight of the first style was settled."""
        self._is_weighed = False
        self._has_floor = False
        """Whether the trials of a plane rest on its estimated floor."""
        self._curvature = 0.0
        """The error's curvature over the octaves of the weight, as the last walk found it."""

    def run(
        self, kinds: Sequence[Sequence[Style]], weigh: bool, finish: bool
    ) -> Work[list[ChannelPlan]]:
        """Return the best plans. `weigh` lets it move the weight, and `finish` add stages.

        `kinds` holds a list of styles for each kind of direction, from the simplest kind on.
        """
        first, octaves = (yield from self._try(kinds[0][0], 0)), 0.0
        takes_floor = weigh and (yield from self._gains_by_floor(first))
        if weigh:
            first, octaves = yield from self._weigh(first)
            self._weighed, self._is_weighed = first.ended(), True
        best = yield from self._best_style(kinds, first, octaves)

        # Fibres that all run one way are kept best by the model, and lose in a second pass.
        plan = best.trial.channels[0]
        is_sharp = not any(each.forward.blurs for each in best.trial.channels)
        two_passes = finish and is_sharp and not isinstance(best.style.direction, Straight)
        if two_passes:
            octaves += _OCTAVES_BEFORE_TWO_PASSES
            best = yield from self._near(best, octaves)
        elif finish and plan.dimensions == 3:
            octaves += _OCTAVES_BEFORE_VOLUME_FINISH
        elif weigh and best is not first:
            best, octaves = yield from self._weigh(best, self._curvature)

        if takes_floor:  # It comes last, as the bound settles too slowly for a trial of a style.
            self._has_floor = True
            bounded = yield from self._try(best.style, best.octaves, best)
            best, octaves = yield from self._weigh(bounded, self._curvature)

        chosen = self._plans(best.style, octaves)
        if finish:
            chosen = [(yield from self._with_stages(chosen[0], best.trial, two_passes))]
        self._best = best.trial.ended()
        yield self._progress()
        return chosen

    def check_outcome(self) -> None:
        """Warn if the best trial left grain or took detail. The search must have run."""
        run = self._best.runs[0]
        channels = self._estimator.data[0], run.predicted(run.image), self._best.channels
        for observed, predicted, plan in zip(*channels, strict=True):
            check_outcome(as_plane(observed), as_plane(predicted), plan.camera)

    def narrower(self, scale: float, octaves: float = 0) -> Work[Narrower]:
        """Try the first style under the PSF at `scale` times its width.

        The search must have weighed. `octaves` raises the weight above the one expected to be best.
        """
        best, forward = self._weighed, self._weighed.trial.channels[0].forward
        forward = replace(forward, psf=Psf(resampled(forward.kernel, (1 / scale, 1 / scale))))
        octaves = best.octaves + octaves + _WEIGHT_BY_PSF_WIDTH * math.log2(scale)
        floor = best.trial.channels[0].data_term.floor
        plans = self._plans(best.style, octaves)
        plans = [each.with_data_term(forward=forward, floor=floor) for each in plans]
        trial, risk = yield from self._run_trial(plans, after=None)
        least = min(tried.risk.prediction_total for tried in self._first_style)
        gain = (least - risk.prediction_total) / max(best.risk.prediction_followed, 1e-9)
        return Narrower(gain, *np.divide(_slopes(best.trial), _slopes(trial)).tolist())

    def _gains_by_floor(self, free: _Tried) -> Work[bool]:
        """Tell whether a plane's estimated floor lowers the error. It would fill in dark fibres."""
        plans = self._plans_of(free.style)
        if not plans[0].data_term.floor_estimated:
            return False
        _, risk = yield from self._run_trial(plans, after=None)
        cost = risk.prediction_total - free.risk.prediction_total
        return risk.total < free.risk.total and cost < _FLOOR_COST * free.risk.prediction_followed

    def _best_style(
        self, kinds: Sequence[Sequence[Style]], first: _Tried, octaves: float
    ) -> Work[_Tried]:
        """Follow each kind of direction from style to style while it improves.

        A later kind assumes more about the specimen, so it must win by more than chance.
        """
        best = first
        for styles in kinds:
            if (
                first.trial.channels[0].dimensions == 2
                and _gain(first.risk, best.risk) >= _DECISIVE_GAIN
            ):
                break
            before, leader = best.risk, first
            if styles is not kinds[0]:
                leader = yield from self._try(styles[0], octaves, first)
            for style in styles[1:]:
                is_local = isinstance(style.direction, Local) and styles is not kinds[0]
                promising = _PROMISING_IF_LOCAL if is_local else _PROMISING_IF_STRAIGHT
                if before is not leader.risk and _gain(before, leader.risk) < promising:
                    break
                rival = yield from self._try(style, octaves, leader)
                if rival.risk.total >= leader.risk.total:
                    break
                before, leader = leader.risk, rival
            if styles is kinds[0] or self._beats(leader, best):
                best = leader
            rival = leader = best  # The memory of a trial that has lost serves the next.
        return best

    def _weigh(self, start: _Tried, curvature: float = 0) -> Work[tuple[_Tried, float]]:
        """Walk by octaves to the best trial. Return it, and the low point of the parabola there.

        Given the `curvature` of an earlier walk, one step may be enough to place that point.
        """
        best, totals = start, {0: start.risk.total}
        for step in (1, -1):
            at = round(best.octaves - start.octaves)
            while at + step not in totals and abs(best.octaves + step) <= _FURTHEST_OCTAVES:
                tried = yield from self._try(start.style, best.octaves + step, best)
                totals[at + step] = tried.risk.total
                if curvature > 0 and len(totals) == 2:
                    offset = 0.5 - (totals[1] - totals[0]) / curvature
                    if _TRUSTED_OFFSETS[0] < offset < _TRUSTED_OFFSETS[1]:
                        return (start if offset < 0.5 else tried), start.octaves + offset
                if tried.risk.total > best.risk.total - _NEGLIGIBLE_GAIN:
                    del tried  # Its memory serves the next trial.
                    break
                best, at = tried, at + step
        low, middle, high = (totals.get(at + step, totals[at]) for step in (-1, 0, 1))
        self._curvature = low - 2 * middle + high
        offset = (low - high) / (2 * self._curvature) if self._curvature > 0 else 0
        return best, best.octaves + min(max(offset, -1), 1)

    def _near(self, best: _Tried, octaves: float) -> Work[_Tried]:
        """Return a trial of the best style near this weight, which may be an earlier trial."""
        for tried in self._first_style:
            if tried.style is best.style and abs(tried.octaves - octaves) <= _NEAR_OCTAVES:
                return tried
        return (yield from self._try(best.style, octaves, best))

    def _try(self, style: Style, octaves: float, after: _Tried | None = None) -> Work[_Tried]:
        plans = self._plans(style, octaves)
        trial, risk = yield from self._run_trial(plans, after if self._quick else None)
        self._scores.append((plans[0], risk.total, risk.followed))
        tried = _Tried(style, octaves, trial, risk)
        if not self._is_weighed:
            self._first_style.append(tried.ended())
        return tried

    def _run_trial(
        self, plans: list[ChannelPlan], after: _Tried | None
    ) -> Work[tuple[Trial, Risk]]:
        so_far = self._progress()
        work = self._estimator.run(plans, after.trial if after else None, self._quick)
        trial = yield from reworded(work, so_far)
        return trial, self._estimator.risk(trial, [run.image for run in trial.runs], self._specimen)

    def _plans(self, style: Style, octaves: float) -> list[ChannelPlan]:
        plans = self._plans_of(style)
        if plans[0].data_term.floor_estimated and not self._has_floor:
            plans = [each.with_data_term(floor=None, floor_estimated=False) for each in plans]
        return [
            each.with_data_term(fidelity=each.data_term.fidelity * 2**octaves) for each in plans
        ]

    def _beats(self, rival: _Tried, best: _Tried) -> bool:
        chance = self._estimator.chance_difference(best.risk, rival.risk)
        return best.risk.total - rival.risk.total > chance

    def _with_stages(self, plan: ChannelPlan, trial: Trial, two_passes: bool) -> Work[ChannelPlan]:
        windows = (SECOND_PASS_WINDOWS if two_passes else WIENER_WINDOWS)[plan.dimensions]
        is_bounded = plan.data_term.floor_estimated
        estimator, specimen = self._estimator, self._specimen
        first = best_stages(estimator, trial, windows, specimen, two_passes, is_bounded)
        stages, risk = first.stages, first.risk
        if self._plans_of(self._first)[0].data_term.floor_estimated:  # Even if it was not taken.
            blend = yield from second_opinion(estimator, trial, first, specimen, self._progress())
            stages = (*stages, blend) if blend.has_effect else stages
        chosen_by, fidelity = replace(plan.chosen_by, smoothing="auto"), plan.data_term.fidelity
        plan = replace(plan, stages=stages, tuned_fidelity=fidelity, chosen_by=chosen_by)
        self._scores.append((plan, risk.total, risk.followed))
        return plan

    def _progress(self) -> Searching:
        """Report the candidates so far, each with its estimated error.

        The totals hold an unknown constant. At the best candidate the error is about the noise that
        is followed, which is exact for a posterior mean, and that fixes the constant.
        """
        if not self._scores:
            return Searching("Measuring the image", candidates=())
        _, least, followed = min(self._scores, key=lambda score: score[1])
        candidates = tuple(
            Candidate(plan, self._estimator.unit * math.sqrt(total - least + max(followed, 0)))
            for plan, total, _ in self._scores
        )
        return Searching(f"Choosing the settings: {len(candidates)} tried", candidates=candidates)


def _gain(before: Risk, after: Risk) -> float:
    """Return the share of the error that was gained from one trial to another."""
    return (before.total - after.total) / max(after.followed, 1e-12)


def _slopes(trial: Trial) -> tuple[float, float]:
    """Return the mean slope and the RMS slope of a trial's result."""
    image = trial.runs[0].image[0].astype(float)
    slopes = finite_values(np.hypot(np.diff(image, axis=0)[:, 1:], np.diff(image, axis=1)[1:]))
    slopes = np.append(slopes, 1e-30)
    return float(slopes.mean()), math.sqrt(np.mean(slopes**2))
