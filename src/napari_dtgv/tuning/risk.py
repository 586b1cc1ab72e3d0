"""The error of a restoration, estimated without the truth: Stein's unbiased risk estimate.

For data b = Ax + noise and a prediction f(b) = Au,

    E‖W(f − Ax)‖² = E‖W(f − b)‖² + 2 · E⟨W noise, Wf⟩ − a constant.

The second term is how much of the noise the result follows. It is measured by restoring again with
a little more noise of the same kind (Ramani, Blu and Unser 2008). W undoes the blur as far as that
is stable, so that the error is that of the sharp image.

Where the PSF passes next to nothing the data cannot tell the error, but the noise that the result
holds there is measured by the same nudge, and is added. Without it, the weight would climb without
end under a PSF that is too wide, to fit detail that the PSF cannot give.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import padding
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.engine.channel import fit_of, psf_sides
from napari_dtgv.engine.resolve import resolve
from napari_dtgv.engine.whole_plane import Part, WholePlane, measure_whole
from napari_dtgv.models import Iterate, iterates
from napari_dtgv.operators.convolution import Convolution, filtered
from napari_dtgv.optics.psf import Psf
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.stopping import StoppingRule
from napari_dtgv.solvers.threads import each_of, side_by_side
from napari_dtgv.tuning.sample import take_sample

_NUDGE = 0.1  # In deviations of the noise. Much less, and the solver's own rounding would show.
_THOROUGH = StoppingRule(max_iterations=60, tolerance=4e-3)
# A run that goes on from another is calm at first, while it still holds much of that one.
_QUICK = StoppingRule(max_iterations=60, tolerance=8e-3, min_iterations=5)
_IN_VOLUMES = StoppingRule(max_iterations=30, tolerance=1.5e-2)
_BLOCK = 32, 64, 64  # Of a volume. Four times the voxels choose no better.
# By the dimensions. W stops undoing the blur where that has left this share of the power.
_STABLE = {2: 2e-3, 3: 3e-4}
# How far the noise beyond that counts. In a volume the bound wins back nearly as much there.
_UNSEEN = {2: 1, 3: 0.2}


class Trial(NamedTuple):
    """One restoration of the sample, and one of the sample nudged."""

    channels: list[Settings]
    runs: tuple[Iterate, Iterate]

    def ended(self) -> "Trial":
        """Without the memory that it would take to go on from it."""
        return Trial(self.channels, (self.runs[0].ended(), self.runs[1].ended()))


class Risk(NamedTuple):
    misfit: Array
    """W(f − b), scaled so that its sum of squares is a mean."""
    followed: float
    """⟨W noise, Wf⟩."""
    amplified: Array
    """The result's noise at the frequencies that W leaves out, scaled as `misfit` is."""
    plain: float
    """The mean squared error of f itself, but for a constant. It compares different PSFs."""
    plain_error: float
    """About that error itself: the noise that f follows."""

    @property
    def total(self) -> float:
        """The mean squared error, but for a constant."""
        squares = (np.sum(each**2, dtype=float) for each in (self.misfit, self.amplified))
        return float(sum(squares)) + 2 * self.followed


