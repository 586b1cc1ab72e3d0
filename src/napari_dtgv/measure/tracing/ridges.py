"""Find the pixels that lie along the crests of bright fibres, at the scale that suits the image.

A crest curves down across its fibre, and little along it. That is read from the eigenvalues of the
Hessian, as in Sato's filter. scikit-image's version does not say how far a ridge stands above the
noise, and takes every voxel's eigenvalues, so the Hessian is taken here.
"""

import math
from collections.abc import Generator
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.direction.volume import least_two
from napari_dtgv.measure.regions import blocks
from napari_dtgv.measure.tracing.noise import Noise
from napari_dtgv.solvers.threads import each_of

FWHM_PER_SIGMA = 2.355

# The tuned numbers of this package were chosen on the seeds 10 to 17 of the `tracing` benchmark,
# and on its retina and its axon.
_BLOCKS = {2: (1024, 1024), 3: (64, 256, 256)}  # An image is filtered in blocks of these sides.
_SAMPLES = {2: (512, 512), 3: (32, 160, 160)}  # The scale is chosen on one block of these.
_SCALES = 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.3, 16.0  # The σ among which it is chosen.
_USUAL_SIGMA = 2.0  # This one is taken where most of what curves is shading.
_SHADED = 0.1  # That is so if under this share of the curving pixels lie on crests.
# The finest filter lies between these multiples of the fibres' own σ, where the typical crest is
# `_CLEAR` standard deviations high. So it parts bright fibres, and still finds dim ones.
_FINEST_RANGE, _CLEAR = (0.55, 1.6), 8
_COARSER = 1.5  # A second filter, so many times as wide, finds the wider fibres.
_ALONG = 0.2  # This share of the curvature along a crest is taken off, which weakens round spots.
_SIGNIFICANT = 2.2  # A crest counts from so many standard deviations of the noise.
# Where the finest filter would be over this multiple of the fibres' σ, they are dim. The curvature
# is then averaged along them, which left a fourth fewer breaks. It would draw bright spots out.
_DIM = 0.9
_LINE = 15  # So it is used only where most crests are longer than so many σ.
# That average has a σ of so many of the filter's, over so many samples, in so many directions.
_LONG, _LONG_SAMPLES, _DIRECTIONS = 2, 7, 12
_LONG_GAIN = 1.4  # It raises the signal-to-noise ratio by this factor.
_LONG_ALONG, _LONG_SIGNIFICANT = 0.3, 1.9  # These take the places of the two above.
_FAINTEST = 0.15  # It also needs this share of the typical crest. The retina's texture has less.
_ON_TOP, _NEAR_TOP = 0.8, 0.66  # These shares of the highest neighbour mark a crest, and its sides.
_DRAWN_OUT = 2.5  # A microscope draws a fibre out along z by about this factor.
_LEAST_Z_SIGMA = 0.7  # In planes. A narrower Gaussian has no second derivative.


class Ridges(NamedTuple):
    """The crests of an image."""

    crests: Array
    """A mask of them, which is a few pixels wide."""
    scores: Array
    """How high each pixel of a crest is, in standard deviations of the finest filter's noise."""
    sigma: float
    """The typical σ of a fibre's profile."""


def voxel_sigmas(sigma: float, steps: Array) -> Array:
    """Return the σ along each axis, in voxels, of a filter for fibres of this σ within a plane."""
    sigmas = sigma / steps
    sigmas[:-2] = np.maximum(sigma * np.minimum(_DRAWN_OUT / steps[:-2], 1), _LEAST_Z_SIGMA)
    return sigmas


