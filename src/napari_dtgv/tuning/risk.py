"""The error of a restoration, estimated without the truth: Stein's unbiased risk estimate.

For data b = Ax + noise and a prediction f(b) = Au,

    E‖W(f − Ax)‖² = E‖W(f − b)‖² + 2 · E⟨W noise, Wf⟩ − a constant.

The second term is how much of the noise the result follows. It is measured by restoring again with
a little more noise of the same kind (Ramani, Blu and Unser 2008). W undoes the blur as far as that
is stable, so that the error is that of the sharp image.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from napari_dtgv.imaging.blur import transfer_function
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.noise import noise_spectrum
from napari_dtgv.imaging.planes import finite_values
from napari_dtgv.models import MODELS, Iterate
from napari_dtgv.models.finish import misfit
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.threads import side_by_side
from napari_dtgv.tuning.sample import take_sample

_NUDGE = 0.1  # In deviations of the noise. Much less, and the solver's own rounding would show.
_TOLERANCE, _MOST_ITERATIONS = 3e-3, 60
_STABLE = 0.005  # W stops undoing the blur where that has left this share of the power.


class Trial(NamedTuple):
    """One restoration of the sample, and one of the sample nudged."""

    channels: list[Settings]
    runs: tuple[Iterate, Iterate]


class Risk(NamedTuple):
    misfit: Array
    """W(f − b), scaled so that its sum of squares is a mean."""
    followed: float
    """⟨W noise, Wf⟩."""

    @property
    def total(self) -> float:
        """The mean squared error, but for a constant."""
        return float(np.sum(self.misfit**2, dtype=float)) + 2 * self.followed


class RiskEstimator:
    """Works in `unit`s of the noise, on a sample of the image."""

    def __init__(self, planes: Array, channels: Sequence[Settings]) -> None:
        sample, self.weights, self._changes = take_sample(planes, channels)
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
        self._filters = [_inverse(each.psf, sample.shape[1:]) for each in channels]
        self._known = np.isfinite(sample)

    def run(self, channels: Sequence[Settings]) -> Iterator[Trial]:
        """Both restorations in step, so that they end together. The last trial is the result."""
        channels = [each.replace(solver="admm", **self._changes) for each in channels]
        model = MODELS[channels[0].model]

        def iterates(planes: Array) -> Iterator[Iterate]:
            yield from model.iterates(planes, channels)  # Its set-up too runs beside the other's.

        for count, pair in enumerate(side_by_side(*map(iterates, self.data)), 1):
            yield Trial(channels, pair)
            if pair[0].record.unrest <= _TOLERANCE or count == _MOST_ITERATIONS:
                return

    def risk(self, predictions: Iterable[Array], counted: Array | float = 1) -> Risk:
        """From the predictions of the two runs. Only the `counted` pixels count."""
        predicted, nudged = predictions
        scale = np.sqrt(self.weights * counted * self._known / self._known.sum(), dtype=np.float32)
        parts = zip(self.data[0], predicted, self._channels, strict=True)
        rest = np.stack([misfit(*each) for each in parts]) / self.unit
        response = (nudged - predicted) / (_NUDGE * self.unit)
        rest, response, probe = (self._filtered(scale * x) for x in (rest, response, self._probes))
        return Risk(rest, float(np.sum(probe * response, dtype=float)))

    def doubt(self, first: Risk, second: Risk) -> float:
        """The standard deviation that chance gives to the difference of two totals."""
        gap = self._filtered(first.misfit - second.misfit) * self._probes
        variance = np.sum(self.weights * np.nan_to_num(gap) ** 2, dtype=float) / self._known.sum()
        return 2 * float(np.sqrt(2 * variance))

    def _filtered(self, planes: Array) -> Array:
        planes = np.where(self._known, planes, 0).astype(np.float32)
        for plane, inverse in zip(planes, self._filters, strict=True):
            if inverse is not None:
                plane[:] = scipy.fft.irfft2(scipy.fft.rfft2(plane) * inverse, plane.shape)
        return planes


def _probe(plane: Array, settings: Settings, rng: np.random.Generator) -> Array:
    """Noise like the plane's own. It moves no pixel onto the ceiling, and none off it."""
    assert settings.camera
    noise = rng.choice(np.array([-1, 1], np.float32), plane.shape)
    if any(settings.camera.correlation):
        colour = np.sqrt(noise_spectrum(settings.camera.correlation, plane.shape))
        noise = scipy.fft.irfft2(scipy.fft.rfft2(noise) * colour, plane.shape)
    unit = settings.camera.noise_at(float(finite_values(plane).max()))
    probe = noise * np.sqrt(settings.camera.variance(plane, unit)) * unit
    if settings.ceiling is not None:
        probe[plane + _NUDGE * np.abs(probe) >= settings.ceiling] = 0
    return probe


def _inverse(psf: object, shape: tuple[int, ...]) -> Array | None:
    if psf is None:
        return None
    passed = np.abs(transfer_function(np.array(psf), shape))
    return passed / (passed**2 + _STABLE) * (1 + _STABLE)
