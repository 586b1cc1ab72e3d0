"""Join the pieces of a skeleton into fibres, by pairing all their ends in one assignment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.paths import angles_between, resampled

Light = Callable[[Array], Array]
"""A function that gives an image's height above its ground at any points."""

# Costs are twice the negative logarithm of a likelihood. An end that stays alone costs this much.
_LONE_END = 7.8
# A piece shorter than so many times `Rules.reach` may be a scrap. Linking it costs the second
# number times the logarithm of its shortfall.
_SURE_LENGTH, _PER_SHORTFALL = 3, 1.8
_SHARPEST_TURN = np.radians(72)  # No two ends are paired across a sharper turn.
_OVERLAP = 2  # Two ends may pass each other by so many pixels at no cost.
# A gap is bridged only if all but the first share of it has the second share of the fibre's height.
_DARK_SHARE, _LIT = 0.2, 0.45
_GAP_SAMPLES = np.linspace(0.1, 0.9, 9)[:, None]


class Piece(NamedTuple):
    """A stretch of one fibre."""

    path: Array
    seen: Array
    """The points of the path that were found in the image, without those that bridge its gaps."""
    width: float
    height: float


class Rules(NamedTuple):
    """How the fibres of one kind of image run between two pieces. Lengths are in pixels.

    All but the first three are standard deviations.
    """

    longest_gap: float
    gap_per_length: float
    """No gap is longer than so many times the two pieces together."""
    reach: float
    """The length over which the heading of an end is measured."""
    turn: float
    """The turn from one end to the other, in radians."""
    bend: float
    """What each pixel of the gap adds to that turn."""
    aside: float
    """The distance by which two ends miss each other."""
    of_width: float
    """The logarithm of the ratio of two pieces' widths."""
    of_height: float
    """The logarithm of the ratio of their heights."""


class _Ends(NamedTuple):
    """Some ends of pieces, with a row for each."""

    places: Array
    headings: Array
    widths: Array
    heights: Array
    lengths: Array

    def at(self, numbers: Array) -> "_Ends":
        return _Ends(*(each[numbers] for each in self))


def linked(pieces: list[Piece], rules: Rules, light: Light) -> list[Piece]:
    """Join the pieces that continue each other."""
    return _joined(pieces, _partners(_ends_of(pieces, rules), rules, light)) if pieces else []


def _ends_of(pieces: list[Piece], rules: Rules) -> _Ends:
    """Describe all ends. Those of piece n have the numbers 2n and 2n + 1."""
    count = round(rules.reach)
    lasts = [path[-count:] for each in pieces for path in (each.path[::-1], each.path)]
    # Each end's heading is the slope of a straight line through its last points.
    slopes = np.array([(np.arange(len(x)) - (len(x) - 1) / 2) @ x for x in lasts])
    headings = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
    middles, tips = np.array([(x.sum(axis=0) / len(x), x[-1]) for x in lasts]).swapaxes(0, 1)
    places = middles + headings * np.sum((tips - middles) * headings, axis=1, keepdims=True)
    figures = np.repeat([(x.width, x.height, len(x.seen)) for x in pieces], 2, axis=0)
    return _Ends(places, headings, *figures.T)


def _partners(ends: _Ends, rules: Rules, light: Light) -> Array:
    """Return the number of each end's partner. One that stays alone is its own."""
    pairs = spatial.KDTree(ends.places).query_pairs(rules.longest_gap, output_type="ndarray")
    facing = -np.sum(ends.headings[pairs[:, 0]] * ends.headings[pairs[:, 1]], axis=1)
    pairs = pairs[(facing > np.cos(_SHARPEST_TURN)) & (pairs[:, 0] // 2 != pairs[:, 1] // 2)]
    costs = _costs(ends.at(pairs[:, 0]), ends.at(pairs[:, 1]), rules)
    pairs, costs = pairs[costs < 2 * _LONE_END], costs[costs < 2 * _LONE_END]
    is_lit = _is_lit(ends.at(pairs[:, 0]), ends.at(pairs[:, 1]), light)
    pairs, costs, every = pairs[is_lit], costs[is_lit], np.arange(len(ends.places))
    places = np.concatenate([pairs, pairs[:, ::-1], np.column_stack([every, every])])
    shares = np.concatenate([costs / 2, costs / 2, np.full(len(every), _LONE_END)])
    # The solver wants no entry of 0, and may cycle on entries that are not whole.
    matrix = sparse.csr_array((np.rint(100 * shares) + 1, places.T.astype(np.int32)))
    _, partners = min_weight_full_bipartite_matching(matrix)
    return np.where(partners[partners] == every, partners, every)


def _costs(first: _Ends, second: _Ends, rules: Rules) -> Array:
    """Return the cost of joining each pair of ends by an arc."""
    chord, mean = second.places - first.places, first.headings - second.headings
    gap = np.linalg.norm(chord, axis=1)
    ahead = np.sum(chord * mean, axis=1) / np.linalg.norm(mean, axis=1)
    turn = rules.turn + rules.bend * gap
    aside = np.hypot(rules.aside, gap * turn / 3)
    deviations = (
        angles_between(first.headings, -second.headings) / turn,
        np.sqrt(np.maximum(gap**2 - ahead**2, 0)) / aside,
        np.log(first.widths / second.widths) / rules.of_width,
        np.log(first.heights / second.heights) / rules.of_height,
        np.minimum(ahead + _OVERLAP, 0),
    )
    vagueness = 2 * np.log(turn * aside / (rules.turn * rules.aside))
    shortfall = _SURE_LENGTH * rules.reach / np.minimum(first.lengths, second.lengths)
    scraps = _PER_SHORTFALL * np.log(np.maximum(shortfall, 1))
    is_too_far = gap > rules.gap_per_length * (first.lengths + second.lengths)
    return np.where(is_too_far, np.inf, np.sum(np.square(deviations), axis=0) + vagueness + scraps)


def _is_lit(first: _Ends, second: _Ends, light: Light) -> Array:
    """Tell whether the image is bright enough between each pair of ends to hide a fibre."""
    points = first.places[:, None] + _GAP_SAMPLES * (second.places - first.places)[:, None]
    is_dark = light(points) < _LIT * np.minimum(first.heights, second.heights)[:, None]
    return is_dark.mean(axis=1) < _DARK_SHARE


def _joined(pieces: list[Piece], partners: Array) -> list[Piece]:
    """Follow the partners from each end that has none. A ring is begun anywhere."""
    is_free, fibres, every = [True] * len(pieces), [], np.arange(len(partners))
    for end in [*every[partners == every].tolist(), *every.tolist()]:
        chain = []
        while is_free[end // 2]:
            piece, is_free[end // 2] = pieces[end // 2], False
            chain.append(piece._replace(path=piece.path[::-1]) if end % 2 else piece)
            end = partners[end ^ 1]
        if chain[1:]:
            paths, seen, *figures = zip(*chain, strict=True)
            width, height = np.average(figures, axis=1, weights=list(map(len, seen)))
            chain = [Piece(resampled(np.concatenate(paths)), np.concatenate(seen), width, height)]
        fibres += chain
    return fibres


def median_height(heights: Array) -> float:
    """Return the median of the heights along a piece. It is above 0, so it has a logarithm."""
    return max(float(np.sort(heights)[len(heights) // 2]), 1e-6)
