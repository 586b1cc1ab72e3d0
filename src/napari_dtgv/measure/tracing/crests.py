"""Trace fibres that are brightest along their middle, as under a light microscope."""

import math
from collections.abc import Generator, Iterator
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.evidence import evidence_for
from napari_dtgv.measure.tracing.linking import Piece, Rules, linked, median_height
from napari_dtgv.measure.tracing.noise import Noise
from napari_dtgv.measure.tracing.paths import cut_at_kinks, resampled, sampled, smoothed, tangents
from napari_dtgv.measure.tracing.ridges import FWHM_PER_SIGMA, ridges_of, voxel_sigmas
from napari_dtgv.measure.tracing.sections import GAUSSIAN, REACH, fitted, typical_section
from napari_dtgv.measure.tracing.skeletons import pieces_of

# Lengths here are in units of the fibres' σ, which is taken for at least so many pixels.
_LEAST_UNIT = 1.5
_SPUR = 2  # A branch of the skeleton up to this length is no fibre.
_KINK_REACH = 4  # A kink is judged between stretches of this length.
_TRIM = 0.7  # A skeleton bends towards its junctions, so this much of each end is cut off.
_RULES = Rules(
    longest_gap=30,
    gap_per_length=1.5,
    reach=5.5,
    turn=0.18,
    bend=0.009,
    aside=0.6,
    of_width=1,
    of_height=0.45,
)
_GROUND = 8  # The ground is what a box of this side fits under.
_GROUND_SMOOTHING = 0.7  # The image is first smoothed by this many of the fibres' σ.
_SHORTEST = 4  # This much of a fibre must have been seen.
# Its mean score must pass the first number by the second, over the root of that length.
_LEAST_SCORE, _SCORE_MARGIN = 2.8, 3
# A fibre is at least so many times as long as wide, which a spot is not. It is at most so many
# times as wide as the typical one, which a fold of the haze is not.
_LEAST_ASPECT, _WIDEST = 3.5, 3
# Light that rises towards the image's border makes a crest there, once it is mirrored. So most of a
# fibre must lie this far inside.
_BORDER = 2
# A trace needs this much evidence in the image that it was found in, at its width or at half of it.
_LEAST_EVIDENCE = 2
_FEWEST_POINTS = 3
_FIRST_REACH = 1.3 * REACH  # The first cross-section is wider, since the fibre's width is unknown.


def along_crests(
    image: Array, known: Array, noise: Noise, steps: Array, width: float | None
) -> Generator[None, None, list[Piece]]:
    """Trace the fibres of an image without gaps. Each has a first estimate of its width."""
    crests, scores, sigma = yield from ridges_of(image, noise, steps, width)
    unit, typical = max(sigma, _LEAST_UNIT), FWHM_PER_SIGMA * sigma
    crests &= known
    paths = list(_paths(skeletonize(crests), steps, unit))
    yield
    light = ndimage.gaussian_filter(image, voxel_sigmas(_GROUND_SMOOTHING * sigma, steps))
    light -= ndimage.grey_opening(
        light, np.rint(_GROUND * voxel_sigmas(unit, steps)).astype(int) | 1
    )
    yield
    light_at = partial(sampled, light, steps=steps)
    pieces = [Piece(each, each, typical, median_height(light_at(each))) for each in paths]
    lengths = {name: unit * getattr(_RULES, name) for name in ("longest_gap", "reach", "aside")}
    found = []
    for fibre in linked(pieces, _RULES._replace(**lengths), light_at):
        seen = len(fibre.seen) / unit
        score = scores[*np.rint(fibre.seen / steps).astype(int).T].mean(dtype=float)
        if seen < _SHORTEST or (score - _LEAST_SCORE) * math.sqrt(seen) < _SCORE_MARGIN:
            continue
        inwards = np.minimum(fibre.seen, np.subtract(image.shape, 1) * steps - fibre.seen)[:, -2:]
        if np.median(inwards.min(axis=1)) < _BORDER * unit:
            continue
        yield
        path = _lengthened(smoothed(fibre.path, unit), 2 * _TRIM * unit, image.shape, steps)
        own = fitted(typical_section(image, path, steps, _FIRST_REACH * typical), GAUSSIAN).width
        is_slender = len(path) >= _LEAST_ASPECT * own and own <= _WIDEST * typical
        # Scraps can be linked across bright haze into a line on which nothing lies.
        shown = (evidence_for(path, x, image, known, noise, steps) for x in (own, own / 2))
        if is_slender and any(each > _LEAST_EVIDENCE for each in shown):
            found.append(fibre._replace(path=path, width=own))
    return found


def _paths(skeleton: Array, steps: Array, unit: float) -> Iterator[Array]:
    """Yield the smooth pieces of a skeleton."""
    for pixels in pieces_of(skeleton, _SPUR * unit):
        if len(pixels) < _FEWEST_POINTS:
            continue
        for path in cut_at_kinks(smoothed(pixels * steps, unit), round(_KINK_REACH * unit)):
            if (cut := min(round(_TRIM * unit), (len(path) - _FEWEST_POINTS) // 2)) >= 0:
                yield path[cut : len(path) - cut]


def _lengthened(path: Array, length: float, shape: tuple[int, ...], steps: Array) -> Array:
    """Continue both ends of a path straight on, by what the skeleton and the trimming took."""
    first, last = tangents(path)[[0, -1]]
    longer = np.vstack([path[0] - length * first, path, path[-1] + length * last])
    return resampled(np.clip(longer, 0, np.subtract(shape, 1) * steps))
