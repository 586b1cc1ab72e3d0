"""Quick restorations of a coarse block, by which a PSF and a background are judged.

The block holds the means of 2 × 2 pixels. That quarters the work, and halves the noise, so that
what the PSF fails to explain stands out. The model is always RL-DTV without a direction, so every
model that is chosen later gets the same measurements.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.sample import take_sample
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.models import FOR_VOLUMES
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.forward import Forward
from napari_dtgv.optics.psf import Psf, resampled
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.run.engine.driver import solved
from napari_dtgv.run.engine.finishing import residual_of
from napari_dtgv.run.engine.posing import pose
from napari_dtgv.run.engine.whole_plane import Part
from napari_dtgv.solvers.stopping import StoppingRule

_ITERATIONS = 50  # After 25, enough haze is left to triple the level under a dense specimen.
_LEAST_TO_BIN = 32  # A narrower block is quick to restore as it is.
# A pilot smooths this many times less than a result, so that its misfit is not the smoothing's.
_LIGHTER = 3


class Pilot(NamedTuple):
    image: Array
    """The restored block, in the input's units and with the background still in it."""
    misfit: float
    """The mean square of the residual, in variances of the noise. Noise alone gives about 1."""
    dark_misfit: float
    """The misfit in the darker half of the block, which is where false holes would be."""
    dark_pattern: float
    """How much more alike the residuals of neighbours are there than those two voxels apart, in
    variances of the noise. The camera's own correlation is taken off."""


class CoarseBlock:
    """A typical part of an image. It remembers its pilots, since several choices share them."""

    def __init__(self, volume: Array, plan: ChannelPlan) -> None:
        self._volume, self._whole_plan = volume, plan
        self._pilots: dict[tuple[Psf, float], Pilot] = {}

    @cached_property
    def _binned(self) -> tuple[Array, ChannelPlan, int]:
        """The block, its plan and the side of its bins. They are made when first needed."""
        plan = self._whole_plan
        (block,), side, camera = take_sample(self._volume[None], [plan]).planes, 1, plan.camera
        if min(block.shape[-2:]) >= _LEAST_TO_BIN:
            rows, columns = np.floor_divide(block.shape[-2:], 2)
            even = block[..., : 2 * rows, : 2 * columns]
            fours = even.reshape(*block.shape[:-2], rows, 2, columns, 2)
            block, side = fours.mean(axis=(-3, -1)), 2
            camera = Camera(camera.gain * camera.coarse_power / 4, -camera.shift)
        z, y, x = plan.regulariser.spacing or (1, 1, 1)
        plan = replace(plan, boundary="open", camera=camera).with_regulariser(
            model=FOR_VOLUMES, parameters={"cross_weight": 1}, spacing=(z, side * y, side * x)
        )
        return block, plan, side

    @property
    def best_pilot(self) -> Pilot:
        """The pilot of least `dark_misfit` so far."""
        return min(self._pilots.values(), key=lambda each: each.dark_misfit)

    def pilot(self, psf: Array, words: str, background: float | None = None) -> Work[Pilot]:
        """Restore the block. By default the background is the level of no light."""
        shift = self._whole_plan.camera.shift
        key = Psf(psf), -shift if background is None else background
        if key not in self._pilots:
            self._pilots[key] = yield from self._restored(psf, key[1], shift, words)
        return self._pilots[key]

    def _restored(self, psf: Array, background: float, shift: float, words: str) -> Work[Pilot]:
        block, plan, side = self._binned
        forward = Forward(Psf(resampled(psf, (1, side, side)[-psf.ndim :])), psf.ndim)
        if not np.isfinite(block).any():
            return Pilot(np.full(block.shape, background), 0, 0, 0)
        plan = plan.with_data_term(
            forward=forward, noise="auto", shift=shift, background=background, floor=0, pedestal=0
        )
        plan = plan.with_data_term(fidelity=_LIGHTER * plan.method.fidelity(forward))
        problem = yield from pose(block[None], Part([plan]))
        last = yield from solved(problem, StoppingRule.exactly(_ITERATIONS), words)
        residual = residual_of(block, last.predicted(last.image)[0], plan)
        # The dark half is picked by the neighbourhood of each voxel, and not by its own noise.
        smooth = ndimage.uniform_filter(fill_missing(block), 3)
        dark = np.isfinite(block) & (smooth <= np.median(smooth[np.isfinite(block)]))
        image = last.image[0].astype(float) + background
        squares, in_dark = residual**2, np.where(dark, residual, 0)
        of_pixels = np.array(self._whole_plan.camera.correlation)
        of_camera = np.mean(of_pixels if side == 1 else of_pixels / (2 + 2 * of_pixels))
        pattern = _covariance(in_dark, 1) - _covariance(in_dark, 2) - float(of_camera)
        return Pilot(image, float(np.nanmean(squares)), float(squares[dark].mean()), pattern)


def _covariance(residual: Array, lag: int) -> float:
    """Return the mean product of voxels that lie so far apart along y or x. Zeros do not count."""
    products = [each[..., lag:] * each[..., :-lag] for each in (residual, residual.mT)]
    pairs = sum(map(np.count_nonzero, products))
    return float(sum(each.sum(dtype=float) for each in products)) / (pairs or 1)
