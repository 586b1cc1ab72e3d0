"""Pair the edges of a plane that face each other across something bright."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.feature import canny

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.noise import Noise
from napari_dtgv.measure.tracing.paths import sampled

EDGE_SIGMA = 1.2
"""The σ, in pixels, of the smoothing under which edges are found."""
PARALLEL = 0.96
"""Two directions count as parallel if the cosine between them is above this."""

# An edge rises by so many standard deviations of the noise, and by this share of the steepest.
_SIGNIFICANT, _FAINTEST = 3.2, 0.06
_NARROWEST, _WIDEST = 5, 160  # In pixels. A glowing rim is narrower than the first.
_OUTSIDE = 3  # The level outside an edge is taken so many pixels from it.
# An edge's partner has at least the first share of its slope, and ends the search from the second.
# A later one replaces a weaker one if it is the third number times as steep.
_WEAKEST, _ENOUGH, _STEEPER = 0.2, 0.5, 1.8
_SHOULDER = 0.3  # A span's shoulders lie this share of its width from its middle.


class Spans(NamedTuple):
    """Pairs of edges that face each other."""

    middles: Array
    widths: Array
    domes: Array
    """How far each middle rises above its shoulders, as a share of their height."""
    slopes: Array
    """The slope of the weaker edge of each pair."""
    paired_share: float
    """The share of all edge pixels that have a partner."""

    def typical(self, values: Array) -> float:
        """Return the median of a figure, in which each span counts by its squared slope."""
        return float(np.quantile(values, 1 / 2, weights=self.slopes**2, method="inverted_cdf"))


def spans_in(image: Array, known: Array, noise: Noise) -> Spans:
    """Pair the edges of a plane without gaps."""
    smooth = ndimage.gaussian_filter(image, EDGE_SIGMA, mode="nearest")
    gradient = np.stack(np.gradient(smooth), axis=-1)
    slopes = np.linalg.norm(gradient, axis=-1)
    least = _SIGNIFICANT * noise.of_slope(smooth, EDGE_SIGMA)
    least = np.maximum(least, _FAINTEST * np.quantile(slopes, 0.99))
    is_edge = canny(smooth, 0, 0, 0, mask=known) & (slopes > least)
    starts, inwards = np.argwhere(is_edge), gradient[is_edge] / slopes[is_edge, None]
    widths = _distances_to_partners(smooth, gradient, is_edge, inwards)
    starts, inwards, widths = (each[widths > 0] for each in (starts, inwards, widths))
    near, rise = _steepest(gradient, starts, inwards, np.arange(-2, 3))
    far, fall = _steepest(-gradient, starts + widths[:, None] * inwards, inwards, np.arange(-2, 5))
    middles, widths = starts + (near + far + widths)[:, None] / 2 * inwards, widths + far - near

    def level(away: Array) -> Array:
        """Return the mean of the two values at these distances from the middles."""
        offsets = away[:, None] * inwards
        return (sampled(smooth, middles + offsets) + sampled(smooth, middles - offsets)) / 2

    top, shoulders, ground = map(level, (0 * widths, _SHOULDER * widths, widths / 2 + _OUTSIDE))
    domes = (top - shoulders) / np.maximum(shoulders - ground, 1e-6)
    return Spans(
        middles, widths, domes, np.minimum(rise, fall), len(widths) / max(is_edge.sum(), 1)
    )


def _distances_to_partners(smooth: Array, gradient: Array, is_edge: Array, inwards: Array) -> Array:
    """Send a ray from each edge pixel into its bright side. One that finds no partner gives 0."""
    starts, own = np.argwhere(is_edge), np.linalg.norm(gradient[is_edge], axis=1)
    outside = sampled(smooth, starts - _OUTSIDE * inwards)
    is_near_edge, needed = ndimage.maximum_filter(is_edge, 3), _WEAKEST * own
    rays, distances = np.arange(len(starts)), np.zeros(len(starts))
    for distance in range(_NARROWEST, _WIDEST):
        pixels = np.rint(starts[rays] + distance * inwards[rays]).astype(int)
        is_inside = ((pixels >= 0) & (pixels < smooth.shape)).all(axis=1)
        rays, at = rays[is_inside], tuple(pixels[is_inside].T)
        fall = -np.sum(gradient[at] * inwards[rays], axis=1)
        least = np.maximum(PARALLEL * np.linalg.norm(gradient[at], axis=1), needed[rays])
        faces = is_near_edge[at] & (fall > least)
        distances[rays[faces]], needed[rays[faces]] = distance, _STEEPER * fall[faces]
        rays = rays[(smooth[at] > outside[rays]) & (needed[rays] < _STEEPER * _ENOUGH * own[rays])]
    return distances


def _steepest(
    gradient: Array, points: Array, inwards: Array, offsets: Array
) -> tuple[Array, Array]:
    """Return the offset along each ray at which the image rises most steeply, and that slope."""
    places = points[:, None] + offsets[:, None] * inwards[:, None]
    down, right = (sampled(gradient[..., n], places) * inwards[:, None, n] for n in range(2))
    slopes = down + right
    top = slopes[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = (slopes[np.arange(len(slopes)), top + n] for n in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
    return offsets[top] + np.clip(shift, -0.5, 0.5), np.maximum(peak, 1e-9)
