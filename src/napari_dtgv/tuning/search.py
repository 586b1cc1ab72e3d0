"""Try ways of smoothing and weights on a sample, and keep the one of least estimated error."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from napari_dtgv.imaging.checks import Array
from napari_dtgv.models import Iterate
from napari_dtgv.models.finish import versions
from napari_dtgv.settings import Finish, Settings
from napari_dtgv.solvers.threads import side_by_side
from napari_dtgv.tuning.risk import Risk, RiskEstimator, Trial

Style = dict[str, Any]
"""The settings that make one way of smoothing: a model, and perhaps its angle and cross weight."""

_FURTHEST = 7  # Octaves from the first guess at the weight.
_NEGLIGIBLE = 1e-4  # A gain, as a share of the noise's variance, that is not worth a further step.
_WINDOWS = (12, 30, 72)


class Candidate(NamedTuple):
    settings: Settings
    error: float
    """The estimated RMS error, in the image's units."""


_T = TypeVar("_T")
_Searching = Generator[tuple[Candidate, ...], None, _T]


class _Tried(NamedTuple):
    style: Style
    octaves: float
    """The weight, above the first guess for that style."""
    trial: Trial
    risk: Risk


class Search:
    def __init__(
        self,
        planes: Array,
        settings_of: Callable[[Style], list[Settings]],
        first: Style,
        debris: Sequence[float],
    ) -> None:
        self._settings_of = settings_of
        self._estimator = RiskEstimator(planes, settings_of(first))
        bright = self._estimator.data[0] > np.reshape(debris, (-1, 1, 1))
        self._specimen = ~ndimage.maximum_filter(bright, (1, 21, 21))
        self._scores: list[tuple[Settings, float, float]] = []

    def run(
        self, kinds: Sequence[Sequence[Style]], weigh: bool, finish: bool
    ) -> _Searching[list[Settings]]:
        """Each kind is followed from style to style while it improves. A later kind assumes more
        of the specimen, so it must win by more than chance."""
        best = first = yield from self._try(kinds[0][0], 0)
        octaves = 0.0
        if weigh:
            first, octaves = yield from self._weigh(first)
        for styles in kinds:
            leader = first if styles is kinds[0] else (yield from self._try(styles[0], octaves))
            for style in styles[1:]:
                if styles is not kinds[0] and self._beats(best, leader):
                    break
                rival = yield from self._try(style, octaves)
                if rival.risk.total >= leader.risk.total:
                    break
                leader = rival
            if styles is kinds[0] or self._beats(leader, best):
                best = leader
        if weigh and best is not first:
            best, octaves = yield from self._weigh(best)
        chosen = self._scaled(best.style, octaves)
        if finish:
            chosen = [self._finished(best, *chosen)]
        yield self._candidates()
        return chosen

    def _scaled(self, style: Style, octaves: float) -> list[Settings]:
        return [
            each.replace(fidelity=(each.fidelity or 1) * 2**octaves)
            for each in self._settings_of(style)
        ]

    def _try(self, style: Style, octaves: float) -> _Searching[_Tried]:
        channels, so_far = self._scaled(style, octaves), self._candidates()
        for trial in self._estimator.run(channels):  # noqa: B007
            yield so_far
        predictions = (run.blurred(run.image) for run in trial.runs)
        risk = self._estimator.risk(predictions, self._specimen)
        self._scores.append((channels[0], risk.total, risk.followed))
        return _Tried(style, octaves, trial, risk)

    def _weigh(self, start: _Tried) -> _Searching[tuple[_Tried, float]]:
        """Walk by octaves to the best trial. Also give the low point of the parabola there."""
        best, totals = start, {0: start.risk.total}
        for step in (1, -1):
            at = round(best.octaves - start.octaves)
            while at + step not in totals and abs(best.octaves + step) <= _FURTHEST:
                tried = yield from self._try(start.style, best.octaves + step)
                totals[at + step] = tried.risk.total
                if tried.risk.total > best.risk.total - _NEGLIGIBLE:
                    break
                best, at = tried, at + step
        low, middle, high = (totals.get(at + step, totals[at]) for step in (-1, 0, 1))
        curvature = low - 2 * middle + high
        offset = (low - high) / (2 * curvature) if curvature > 0 else 0
        return best, best.octaves + min(max(offset, -1), 1)

    def _beats(self, rival: _Tried, best: _Tried) -> bool:
        return best.risk.total - rival.risk.total > self._estimator.doubt(best.risk, rival.risk)

    def _finished(self, best: _Tried, chosen: Settings) -> Settings:
        """With the shares of the Wiener filters, in tenths. The risk is quadratic in them."""

        def predicted(data: Array, run: Iterate) -> Iterator[Array]:
            plane = data[0], run.image[0], run.blurred(run.image)[0]
            for version in versions(*plane, best.trial.channels[0], _WINDOWS):
                yield run.blurred(version[None])

        pairs = list(side_by_side(*map(predicted, self._estimator.data, best.trial.runs)))
        # Bright debris counts here: this step is what gives it its brightness back.
        risks = [self._estimator.risk(pair) for pair in pairs]
        misfits = np.array([risk.misfit.ravel() for risk in risks], float)
        followed = np.array([risk.followed for risk in risks])
        tenths = np.array([t for t in product(range(11), repeat=len(risks)) if sum(t) == 10]) / 10
        totals = np.sum(tenths @ (misfits @ misfits.T) * tenths, axis=1) + 2 * tenths @ followed
        shares = tenths[np.argmin(totals)]
        blends = (np.tensordot(shares, each, 1) for each in zip(*pairs, strict=True))
        risk = self._estimator.risk(blends, self._specimen)
        used = tuple(pair for pair in zip(_WINDOWS, shares[1:].tolist(), strict=True) if pair[1])
        assert chosen.fidelity
        chosen = chosen.replace(finish=Finish(shares=used, fidelity=chosen.fidelity))
        self._scores.append((chosen, risk.total, risk.followed))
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
