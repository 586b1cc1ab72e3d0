"""Trace opaque fibres that are far wider than their edges, as in a mat under an SEM.

Such a ribbon has no crest, and its rims may glow. Its centre line runs through the middles of the
spans between its two edges.
"""

from functools import partial

import numpy as np
from scipy import ndimage, spatial
from skimage.morphology import skeletonize

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.linking import Light, Piece, Rules, linked, median_height
from napari_dtgv.measure.tracing.paths import cut_at_kinks, sampled, smoothed, tangents
from napari_dtgv.measure.tracing.skeletons import pieces_of
from napari_dtgv.measure.tracing.spans import EDGE_SIGMA, PARALLEL, Spans

# A plane shows ribbons if its spans are flatter than the first number and wider than the second,
# and if the third share of its edges has a partner. Ten mats have domes of up to 0.10, and twenty
# images of other fibres have 0.15 or more.
_FLAT, _LEAST_WIDTH, _LEAST_PAIRED = 0.125, 8, 0.55
_FEWEST_SPANS = 100
_MIDDLE_SIGMA, _LEAST_MIDDLES = (
    1.3,
    0.2,
)  # A centre line has so many middles per pixel, over that σ.
_PATH_SIGMA, _KINK_REACH, _SHORTEST_PIECE = 3, 6, 4  # These three are in pixels.
# Ribbons are stiff, and hide each other for long stretches. The lengths are for `_USUAL_WIDTH`.
_RULES = Rules(
    longest_gap=180,
    gap_per_length=10,
    reach=50,
    turn=0.1,
    bend=1e-3,
    aside=1.5,
    of_width=0.12,
    of_height=0.25,
)
_USUAL_WIDTH = 12
# An end goes on for up to so many widths, while its brightness changes by less than this share.
_FURTHEST, _SAME_FACE = 2, 0.15
_LEAST_SEEN = 0.2  # This share of a ribbon must be visible, and at least one width of it.
# A trace is a rim if the first share of it runs along within a ribbon, and it has under the second
# share of that ribbon's width.
_RIM_LENGTH, _RIM_WIDTH = 0.4, 0.6


def are_ribbons(spans: Spans) -> bool:
    """Tell whether the fibres of a plane are flat ribbons."""
    if len(spans.widths) < _FEWEST_SPANS or spans.paired_share < _LEAST_PAIRED:
        return False
    return spans.typical(spans.domes) < _FLAT and spans.typical(spans.widths) > _LEAST_WIDTH


def along_ribbons(image: Array, spans: Spans) -> list[Piece]:
    """Trace the centre lines that the spans lie on. A width is that from edge to edge."""
    if not len(spans.widths):
        return []
    smooth = ndimage.gaussian_filter(image, EDGE_SIGMA)
    light = partial(sampled, smooth - np.quantile(smooth, 0.01))
    tree, typical, pieces = spatial.KDTree(spans.middles), spans.typical(spans.widths), []
    for path in _centre_lines(spans.middles, image.shape):
        width = float(np.median(spans.widths[tree.query(path)[1]]))
        pieces.append(Piece(path, path, max(width, 1), median_height(light(path))))
    scale = max(float(np.median(spans.widths)) / _USUAL_WIDTH, 1)
    lengths = {name: scale * getattr(_RULES, name) for name in ("longest_gap", "reach", "aside")}
    rules = _RULES._replace(**lengths, bend=_RULES.bend / scale)
    ribbons = [
        each._replace(path=_lengthened(each, light, image.shape))
        for each in linked(linked(pieces, rules, light), rules, light)
        if len(each.seen) > max(each.width, typical, _LEAST_SEEN * len(each.path))
    ]
    return _without_rims(ribbons) if ribbons else []


def _lengthened(ribbon: Piece, light: Light, shape: tuple[int, ...]) -> Array:
    """Smooth a ribbon's path, and continue both its ends for as long as its face goes on.

    A span needs both edges, so the path ends early at the border and beside other ribbons.
    """
    path = smoothed(ribbon.path, ribbon.width / 2)
    for _ in range(2):
        last = path[-round(2 * ribbon.width) - 2 :]
        heading = (last[-1] - last[0]) / (np.linalg.norm(last[-1] - last[0]) or 1)
        ahead = path[-1] + np.arange(1, _FURTHEST * ribbon.width)[:, None] * heading
        is_face = np.abs(light(ahead) / median_height(light(last)) - 1) < _SAME_FACE
        is_face &= ((ahead >= 0) & (ahead <= np.subtract(shape, 1))).all(axis=1)
        path = np.concatenate([path, ahead[np.logical_and.accumulate(is_face)]])[::-1]
    return path


def _centre_lines(middles: Array, shape: tuple[int, ...]) -> list[Array]:
    """Return the smooth pieces of the lines along which the middles of spans crowd."""
    counts = np.zeros(shape, np.float32)
    np.add.at(counts, tuple(np.rint(middles).astype(int).clip(0, np.subtract(shape, 1)).T), 1)
    skeleton = skeletonize(ndimage.gaussian_filter(counts, _MIDDLE_SIGMA) > _LEAST_MIDDLES)
    paths = (smoothed(x.astype(float), _PATH_SIGMA) for x in pieces_of(skeleton, _SHORTEST_PIECE))
    parts = (part for path in paths for part in cut_at_kinks(path, _KINK_REACH))
    return [each for each in parts if len(each) >= _SHORTEST_PIECE]


def _without_rims(ribbons: list[Piece]) -> list[Piece]:
    """Drop each narrow trace that mostly runs along within a ribbon, as its glowing rim does."""
    paths, widths = [each.path for each in ribbons], np.array([each.width for each in ribbons])
    tree, headings = spatial.KDTree(np.concatenate(paths)), np.concatenate([*map(tangents, paths)])
    owners = np.repeat(np.arange(len(paths)), list(map(len, paths)))
    is_rim = np.zeros(len(owners), bool)
    for path, width in zip(paths, widths, strict=True):
        near = spatial.KDTree(path[::3]).sparse_distance_matrix(
            tree, width / 2 + 2, output_type="ndarray"
        )
        cosines = np.sum(tangents(path)[::3][near["i"]] * headings[near["j"]], axis=1)
        is_narrow = widths[owners[near["j"]]] < _RIM_WIDTH * width
        is_rim[near["j"][is_narrow & (np.abs(cosines) > PARALLEL)]] = True
    shares = np.bincount(owners, is_rim) / np.bincount(owners)
    return [each for each, share in zip(ribbons, shares, strict=True) if share < _RIM_LENGTH]
