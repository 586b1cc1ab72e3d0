"""Direction from the power spectrum, where parallel fibres make a ray at right angles to them."""

import math
from itertools import product

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.operators.smoothing import interpolated
from napari_dtgv.solvers.threads import band_count

ANGLES = np.arange(-89.5, 90.25, 0.5)

_TILE = 512  # A larger image is averaged over tiles, which bounds the cost.
_SPAN = 2560  # The most pixels that the tiles' sides add up to along one axis.
_DYNAMIC_RANGE = 1e-2  # Rings weaker than this share of the strongest hold the window's leakage.
_LEAST_GRID = 32  # A smaller tile is padded to this side, so that its spectrum has enough rings.
_SMALL_TILE = 64  # Smaller tiles count as this wide against `_SPAN`, which bounds their number.
_CHANCE_MARGIN = 1.5  # This many standard deviations of chance are taken off the confidence.
_HARMONICS = 2, 4, 6  # The mean of these three cosines is a bump that falls to half at about 15°.


def nearness(radians: Array) -> Array:
    """Weigh differences of angle: 1 at none, and 0 on average over all angles."""
    return np.cos(np.outer(_HARMONICS, radians)).mean(axis=0)


def peak_of(scores: Array) -> float:
    """Return the top of the parabola through the best score and its two neighbours."""
    if scores.min() == scores.max():
        return 0.0
    best = int(np.argmax(scores))
    left, top, right = scores.take([best - 1, best, best + 1], mode="wrap")
    offset = 0.0 if left == right else (right - left) / (2 * (2 * top - left - right))
    return round(wrap_angle(round(float(ANGLES[best] + offset * (ANGLES[1] - ANGLES[0])), 2)), 2)


def energy_by_angle(slope: Array) -> Array:
    """Return the energy of a derivative of a plane, by the angle of the fibres that cause it."""
    return PolarSpectrum(slope).energies()


class PolarSpectrum:
    """The power of a standardised plane, by ring and by the angle of the fibres that cause it."""

    def __init__(self, image: Array, presence: Array | None = None) -> None:
        """Take the spectrum of a plane.

        `presence` is below 1 where the plane fades out towards its fill.
        """
        coverage = 1 if presence is None else float(presence.mean())
        tile = min(*image.shape, _TILE)
        side = scipy.fft.next_fast_len(max(tile, _LEAST_GRID), real=True)
        power, tiles = _mean_power(image, tile, 2 * side)
        rings = np.arange(2, side // 2)
        theta = np.radians(ANGLES)
        rays = [2 * np.outer(rings, np.cos(theta)), 2 * np.outer(rings, np.sin(theta))]
        power = np.fft.fftshift(power, axes=1)
        rays[1] += side
        self._power = interpolated(power, rays).clip(0).astype(float)
        self._rings = rings
        self._mean = self._power.mean(axis=1)
        # The window leaves about one independent value in three of those on half a ring.
        self._samples = np.maximum(rings * (tile / side) ** 2 * tiles * coverage, 1)
        noise = np.median(self._mean[len(rings) // 2 :])
        floor = np.maximum(
            noise * (1 + 3 / np.sqrt(self._samples)),
            _DYNAMIC_RANGE * np.max(self._mean * rings**2) / rings**2,
        )
        self._signal = np.clip(1 - floor / (self._mean + 1e-30), 0, 1)
        """The share of each ring's power that is surely not noise."""

    def scores(self) -> Array:
        """Score each angle by the mean log power on its ray, weighting each ring by its signal."""
        contrast = np.log1p(self._power / (self._mean[:, None] + 1e-30))
        return np.average(contrast, axis=0, weights=self._signal + 1e-6)

    def energies(self) -> Array:
        """Sum the power along each ray, with each ring counted by its length."""
        return self._rings @ self._power

    def confidence(self, angle: float) -> float:
        """Return the share of the gradient's energy that belongs to fibres within about 15° of
        `angle`.

        An even spread over all angles counts as 0. Noise is left out of the energy, and what an
        isotropic texture reaches by chance is taken off.
        """
        weights = self._signal * self._rings**3
        energy = weights @ (self._signal * self._mean)
        if energy <= 0:
            return 0.0
        aligned = weights @ np.mean(self._power * nearness(np.radians(ANGLES - angle)), axis=1)
        isotropic = np.median(self._power, axis=1) / math.log(2)
        chance = math.sqrt(np.sum((weights * isotropic) ** 2 / self._samples))
        return float(np.clip((aligned - _CHANCE_MARGIN * chance) / max(energy, aligned), 0, 1))


def _mean_power(image: Array, tile: int, side: int) -> tuple[Array, float]:
    """Return the half power spectrum on a square grid, and the area that it saw, in tiles."""
    x = np.linspace(-1, 1, tile + 2, dtype=np.float32)[1:-1]
    # A round window has no direction of its own. Any other would bias the angle.
    window = np.sin(np.pi * np.clip(1 - np.hypot(x[:, None], x), 0, 0.5)) ** 2
    tops, lefts = (
        np.linspace(
            0,
            n - tile,
            min(math.ceil(2 * n / tile) - 1, _SPAN // max(tile, _SMALL_TILE)),
            dtype=int,
        )
        for n in image.shape
    )
    threads = band_count((side, side))
    power = np.zeros((side // 2 + 1, side), np.float32)
    for top, left in product(tops, lefts):
        piece = image[top : top + tile, left : left + tile]
        piece = (piece - np.average(piece, weights=window)) * window
        spectrum = scipy.fft.rfft(piece, side, axis=0, workers=threads)  # Zeros need no transform.
        power += np.abs(scipy.fft.fft(spectrum, side, workers=threads)) ** 2
    return power, min(image.size / tile**2, len(tops) * len(lefts))
