"""Try ways of smoothing and weights on a sample, and keep the one of least estimated error."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.engine.finishing import finisher
from napari_dtgv.finish import Finish
from napari_dtgv.models import Iterate
from napari_dtgv.noise.outcome import check_outcome
from napari_dtgv.optics.psf import resampled
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.threads import side_by_side
from napari_dtgv.tuning.risk import Risk, RiskEstimator, Trial

Style = dict[str, Any]
"""The settings that make one way of smoothing: a model, and perhaps its angle and cross weight."""

_FURTHEST = 7  # Octaves from the first guess at the weight.
_NEGLIGIBLE = 1e-4  # A gain, as a share of the noise's variance, that is not worth a further step.
# Gains, as shares of the error. After a step that gained less, a stronger one has next to nothing
# to add: for local directions, and for one.
_PROMISING, _PROMISING_OF_ONE = 0.15, 0.05
_DECISIVE = 0.4  # Where one direction has gained so much, local ones do not beat it.
_WINDOWS, _SECOND_WINDOWS = (12, 30, 72), (9, 24, 60)
_STRONGER = -0.85  # Octaves. Before two passes of the finish, the model smooths so much more.
_VOLUME_WINDOWS, _IN_VOLUMES = (9, 18), -0.3  # The same before the one pass of a deblurred volume.
_RIPPLES = (0.04, 0.08, 0.16, 0.32)
_RIPPLE_COST = 0.003  # The share by which the error may grow, for an image with fewer ripples.


class Candidate(NamedTuple):
    settings: Settings
    error: float
    """The estimated RMS error, in the image's units."""


class Narrower(NamedTuple):
    """How a narrower PSF compares with the one that was given."""

    gain: float
    """The share by which it lowers the error with which the data are predicted."""
    variation: float
    """The mean slope of the result under the given PSF, over that under the narrower."""
    steepness: float
    """The same of the RMS slope."""


_T = TypeVar("_T")
Searching = Generator[tuple[Candidate, ...], None, _T]


class _Tried(NamedTuple):
    style: Style
    octaves: float
    """The weight, above the first guess for that style."""
    trial: Trial
    risk: Risk

    def ended(self) -> "_Tried":
        return self._replace(trial=self.trial.ended())


