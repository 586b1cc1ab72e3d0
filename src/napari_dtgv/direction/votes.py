"""What each pixel of a plane says about the direction: its slope, squared and less its noise.

With the slope written as g = gₓ + i·g_y, fibres at the angles θ give

    order · exp(2iθ̄) = −Σ g² / Σ |g|² = the mean of exp(2iθ), each fibre counted by its contrast².

White noise adds nothing to Σ g², but it adds to Σ |g|², which would make a dim image seem less
aligned. So each |g|² is the product of two slopes, one from the black pixels of a chessboard and
one from the white. Their noise is independent, so it drops out, whatever its strength.

Shading is no fibre, so its slope is taken out first.

What has far more contrast than a typical fibre is scaled down, so that it cannot outvote the rest.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing, finite_values, spread
from napari_dtgv.direction.cells import (
    cell_means,
    fair_limit,
    mean_nearby,
    neighbourhood_sums,
    per_pixel,
)
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.measure import measure_camera

RIM = 4
"""A slope within this many pixels of a border feels what lies beyond it."""
CELL = 4, 4
"""The shape of the cells in which the contrast of the fibres is judged."""
MARGIN = 64
"""A vote hardly depends on the pixels beyond this distance."""

# The σ of the slopes, in pixels. A wider one would count more of the fibres' ends, and less noise.
_SIGMA = 1.3
_WINDOW = 1.2  # The σ, in cells, of the neighbourhood that tells a fibre from a blob or a slope.
# The σ, in cells, over which the slope of shading is taken. Fibres up to about 50 pixels wide keep
# their votes.
_SHADING = 8
# The σ, in cells, within which votes count as one observation of the direction.
_DEPENDENT = 2
_EMPTY = (
    1e-5  # A cell with less than this share of the energy around it holds only rounding errors.
)
_FIBRE_COHERENCE = 0.5  # Mottling and noise seldom have a higher coherence in that neighbourhood.
# The σ, in pixels, over which a pixel's own direction is found. A wider one merges crossing fibres.
_LOCAL_SIGMA = 2.5
_IMPULSE_SIDE = 64  # The correlation of any camera's noise has died away within this many pixels.
_CHANCE = 11  # Over n pixels of noise, the mean of |Σ g²|² is this times (Σ |g|²)² / n.
_SIGNIFICANCE = 3  # This many times that mean is taken off, so that noise seldom has a direction.
_LEAST_ENERGY = 5  # Fibres with less than this many times the energy of chance get a lower order.


class Votes:
    """The votes of a plane's pixels. A missing pixel has none."""

    def __init__(self, plane: Array, core: Array | bool = True, limit: float | None = None) -> None:
        """Take the votes. `core` marks the pixels that are well inside a region.

        `limit` is that of a larger plane, of which this is a part.
        """
        known = np.isfinite(plane)
        values = finite_values(plane) if known.any() else np.zeros(1)
        level, unit = np.median(values[:: 1 + values.size // 2**16]), spread(values) or 1
        light = np.zeros(plane.shape, np.float32)
        if known.any():
            light[:] = fill_missing((plane - level) / unit)
        camera = measure_camera(plane) if known.any() else None
        self.shares_noise = camera is not None and not camera.is_white
        """Whether neighbouring pixels share their noise."""
        # A lone missing pixel is filled in well enough.
        present = ~ndimage.maximum_filter(ndimage.minimum_filter(~known, 2), 2)
        self.is_clear: Array = ndimage.minimum_filter(present, 2 * RIM + 1, mode="constant") & core
        """Whether a pixel is far enough from every border and from the fill to be trusted."""
        self.is_known = known

        self._slopes = _slopes(light)
        whole = _tensor(self._slopes)
        if camera is None or camera.is_white:
            # The two slopes are the whole one, plus and minus that of the image on this chessboard.
            chessboard = light.copy()
            chessboard[::2] *= -1
            chessboard[:, ::2] *= -1
            noise = _tensor(_slopes(chessboard))
            noise[:2] = 0
        else:  # Neighbours share their noise, so it is taken from the camera's spectrum.
            variance = camera.variance(light * unit + level, unit)
            noise = np.multiply.outer(_of_unit_noise(camera), variance)
        terms = np.concatenate([whole - noise, noise[2:]]) * known
        peaks = ndimage.maximum_filter(cell_means(whole[2] * self.is_clear, CELL), 3) + np.float32(
            1e-30
        )
        self.limit = limit or fair_limit(peaks, self._likeness(terms, peaks)) * unit**2
        """The most squared slope that a place counts with, in the plane's own units."""
        self._weights = 1 / np.maximum(peaks / (self.limit / unit**2), 1)
        self._take_out_shading()
        terms[:3] += (_tensor(self._slopes) - whole) * known
        self.terms: Array = terms * per_pixel(self._weights, CELL, plane.shape)
        """The two parts of −g² and then |g|², all without the noise, and last the noise's |g|²."""
        self.unit = unit**2
        """The unit of the `terms`, in the plane's own units squared."""

    def _take_out_shading(self) -> None:
        """Subtract from the slopes the part on which a wide and a narrow neighbourhood agree.

        The wide mean alone would draw a faint copy of a bright fibre into the space beside it.
        """
        counted = self.is_clear * per_pixel(self._weights, CELL, self.is_clear.shape)
        wide, narrow = (
            np.array([mean_nearby(slope, counted, CELL, sigma) for slope in self._slopes])
            for sigma in (_SHADING, _DEPENDENT)
        )
        shared = np.sum(wide * narrow, axis=0) / (np.sum(wide**2, axis=0) + 1e-30)
        for slope, shading in zip(self._slopes, wide * np.clip(2 * shared, 0, 1), strict=True):
            slope -= per_pixel(shading, CELL, slope.shape)

    def chance_terms(self) -> list[Array]:
        """Return two terms per pixel, whose sums over a region say what order chance could give it.

        The first is the variance of Σ −g² if neighbourhoods were turned at random. The second is
        the part of |g|² that a slope of one sign explains, as at an edge or on shading.
        """
        cos, sin = self.terms[:2] * self.is_clear
        variance = cos * neighbourhood_sums(cos, CELL, _DEPENDENT)
        variance += sin * neighbourhood_sums(sin, CELL, _DEPENDENT)
        down, right = (mean_nearby(each, self.is_clear, CELL, _DEPENDENT) for each in self._slopes)
        one_sided = down**2 + right**2
        return [variance, per_pixel(one_sided * self._weights, CELL, cos.shape)]

    def _likeness(self, terms: Array, peaks: Array) -> Array:
        """Return how much each cell is like a fibre. Blobs, shading and noise get next to 0."""

        def nearby(values: Array) -> Array:
            return ndimage.gaussian_filter(cell_means(values * self.is_clear, CELL), _WINDOW)

        cos, sin, energy, noise = map(nearby, terms)
        shading = _tensor([nearby(slope) for slope in self._slopes])
        total = energy + noise + np.finfo(np.float32).tiny
        coherence = np.hypot(cos - shading[0], sin - shading[1]) / total
        # An empty cell beside a fibre shares its neighbourhood, but none of its own `peaks`.
        own = np.clip(energy / total, 0, 1) * (peaks > _EMPTY * total)
        return (np.clip(coherence - _FIBRE_COHERENCE, 0, 1) * own) ** 2

    @cached_property
    def local(self) -> Array:
        """The mean of −g² around each pixel, whose phase is twice the fibres' angle there."""
        cos, sin = ndimage.gaussian_filter(self.terms[:2] * self.is_clear, (0, *[_LOCAL_SIGMA] * 2))
        return cos + 1j * sin

    def fair_slopes(self) -> list[Array]:
        """Return the two slopes, scaled as their votes are but without steps between the cells."""
        logarithm = per_pixel(np.log(self._weights + 1e-30) / 2, CELL, self.is_clear.shape)
        factor = np.exp(ndimage.uniform_filter(logarithm.astype(np.float32), CELL))
        factor *= ndimage.uniform_filter(self.is_clear.astype(np.float32), RIM)
        return [slope * factor for slope in self._slopes]


def _slopes(plane: Array) -> list[Array]:
    """Return the derivatives downwards and rightwards."""
    return [
        ndimage.gaussian_filter(plane, _SIGMA, order, output=np.float32, mode="mirror")
        for order in ((1, 0), (0, 1))
    ]


def _tensor(slopes: list[Array]) -> Array:
    down, right = slopes
    return np.stack([down**2 - right**2, 2 * down * right, down**2 + right**2])


def _of_unit_noise(camera: Camera, side: int = _IMPULSE_SIDE) -> Array:
    """Return the mean tensor of this camera's noise at a variance of 1."""
    impulse = np.fft.fftshift(np.fft.irfft2(np.sqrt(camera.colour((side, side))), (side, side)))
    return _tensor(_slopes(impulse)).sum(axis=(1, 2))


def is_faint(count: float, sums: Array) -> bool:
    """Tell whether the sums of the `terms` of so many pixels could be those of noise alone."""
    *_, energy, noise = sums.tolist()
    return energy <= _LEAST_ENERGY * noise * math.sqrt(_CHANCE / max(count, 1))


def mean_direction(count: float, sums: Array) -> tuple[float, float, float]:
    """Turn the sums of the `terms` of so many pixels into an angle, an order and an uncertainty.

    The uncertainty is the error that the noise gives to the angle, in degrees.
    """
    cos, sin, energy, noise = sums.tolist()
    chance = noise * math.sqrt(_CHANCE / max(count, 1))
    length = math.sqrt(max(math.hypot(cos, sin) ** 2 - _SIGNIFICANCE * chance**2, 0))
    order = min(length / max(energy, _LEAST_ENERGY * chance), 1) if length else 0.0
    angle = math.degrees(math.atan2(sin, cos)) / 2
    return angle, order, math.degrees(math.atan2(chance, length)) / 2
