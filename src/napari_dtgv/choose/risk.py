"""The error of a restoration, estimated without the truth: Stein's unbiased risk estimate.

For data b = Ax + noise and a prediction f(b) = Au,

    E‖W(f − Ax)‖² = E‖W(f − b)‖² + 2 · E⟨W noise, Wf⟩ − a constant.

The second term is how much of the noise the result follows. It is measured by restoring again with
a little more noise of the same kind, the probe (Ramani, Blu and Unser 2008). W undoes the blur as
far as that is stable, so that the error is that of the sharp image.

Where the PSF passes next to nothing, the data cannot tell the error. But the noise that the result
holds there is measured by the same probe, and is added. Without it, the weight would climb without
end under a PSF that is too wide, to fit detail that the PSF cannot give.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.choose.sample import take_sample
from napari_dtgv.core.by_dimension import STABLE_POWER, UNSEEN_NOISE_WEIGHT
from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import padding
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.models.method import Iterate
from napari_dtgv.operators.convolution import filtered
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import psf_sides
from napari_dtgv.plan.regulariser import Local
from napari_dtgv.run.engine.driver import SolverStep, drive
from napari_dtgv.run.engine.posing import pose
from napari_dtgv.run.engine.whole_plane import Part, WholePlane, measure_whole
from napari_dtgv.solvers.buffers import Buffers
from napari_dtgv.solvers.stopping import StoppingRule
from napari_dtgv.solvers.threads import each_of, side_by_side

# The size of the probe, in standard deviations of the noise. With a much smaller one, the solver's
# own rounding would show in the response.
_PROBE_SIZE = 0.1
# A trial only has to rank its plan among others, so it ends at several times a run's tolerance.
_THOROUGH = StoppingRule(max_iterations=60, tolerance=4e-3)
# A trial that goes on from another is calm at first, while it still holds much of that one.
_QUICK = StoppingRule(max_iterations=60, tolerance=8e-3, min_iterations=5)
_IN_VOLUMES = StoppingRule(max_iterations=30, tolerance=1.5e-2)
_BLOCK = 32, 64, 64  # The sample of a volume. Four times as many voxels chose no better.

_Gain = Array | float
"""A filter: its gain at each frequency of a half spectrum, or one gain for all frequencies."""


class Trial(NamedTuple):
    """One restoration of the sample, and one of the sample with the probe added."""

    channels: list[ChannelPlan]
    runs: tuple[Iterate, Iterate]

    def ended(self) -> "Trial":
        """Return the trial without the memory that it would take to go on from it."""
        return Trial(self.channels, (self.runs[0].ended(), self.runs[1].ended()))


@dataclass(frozen=True, eq=False)
class Risk:
    """The terms of the estimated error of one restoration."""

    misfit: Array
    """The misfit W(f − b), scaled so that its sum of squares is a mean."""
    followed: float
    """⟨W noise, Wf⟩, the noise that the result follows."""
    amplified: Array
    """The result's noise at the frequencies that W leaves out, scaled as `misfit` is."""
    prediction_total: float
    """The mean squared error of f itself, up to a constant. It can compare different PSFs."""
    prediction_followed: float
    """The noise that f itself follows, which is about the size of that error."""

    @cached_property
    def total(self) -> float:
        """The mean squared error, up to a constant."""
        squares = (_dot(each, each) for each in (self.misfit, self.amplified))
        return sum(squares) + 2 * self.followed


class _Weighing(NamedTuple):
    """How much each pixel counts, and what follows from that alone. Missing pixels hold 0."""

    scale: Array
    """The root of each pixel's weight in a mean."""
    probe: Array
    seen_probe: Array
    """W of the `probe`."""