class RiskEstimator:
    """Works in `unit`s of the noise, on a sample of the image."""

    def __init__(self, planes: Array, channels: Sequence[Settings]) -> None:
        sample, self.weights, self._changes = take_sample(planes, channels, _BLOCK)
        self._channels = channels
        rng, probes, nudged, deviations = np.random.default_rng(0), [], [], []
        for plane, settings in zip(sample, channels, strict=True):
            assert settings.camera
            deviations.append(settings.camera.noise_at(float(finite_values(plane).mean())))
            probes.append(_probe(plane, settings, rng))
            nudged.append(plane + _NUDGE * probes[-1])
        self.unit = max(deviations)
        self.data = sample, np.stack(nudged)
        self._probes = np.stack(probes) / self.unit
        self._padded = tuple(scipy.fft.next_fast_len(n, real=True) for n in sample.shape[1:])
        if channels[0].dimensions == 3:  # W reaches far in a volume, and must not wrap round it.
            sides = zip(sample.shape[1:], psf_sides(channels), strict=True)
            self._padded = tuple(n + sum(padding(n, side, 3)) for n, side in sides)
        self._seen, self._unseen = zip(
            *(_filters(each.psf, self._padded) for each in channels), strict=True
        )
        self._known = np.isfinite(sample)
        self._wholes: dict[bool, WholePlane] = {}
        """By whether the directions are local, which is all that they depend on in one search."""

    def run(
        self, channels: Sequence[Settings], after: Trial | None = None, quick: bool = False
    ) -> Iterator[Trial]:
        """Both restorations in step, so that they end together. The last trial is the result.

        They go on from those of `after`. A `quick` trial only ranks ways of smoothing.
        """
        channels = [each.replace(solver="admm", **self._changes) for each in channels]

        def run_on(planes: Array, earlier: Iterate | None) -> Iterator[Iterate]:
            """A generator, so that its set-up too runs beside the other's."""
            yield from iterates(resolve(planes, Part(channels, whole), earlier))

        if (is_local := channels[0].angle == "local") not in self._wholes:
            self._wholes[is_local] = measure_whole(self.data[0], channels)
        whole = self._wholes[is_local]
        pairs = side_by_side(*map(run_on, self.data, after.runs if after else (None, None)))
        rule = _IN_VOLUMES if channels[0].dimensions == 3 else _QUICK if quick else _THOROUGH
        for pair, *_ in rule.follow(pairs, lambda pair: pair[0].record):
            yield Trial(channels, pair)

    def risk(self, trial: Trial, images: Sequence[Array], counted: Array | float = 1) -> Risk:
        """Of an image for each of the trial's two runs. Only the `counted` pixels count."""
        pixels = math.prod(self._padded)
        predicted, nudged = each_of(lambda n: trial.runs[n].predicted(images[n]), (0, 1), pixels)
        scale = np.sqrt(self.weights * counted * self._known / self._known.sum(), dtype=np.float32)
        own = zip(self.data[0], predicted, self._channels, strict=True)
        rest = scale * np.stack([fit_of(each).misfit(*pair) for *pair, each in own]) / self.unit
        step = _NUDGE * self.unit
        response, probe = scale * (nudged - predicted) / step, scale * self._probes
        error = float(np.nansum(probe * response, dtype=float))
        plain = float(np.nansum(rest**2, dtype=float)) + 2 * error
        parts = [(each, self._seen) for each in (rest, response, probe)]
        if any(each.psf for each in self._channels):
            parts.append((scale * (images[1] - images[0]) / step, self._unseen))
        rest, response, probe, *unseen = each_of(lambda part: self._filtered(*part), parts, pixels)
        amplified = unseen[0] if unseen else np.zeros(0, np.float32)
        return Risk(rest, float(np.sum(probe * response, dtype=float)), amplified, plain, error)

    def doubt(self, first: Risk, second: Risk) -> float:
        """The standard deviation that chance gives to the difference of two totals."""
        gap = self._filtered(first.misfit - second.misfit) * self._probes
        variance = np.sum(self.weights * np.nan_to_num(gap) ** 2, dtype=float) / self._known.sum()
        return 2 * float(np.sqrt(2 * variance))

    def _filtered(self, planes: Array, filters: Sequence[Array | float] | None = None) -> Array:
        """By W, unless other filters are given."""
        planes = np.where(self._known, planes, 0).astype(np.float32)
        for plane, gain in zip(planes, filters or self._seen, strict=True):
            if isinstance(gain, np.ndarray):
                pads = [(0, n) for n in np.subtract(self._padded, plane.shape)]
                plane[:] = filtered(np.pad(plane, pads), gain)[tuple(map(slice, plane.shape))]
            else:
                plane *= gain
        return planes


def _probe(plane: Array, settings: Settings, rng: np.random.Generator) -> Array:
    """Noise like the plane's own. It moves no pixel onto the ceiling, and none off it."""
    assert settings.camera
    noise = rng.choice(np.array([-1, 1], np.float32), plane.shape)
    if not settings.camera.is_white:
        noise = filtered(noise, np.sqrt(settings.camera.colour(plane.shape)))
    unit = settings.camera.noise_at(float(finite_values(plane).max()))
    probe = noise * np.sqrt(settings.camera.variance(plane, unit)) * unit
    if settings.ceiling is not None:
        probe[plane + _NUDGE * np.abs(probe) >= settings.ceiling] = 0
    return probe


def _filters(psf: Psf | None, shape: tuple[int, ...]) -> tuple[Array | float, Array | float]:
    """W, and the filter that keeps what WA drops."""
    if psf is None:
        return 1, 0
    passed, stable = np.abs(Convolution(psf.values, shape).transfer), _STABLE[len(shape)]
    inverse = passed / (passed**2 + stable) * (1 + stable)
    return inverse, np.sqrt(_UNSEEN[len(shape)] * np.maximum(1 - (inverse * passed) ** 2, 0))