def ridges_of(
    image: Array, noise: Noise, steps: Array, width: float | None
) -> Generator[None, None, Ridges]:
    """Find the crests of an image without gaps, block by block. `width` is a hint of the FWHM."""
    sample = busiest_block(image)
    typical = width / FWHM_PER_SIGMA if width else _typical_sigma(sample, noise, steps)
    finest, find = _finest_sigma(sample, noise, steps, typical), _heights
    if image.ndim == 2 and finest > _DIM * typical and _has_lines(sample, noise, steps, finest):
        finest, find = _finest_sigma(sample, noise, steps, typical, _LONG_GAIN), _long_heights
    heights, scores = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.float16)
    margins = np.ceil(4 * voxel_sigmas(_COARSER * finest, steps) + 2).astype(int).tolist()
    for window, inner in blocks(image.shape, _BLOCKS[image.ndim], margins, [1] * image.ndim):
        yield
        block, sigmas = image[window], [finest, _COARSER * finest]
        own = np.maximum(*each_of(partial(find, block, noise, steps), sigmas, block.size))
        own *= _are_on_top(own, _NEAR_TOP)
        heights[window][inner] = own[inner]
        own = _scores(own, block, noise, steps, finest) * (1 if find is _heights else _LONG_GAIN)
        scores[window][inner] = own[inner].clip(max=1e4)
    own = heights[heights > 0]
    return Ridges(heights > (_FAINTEST * _median(own, own) if own.size else 0), scores, typical)


def busiest_block(image: Array) -> Array:
    """Return the block of an image whose values vary most, to stand for all of it."""
    every = blocks(image.shape, _SAMPLES[image.ndim], [0] * image.ndim, [1] * image.ndim)
    return max((image[window] for window, _ in every), key=lambda own: own[..., ::3, ::3].std())


def _typical_sigma(image: Array, noise: Noise, steps: Array) -> float:
    """Return the mean of the scales at which the crests are highest.

    What is highest at the widest scale of all is shading.
    """
    sigmas = [each for each in _SCALES if 6 * each <= min(image.shape[-2:])] or [_SCALES[0]]
    found = np.array(each_of(partial(_heights, image, noise, steps), sigmas, image.size))
    best, top = found.argmax(axis=0), found.max(axis=0)
    is_crest = _are_on_top(top, _ON_TOP) & (best < len(sigmas) - 1)
    if is_crest.sum() <= _SHADED * np.count_nonzero(top):
        return _USUAL_SIGMA
    own = np.array(sigmas)[best[is_crest]]
    return float(np.exp(np.average(np.log(own), weights=_votes(top[is_crest]) / own)))


def _finest_sigma(
    image: Array, noise: Noise, steps: Array, typical: float, gain: float = 1
) -> float:
    """Return the finest scale at which fibres of the `typical` σ stand clear of the noise.

    The filter has `gain` times the signal-to-noise ratio of a round one.
    """
    heights = _heights(image, noise, steps, typical)
    scores = _scores(heights, image, noise, steps, typical)[_are_on_top(heights, _ON_TOP)]
    sigmas = np.maximum(typical * np.geomspace(*_FINEST_RANGE, 12), _SCALES[0])
    if not scores.size:
        return float(sigmas[-1])
    # This is how the signal-to-noise ratio of a Gaussian fibre goes with the filter's σ.
    gains = gain * (2 * sigmas**2 / (typical**2 + sigmas**2)) ** 1.5
    return float(np.interp(_CLEAR, gains * _median(scores, _votes(scores)), sigmas))


def _has_lines(plane: Array, noise: Noise, steps: Array, sigma: float) -> bool:
    """Tell whether the crests of a plane are mostly long, and not those of spots or of noise."""
    heights = _heights(plane, noise, steps, sigma)
    patches, _ = ndimage.label(heights > 0, np.ones((3, 3)))
    sides = np.array([0, *(max(patches[box].shape) for box in ndimage.find_objects(patches))])
    return np.sum(heights[sides[patches] > _LINE * sigma] ** 2) > np.sum(heights**2) / 2


def _votes(heights: Array) -> Array:
    """Weigh crests by their squared heights, but let no few bright ones outvote the rest."""
    return np.minimum(heights, np.quantile(heights, 0.9)) ** 2


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 1 / 2, weights=weights.astype(float), method="inverted_cdf"))


def _are_on_top(heights: Array, share: float) -> Array:
    return heights > share * ndimage.maximum_filter(heights, 3)


def _scores(heights: Array, image: Array, noise: Noise, steps: Array, sigma: float) -> Array:
    """Convert `_heights` to standard deviations of the noise under a filter of this σ."""
    level = ndimage.uniform_filter(image, 3)
    return (
        heights * np.sqrt(sigma, dtype="f4") / noise.of_curvature(level, voxel_sigmas(sigma, steps))
    )