class RiskEstimator:
    """Estimates the error of plans on a sample of an image, in `unit`s of its noise."""

    def __init__(self, planes: Array, channels: Sequence[ChannelPlan]) -> None:
        self._sample, self._channels = take_sample(planes, channels, _BLOCK), channels
        sample, rng = self._sample.planes, np.random.default_rng(0)
        pairs = list(zip(sample, channels, strict=True))
        probes = np.stack([_probe(plane, plan, rng) for plane, plan in pairs])
        means = (float(finite_values(plane).mean()) for plane in sample)
        self.unit = max(map(lambda plan, mean: plan.camera.noise_at(mean), channels, means))
        self.data = sample, sample + _PROBE_SIZE * probes
        """The sample as it is, and with the probe added."""
        self._probes, self._known = probes / self.unit, np.isfinite(sample)

        self._padded = tuple(scipy.fft.next_fast_len(n, real=True) for n in sample.shape[1:])
        if channels[0].dimensions == 3:  # W reaches far in a volume, and must not wrap round it.
            sides = zip(sample.shape[1:], psf_sides(channels), strict=True)
            self._padded = tuple(n + sum(padding(n, side, 3)) for n, side in sides)
        filters = [_filters(each.forward, self._padded) for each in channels]
        self._seen, self._unseen = zip(*filters, strict=True)
        self._wholes: dict[bool, WholePlane] = {}
        """The sample's measures, which within one search depend only on whether it is `Local`."""
        self._buffers = Buffers()
        self._weighings: dict[bytes, _Weighing] = {}

    def run(
        self, channels: Sequence[ChannelPlan], after: Trial | None = None, quick: bool = False
    ) -> Work[Trial]:
        """Restore the sample with and without the probe, in step, so that both end together.

        The two runs go on from those of `after`. A `quick` trial only ranks ways of smoothing.
        """
        channels = [replace(self._sample.adapted(each), solver="admm") for each in channels]
        is_local = isinstance(channels[0].regulariser.direction, Local)
        if is_local not in self._wholes:
            self._wholes[is_local] = measure_whole(self.data[0], channels)
        part = Part(channels, self._wholes[is_local])

        def steps(
            planes: Array, earlier: Iterate | None, rule: StoppingRule
        ) -> Iterator[SolverStep | Progress]:
            yield from drive((yield from pose(planes, part, earlier, self._buffers.zeros)), rule)

        rule = _IN_VOLUMES if channels[0].dimensions == 3 else _QUICK if quick else _THOROUGH
        if not channels[0].method.is_searched:  # Its result is a certain iterate.
            rule = channels[0].stopping
        rules = rule, StoppingRule.exactly(rule.max_iterations)  # The first run ends them both.
        runs = map(steps, self.data, after.runs if after else (None, None), rules)
        for plain, probed in side_by_side(*runs):
            if isinstance(plain, Progress):
                yield plain
            elif isinstance(probed, SolverStep):
                yield plain.progress("Trying a setting")
                if plain.is_last:  # Asking for more would take the probed run one step further.
                    return Trial(channels, (plain.iterate, probed.iterate))
        raise RuntimeError("The two runs of a trial fell out of step.")

    def risk(self, trial: Trial, images: Sequence[Array], counted: Array | float = 1) -> Risk:
        """Estimate the error of a result, given as one image for each of the trial's two runs.

        Only the pixels where `counted` is 1 count.
        """
        pixels, step = math.prod(self._padded), np.float32(_PROBE_SIZE * self.unit)
        scale, probe, seen_probe = self._weighing(counted)
        predicted, probed = each_of(lambda n: trial.runs[n].predicted(images[n]), (0, 1), pixels)

        def of_misfit() -> tuple[Array, float]:
            channels = zip(self._channels, self.data[0], predicted, strict=True)
            misfits = [plan.data_term.misfit(observed, own) for plan, observed, own in channels]
            misfit = self._known_part(scale * np.stack(misfits) / np.float32(self.unit))
            return self._filtered(misfit, self._seen), _dot(misfit, misfit)

        def of_response() -> tuple[float, float]:
            response = self._known_part(scale * (probed - predicted) / step)
            return _dot(seen_probe, self._filtered(response, self._seen)), _dot(probe, response)

        def of_unseen() -> Array:
            if not any(each.forward.blurs for each in self._channels):
                return np.zeros(0, np.float32)
            response = self._known_part(scale * (images[1] - images[0]) / step)
            return self._filtered(response, self._unseen)

        terms: list[Any] = each_of(operator.call, [of_response, of_misfit, of_unseen], pixels)
        (followed, plainly_followed), (misfit, plain_misfit), amplified = terms
        plain_total = plain_misfit + 2 * plainly_followed
        return Risk(misfit, followed, amplified, plain_total, plainly_followed)

    def _weighing(self, counted: Array | float) -> _Weighing:
        if (key := np.asarray(counted).tobytes()) not in self._weighings:
            weights = self._sample.weights * counted * self._known / self._known.sum()
            scale = np.sqrt(weights, dtype=np.float32)
            probe = self._known_part(scale * self._probes)
            self._weighings[key] = _Weighing(scale, probe, self._filtered(probe, self._seen))
        return self._weighings[key]

    def chance_difference(self, first: Risk, second: Risk) -> float:
        """Return the standard deviation that chance gives to the difference of two totals."""
        gap = (
            self._filtered(self._known_part(first.misfit - second.misfit), self._seen)
            * self._probes
        )
        squares = self._sample.weights * np.nan_to_num(gap) ** 2
        return 2 * float(np.sqrt(2 * np.sum(squares, dtype=float) / self._known.sum()))

    def _known_part(self, planes: Array) -> Array:
        """Return the planes with zeros in place of the sample's missing pixels."""
        return np.where(self._known, planes, np.float32(0)).astype(np.float32, copy=False)

    def _filtered(self, planes: Array, gains: Sequence[_Gain]) -> Array:
        """Filter each channel by its own gain."""
        result = np.empty_like(planes)
        for own, plane, gain in zip(result, planes, gains, strict=True):
            if isinstance(gain, np.ndarray):
                pads = [(0, n) for n in np.subtract(self._padded, plane.shape)]
                own[:] = filtered(np.pad(plane, pads), gain)[tuple(map(slice, plane.shape))]
            else:
                np.multiply(plane, gain, out=own)
        return result


def _dot(first: Array, second: Array) -> float:
    return float(np.sum(first * second, dtype=float))


def _probe(plane: Array, plan: ChannelPlan, rng: np.random.Generator) -> Array:
    """Draw noise like the plane's own. It moves no pixel onto the ceiling, and none off it."""
    camera, ceiling = plan.camera, plan.data_term.ceiling
    noise = rng.choice(np.array([-1, 1], np.float32), plane.shape)
    if not camera.is_white:
        noise = filtered(noise, np.sqrt(camera.colour(plane.shape)))
    unit = camera.noise_at(float(finite_values(plane).max()))
    probe = noise * np.sqrt(camera.variance(plane, unit)) * unit
    if ceiling is not None:
        probe[plane + _PROBE_SIZE * np.abs(probe) >= ceiling] = 0
    return probe


def _filters(forward: Forward, shape: tuple[int, ...]) -> tuple[_Gain, _Gain]:
    """Return W, and the filter that keeps the frequencies which WA drops."""
    if not forward.blurs:
        return 1, 0
    passed, stable = np.abs(forward.on_grid(shape).transfer), STABLE_POWER[len(shape)]
    inverse = passed / (passed**2 + stable) * (1 + stable)
    dropped = np.maximum(1 - (inverse * passed) ** 2, 0)
    return inverse, np.sqrt(UNSEEN_NOISE_WEIGHT[len(shape)] * dropped)