class Search:
    def __init__(
        self,
        planes: Array,
        settings_of: Callable[[Style], list[Settings]],
        first: Style,
        debris: Sequence[float],
        quick: bool,
    ) -> None:
        """In a `quick` search each trial goes on from the best so far, and ends sooner."""
        self._settings_of, self._quick = settings_of, quick
        self._estimator = RiskEstimator(planes, settings_of(first))
        bright = np.greater(self._estimator.data[0].T, debris).T
        self._specimen = ~ndimage.maximum_filter(bright, 21, axes=range(1, bright.ndim))
        self._scores: list[tuple[Settings, float, float]] = []
        self._weighed: _Tried | None = None
        """The best trial of the first style."""
        self._of_first: list[_Tried] = []
        self._curvature = 0.0
        self._best: Trial | None = None

    def run(
        self, kinds: Sequence[Sequence[Style]], weigh: bool, finish: bool
    ) -> Searching[list[Settings]]:
        """Each kind is followed from style to style while it improves. A later kind assumes more
        of the specimen, so it must win by more than chance."""
        best = first = yield from self._try(kinds[0][0], 0)
        octaves = 0.0
        if weigh:
            first, octaves = yield from self._weigh(first)
            best, self._weighed = first, first.ended()
        for styles in kinds:
            if first.trial.channels[0].dimensions == 2 and _gain(first, best) >= _DECISIVE:
                break
            before, leader = best, first
            if styles is not kinds[0]:
                leader = yield from self._try(styles[0], octaves, first)
            for style in styles[1:]:
                least = _PROMISING if style.get("angle") == "local" else _PROMISING_OF_ONE
                if before is not leader and _gain(before, leader) < least:
                    break
                rival = yield from self._try(style, octaves, leader)
                if rival.risk.total >= leader.risk.total:
                    break
                before, leader = leader, rival
            if styles is kinds[0] or self._beats(leader, best):
                best = leader
        # Fibres that all run one way are kept best by the model, and lose in a second pass.
        sharp = not any(each.psf for each in best.trial.channels)
        two_passes = finish and sharp and not isinstance(best.trial.channels[0].angle, float)
        if two_passes:
            best = yield from self._near(best, octaves := octaves + _STRONGER)
        elif finish and best.trial.channels[0].dimensions == 3:
            octaves += _IN_VOLUMES
        elif weigh and best is not first:
            best, octaves = yield from self._weigh(best, self._curvature)
        chosen = self._scaled(best.style, octaves)
        if finish:
            chosen = [self._finished(best.trial, chosen[0], two_passes)]
        self._best = best.trial.ended()
        yield self._candidates()
        return chosen

    def check_outcome(self) -> None:
        """Of the best trial, once the search has run."""
        assert self._best
        run = self._best.runs[0]
        parts = self._estimator.data[0], run.predicted(run.image), self._best.channels
        for observed, predicted, settings in zip(*parts, strict=True):
            assert settings.camera
            check_outcome(as_plane(observed), as_plane(predicted), settings.camera)

    def narrower(self, scale: float, octaves: float = 0) -> Searching[Narrower]:
        """Try the first style under the PSF at this share of its width, once it has been weighed.

        `octaves` raises the weight above the one expected to be best.
        """
        assert self._weighed
        best, psf = self._weighed, np.array(self._weighed.trial.channels[0].psf)
        style = best.style | {"psf": resampled(psf, (1 / scale, 1 / scale))}
        # The best weight grows about as this power of the width.
        channels = self._scaled(style, best.octaves + octaves + 2.5 * math.log2(scale))
        trial, risk = yield from self._run(self._estimator.run(channels, quick=self._quick))
        (wide, wide_rms), (narrow, narrow_rms) = (_slopes(each) for each in (best.trial, trial))
        least = min(tried.risk.plain for tried in self._of_first)
        gain = (least - risk.plain) / max(best.risk.plain_error, 1e-9)
        return Narrower(gain, wide / narrow, wide_rms / narrow_rms)

    def _scaled(self, style: Style, octaves: float) -> list[Settings]:
        channels = self._settings_of(style)
        return [each.replace(fidelity=(each.fidelity or 1) * 2**octaves) for each in channels]

    def _try(self, style: Style, octaves: float, after: _Tried | None = None) -> Searching[_Tried]:
        channels, start = self._scaled(style, octaves), after.trial if after else None
        trials = self._estimator.run(channels, start if self._quick else None, self._quick)
        trial, risk = yield from self._run(trials)
        self._scores.append((channels[0], risk.total, risk.followed))
        tried = _Tried(style, octaves, trial, risk)
        if self._weighed is None:
            self._of_first.append(tried.ended())
        return tried

    def _near(self, best: _Tried, octaves: float) -> Searching[_Tried]:
        """A trial of that style within half an octave of this weight, perhaps an earlier one."""
        for tried in self._of_first:
            if tried.style is best.style and abs(tried.octaves - octaves) <= 0.5:
                return tried
        return (yield from self._try(best.style, octaves, best))

    def _run(self, trials: Iterator[Trial]) -> Searching[tuple[Trial, Risk]]:
        so_far = self._candidates()
        for trial in trials:  # noqa: B007
            yield so_far
        return trial, self._estimator.risk(trial, [run.image for run in trial.runs], self._specimen)

    def _weigh(self, start: _Tried, curvature: float = 0) -> Searching[tuple[_Tried, float]]:
        """Walk by octaves to the best trial. Also give the low point of the parabola there.

        Given the `curvature` of an earlier walk, one step may be enough to place that.
        """
        best, totals = start, {0: start.risk.total}
        for step in (1, -1):
            at = round(best.octaves - start.octaves)
            while at + step not in totals and abs(best.octaves + step) <= _FURTHEST:
                tried = yield from self._try(start.style, best.octaves + step, best)
                totals[at + step] = tried.risk.total
                if curvature > 0 and len(totals) == 2:
                    offset = 0.5 - (totals[1] - totals[0]) / curvature
                    if -0.4 < offset < 0.9:
                        return (start if offset < 0.5 else tried), start.octaves + offset
                if tried.risk.total > best.risk.total - _NEGLIGIBLE:
                    break
                best, at = tried, at + step
        low, middle, high = (totals.get(at + step, totals[at]) for step in (-1, 0, 1))
        self._curvature = curvature = low - 2 * middle + high
        offset = (low - high) / (2 * curvature) if curvature > 0 else 0
        return best, best.octaves + min(max(offset, -1), 1)

    def _beats(self, rival: _Tried, best: _Tried) -> bool:
        return best.risk.total - rival.risk.total > self._estimator.doubt(best.risk, rival.risk)

    def _finished(self, trial: Trial, chosen: Settings, two_passes: bool) -> Settings:
        """With the shares of the Wiener filters, and the height of the ripples to remove."""
        filters = finisher(trial.channels[0], self._estimator.data[0].shape[1:])
        risk_of = partial(self._estimator.risk, trial)
        windows: Sequence[int] = _SECOND_WINDOWS if two_passes else _WINDOWS
        windows = windows if chosen.dimensions == 2 else _VOLUME_WINDOWS

        def filtered(data: Array, run: Iterate) -> Iterator[Array]:
            plane = data[0], run.image[0], run.predicted(run.image)[0]
            yield from (x[None] for x in filters.versions(*plane, windows, 1, two_passes))

        def smoothed(blend: Array) -> Iterator[Array]:
            yield from (x[None] for x in filters.without_ripples(blend[0], _RIPPLES))

        pairs = list(side_by_side(*map(filtered, self._estimator.data, trial.runs)))
        # Bright debris counts here: this step is what gives it its brightness back.
        shares = _best_shares(list(map(risk_of, pairs)))
        blends = [np.tensordot(shares, each, 1) for each in zip(*pairs, strict=True)]
        ripple, risk = 0.0, risk_of(blends, self._specimen)
        allowed = risk.total + _RIPPLE_COST * abs(risk.followed)
        for height, pair in zip(_RIPPLES, side_by_side(*map(smoothed, blends)), strict=True):
            if (rival := risk_of(pair, self._specimen)).total > allowed:
                break
            ripple, risk = height, rival
            allowed = min(allowed, risk.total + _RIPPLE_COST * abs(risk.followed))
        used = tuple(pair for pair in zip(windows, shares[1:].tolist(), strict=True) if pair[1])
        assert chosen.fidelity
        finish = Finish(shares=used, fidelity=chosen.fidelity, two_passes=two_passes, ripple=ripple)
        self._scores.append((chosen := chosen.replace(finish=finish), risk.total, risk.followed))
        return chosen

    def _candidates(self) -> tuple[Candidate, ...]:
        """The totals hold an unknown constant. At the best, the error is about the noise followed:
        that is exact for a posterior mean."""
        if not self._scores:
            return ()
        _, least, followed = min(self._scores, key=lambda score: score[1])
        return tuple(
            Candidate(settings, self._estimator.unit * math.sqrt(total - least + max(followed, 0)))
            for settings, total, _ in self._scores
        )


def _gain(before: _Tried, after: _Tried) -> float:
    return (before.risk.total - after.risk.total) / max(after.risk.followed, 1e-12)


def _slopes(trial: Trial) -> tuple[float, float]:
    """The mean and the RMS slope of its result."""
    image = trial.runs[0].image[0].astype(float)
    slopes = finite_values(np.hypot(np.diff(image, axis=0)[:, 1:], np.diff(image, axis=1)[1:]))
    slopes = np.append(slopes, 1e-30)
    return float(slopes.mean()), math.sqrt(np.mean(slopes**2))


def _best_shares(risks: Sequence[Risk]) -> Array:
    """The blend of least risk, in tenths. The risk is quadratic in the shares."""
    parts = np.array([np.append(risk.misfit, risk.amplified) for risk in risks], float)
    followed = np.array([risk.followed for risk in risks])
    counts = np.indices((11,) * len(risks)).reshape(len(risks), -1).T
    tenths = counts[counts.sum(axis=1) == 10] / 10
    totals = np.sum(tenths @ (parts @ parts.T) * tenths, axis=1) + 2 * tenths @ followed
    return tenths[np.argmin(totals)]