def _heights(image: Array, noise: Noise, steps: Array, sigma: float) -> Array:
    """Return how much each pixel is like a crest of this σ, or 0 where noise could do as much.

    It is the curvature times σ^1.5, which is highest at a Gaussian fibre's own σ (Lindeberg 1998).
    """
    sigmas = voxel_sigmas(sigma, steps)
    smooth = ndimage.gaussian_filter(image, sigmas, mode="mirror", truncate=3.5)
    least = _SIGNIFICANT * noise.of_curvature(smooth, sigmas)
    trace = sum(
        ndimage.correlate1d(smooth, np.multiply([-1, 2, -1], each**2), axis, mode="mirror")
        for axis, each in enumerate(sigmas)
    )
    places = np.nonzero(trace > least / 2)
    along, across = _curvatures(_hessian(smooth, places, sigmas))
    own, heights = across - _ALONG * np.abs(along), np.zeros(image.shape, np.float32)
    heights[places] = np.where(own > least[places], own, 0) / np.sqrt(sigma)
    return heights


def _long_heights(image: Array, noise: Noise, steps: Array, sigma: float) -> Array:
    """Do as `_heights` does in a plane, with the curvature averaged along the best direction."""
    smooth = ndimage.gaussian_filter(image, sigma, mode="mirror", truncate=3.5)
    entries = _hessian(smooth, np.nonzero(np.ones(image.shape, bool)), sigma / steps)
    yy, yx, xx = (each.reshape(image.shape) for each in entries)
    along = np.linspace(-2, 2, _LONG_SAMPLES)
    weights = np.exp(-(along**2) / 2) / np.exp(-(along**2) / 2).sum()
    reach, best = math.ceil(2 * _LONG * sigma), np.zeros_like(image)
    for turn in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False).tolist():
        cos, sin = math.cos(turn), math.sin(turn)
        across = np.pad(cos * cos * yy + 2 * cos * sin * yx + sin * sin * xx, reach, "reflect")
        corners = reach + np.rint(np.outer(along * _LONG * sigma, [-sin, cos])).astype(int)
        shifted = (across[i:, j:][: len(image), : image.shape[1]] for i, j in corners)
        np.maximum(best, sum(map(np.multiply, weights.tolist(), shifted)), out=best)
    best -= _LONG_ALONG * np.abs(_curvatures([yy, yx, xx])[0])
    least = _LONG_SIGNIFICANT * noise.of_curvature(smooth, sigma / steps)
    return np.where(best > least, best, 0) / np.float32(math.sqrt(sigma))


def _hessian(smooth: Array, places: tuple[Array, ...], sigmas: Array) -> list[Array]:
    """Return the entries of the negated Hessian at some places, per σ along each axis."""
    padded = np.pad(smooth, 1, "reflect")
    strides = np.cumprod([1, *padded.shape[:0:-1]])[::-1]
    at, flat, entries = (np.transpose(places) + 1) @ strides, padded.ravel(), []
    for a, b in combinations_with_replacement(range(smooth.ndim), 2):
        u, v = strides[a], strides[b]
        if a == b:
            second = 2 * flat[at] - flat[at + u] - flat[at - u]
        else:
            second = (flat[at + u - v] + flat[at - u + v] - flat[at + u + v] - flat[at - u - v]) / 4
        entries.append(second * np.float32(sigmas[a] * sigmas[b]))
    return entries


def _curvatures(hessian: list[Array]) -> tuple[Array, Array]:
    """Return the curvature along a fibre, and that across it. In a volume that has two axes."""
    if len(hessian) == 3:
        yy, yx, xx = hessian
        mean, half = (yy + xx) / 2, np.hypot((yy - xx) / 2, yx)
        return mean - half, mean + half
    least, second = least_two(*hessian)
    largest = hessian[0] + hessian[3] + hessian[5] - least - second
    return least, np.sqrt(np.maximum(second, 0) * np.maximum(largest, 0))
