"""Tune the stages of the finish on the best trial of a search."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_dtgv.choose.risk import Risk, RiskEstimator, Trial
from napari_dtgv.core.checks import Array
from napari_dtgv.finish.blend import wiener_versions
from napari_dtgv.finish.ripples import without_ripples
from napari_dtgv.finish.stages import RippleRemoval, Stage, WienerBlend
from napari_dtgv.models.method import Iterate
from napari_dtgv.run.engine.finishing import instrument_of
from napari_dtgv.solvers.threads import side_by_side

# The heights of ripples that are tried, in standard deviations of the noise, an octave apart.
_RIPPLE_HEIGHTS = 0.04, 0.08, 0.16, 0.32
# The error may grow by this share, 0.013 dB, for an image with fewer ripples.
_RIPPLE_COST = 0.003
_SHARE_STEPS = 10  # The shares of the blend are whole tenths.


class Tuned(NamedTuple):
    stages: tuple[Stage, ...]
    risk: Risk
    image: Array
    """What the stages make of the trial's result."""


def best_stages(
    estimator: RiskEstimator,
    trial: Trial,
    windows: Sequence[int],
    specimen: Array | float = 1,
    two_passes: bool = False,
    spares_bright: bool = False,
) -> Tuned:
    """Choose the shares of the Wiener filters, and then the height of the ripples to remove.

    `specimen` is false near bright debris, and the last two arguments are as in `WienerBlend`.
    """
    plan, risk_of = trial.channels[0], partial(estimator.risk, trial)
    instrument = instrument_of(plan, estimator.data[0].shape[1:])

    def versions(data: Array, run: Iterate) -> Iterator[Array]:
        pixels = data[0], run.image[0], run.predicted(run.image)[0]
        for each in wiener_versions(instrument, *pixels, windows, 1, two_passes, spares_bright):
            yield each[None]

    def smoothed(blend: Array) -> Iterator[Array]:
        for each in without_ripples(instrument, blend[0], _RIPPLE_HEIGHTS):
            yield each[None]

    pairs = list(side_by_side(*map(versions, estimator.data, trial.runs)))
    # Bright debris counts here, since this stage is what gives it its brightness back.
    shares = _best_shares(list(map(risk_of, pairs)))
    used = [
        (side, share) for side, share in zip(windows, shares[1:].tolist(), strict=True) if share
    ]
    blends = [np.einsum("n,n...", shares, each) for each in zip(*pairs, strict=True)]

    ripple, risk, image = 0.0, risk_of(blends, specimen), blends[0]
    allowed = risk.total + _RIPPLE_COST * abs(risk.followed)
    for height, pair in zip(_RIPPLE_HEIGHTS, side_by_side(*map(smoothed, blends)), strict=True):
        rival = risk_of(pair, specimen)
        if rival.total > allowed:
            break
        ripple, risk, image = height, rival, pair[0]
        allowed = min(allowed, risk.total + _RIPPLE_COST * abs(risk.followed))
    stages = WienerBlend(tuple(used), two_passes, spares_bright), RippleRemoval(ripple)
    return Tuned(tuple(each for each in stages if each.has_effect), risk, image)


def _best_shares(risks: Sequence[Risk]) -> Array:
    """Return the shares of the blend of least risk. The risk is quadratic in the shares."""
    errors = np.array([np.append(risk.misfit, risk.amplified) for risk in risks], float)
    followed = np.array([risk.followed for risk in risks])
    counts = np.indices((_SHARE_STEPS + 1,) * len(risks)).reshape(len(risks), -1).T
    blends = counts[counts.sum(axis=1) == _SHARE_STEPS] / _SHARE_STEPS
    totals = (
        np.sum(blends @ np.einsum("an,bn", errors, errors) * blends, axis=1) + 2 * blends @ followed
    )
    return blends[np.argmin(totals)]
