"""Measure the alignment in planes, by summing the votes of each region."""

import math
from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import naming_channel, warn, warnings_sent_to
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.corrections.specimen import specimen_of, warn_of
from napari_dtgv.direction.votes import CELL, MARGIN, RIM, Votes, is_faint, mean_direction
from napari_dtgv.measure import doubts
from napari_dtgv.measure.regions import Band, Mask, Window, blocks, cores, nearest_edge, numbered
from napari_dtgv.measure.row import BINS, Alignment, bin_of, has_core, shares

_BLOCK = 2560  # A larger plane is read in blocks of at most this side.
_EVEN_SPREAD = 180 / math.sqrt(12)  # The standard deviation of angles that are evenly spread.
# The sums over a region, and over its core, are the counts of its pixels and of the known ones,
# the four terms of the votes, their two terms of chance, the correlated part of the noise's energy,
# the count of the pixels that were drawn on, and the histogram.
_AREA, _KNOWN, _TERMS, _VARIANCE, _ONE_SIDED, _CORRELATED = 0, 1, slice(2, 6), 6, 7, 8
_DRAWN, _HISTOGRAM = 9, slice(10, None)
# Chance reaches the first number times the variance of Σ −g². An edge runs on for further than a
# fibre, so the share of one-sided slopes multiplies that by up to the second. With these, none of
# 1,000 planes without fibres passed, and 2 in 9 squares of 128 pixels of real fibres did not.
_CHANCE_VARIANCES, _EDGE_FACTOR = 2.5, 10
# Correlated noise is known to within the first share. An order that this moves by more than the
# second is NaN: on fibres as thin as the pixels it was 1 where the truth is 0.45.
_NOISE_ERROR, _MOST_MOVED = 0.1, 0.2


class _Regions(NamedTuple):
    """The regions within one window."""

    names: list[tuple[int, Band | None]]
    """The label and the band of each."""
    places: Array
    """Each pixel's place among the `names`. One that lies in no band has the place after them."""
    core: Array
    turn: Array | None


def rows_of_planes(
    stack: Stack, labels: Mask | None, outline: Mask | None, bands: Sequence[Band],
    corrections: bool,
) -> Generator[list[Alignment]]:  # fmt: skip
    """Yield the rows of each plane, and before them an empty list after each block."""
    flaws, edge = [set[str]() for _ in range(stack.channels)], None
    for index in stack.indices():
        if outline and (outline.varies or not stack.number(index)):
            edge = nearest_edge(outline, index, stack.sides)
        if outline and not edge:
            continue
        sums = defaultdict[tuple[int, Band | None, int], Array](lambda: np.zeros(()))
        limits: list[float | None] = [None] * stack.channels
        if max(stack.sides) > _BLOCK:
            overview = stack.overview(index, RIM)
            limits = [Votes(specimen_of(each, corrections).plane).limit for each in overview]
        for window, inner in blocks(stack.sides, (_BLOCK,) * 2, (MARGIN,) * 2, CELL):
            planes = stack.read(index, *window)
            regions = _labelled(labels.read(index, window) if labels else None, planes.shape[1:])
            if edge:
                regions = _in_bands(regions, edge.distance[window], edge.turn[window], bands)
            for channel, plane in enumerate(planes):
                specimen = specimen_of(plane, corrections)
                flaws[channel] |= specimen.flaws
                votes = Votes(specimen.plane, regions.core, limits[channel])
                found = _sums(votes, regions, inner, specimen.drawn)
                for name, own in zip(regions.names, found, strict=False):
                    sums[*name, channel] = sums[*name, channel] + own
                yield []
        rows = [
            _row(label, stack.number(index), channel, band, own)
            for (label, band, channel), own in sums.items()
            if own[0, _AREA] and (label or not labels)
        ]
        for row in rows:
            flaws[row.channel] |= {"correlated_noise"} if doubts.CORRELATED in row.doubt else set()
        yield rows
    for channel, kinds in enumerate(flaws):
        with warnings_sent_to(naming_channel(channel, stack.channels)):
            _warn_of(kinds)


def _warn_of(flaws: set[str]) -> None:
    warn_of(flaws)
    if "correlated_noise" in flaws:
        warn(
            "correlated_noise",
            "Neighbouring pixels share their noise, and it is stronger than the fibres, or the "
            "fibres are as thin as the pixels. So the order is uncertain.",
            "Measure the camera's raw frames if you have them.",
        )


def _labelled(labels: Array | None, shape: tuple[int, ...]) -> _Regions:
    """Make regions of labels. Without any, the whole window is one."""
    if labels is None:
        return _Regions([(0, None)], np.zeros(shape, np.int32), np.ones(shape, bool), None)
    names, places = numbered(labels)
    core = cores(places, (RIM, RIM)) & (labels != 0)
    return _Regions([(name, None) for name in names], places, core, None)


def _in_bands(regions: _Regions, distance: Array, turn: Array, bands: Sequence[Band]) -> _Regions:
    """Cut each region into bands. The outline's own edge is no part of a band's core."""
    limits = [bands[0][0], *(far for _, far in bands)]
    band = np.searchsorted(limits, distance, "right") - 1
    names: list[tuple[int, Band | None]] = [(n, each) for n, _ in regions.names for each in bands]
    is_in_band = (band >= 0) & (band < len(bands))
    places = np.where(is_in_band, regions.places * len(bands) + band, len(names))
    return _Regions(names, places, regions.core & (np.abs(distance) > RIM), turn)


def _sums(votes: Votes, regions: _Regions, inner: Window, drawn: Array) -> Array:
    """Sum the votes, as (regions, 2, sums): over each whole region, and over its core.

    What is `drawn` on the picture is no part of an area.
    """
    terms, local = list(votes.terms), votes.local
    if regions.turn is not None:
        turned = (terms[0] + 1j * terms[1]) * regions.turn
        terms[:2], local = [turned.real, turned.imag], local * regions.turn
    # Each region has two groups of pixels: its rim, and its core.
    groups = (2 * regions.places + votes.is_clear)[inner].ravel()
    count = 2 * (len(regions.names) + 1)

    def summed(values: Array) -> Array:
        return np.bincount(groups, values[inner].ravel(), count)

    bins = bin_of(np.degrees(np.angle(local[inner])) / 2).ravel()
    strengths = (np.abs(local[inner]) * votes.is_known[inner]).ravel()
    histograms = np.bincount(groups * len(BINS) + bins, strengths, count * len(BINS))
    variance, one_sided = votes.chance_terms()
    sums = np.column_stack(
        [
            np.bincount(groups, minlength=count),
            summed(votes.is_known),
            *(votes.unit * summed(term) for term in terms),
            votes.unit**2 * summed(variance),
            votes.unit * summed(one_sided),
            votes.unit * votes.shares_noise * summed(terms[3]),
            summed(drawn),
            votes.unit * histograms.reshape(count, -1),
        ]
    ).reshape(count // 2, 2, -1)
    sums[:, 0] += sums[:, 1]
    return sums


def _row(label: int, plane: int, channel: int, band: Band | None, sums: Array) -> Alignment:
    """Turn a region's sums into its figures. A thin region is taken whole."""
    own = sums[int(has_core(*sums[:, _KNOWN]))]
    angle, order, _ = mean_direction(own[_KNOWN], own[_TERMS])
    width = math.degrees(math.sqrt(-math.log(order) / 2)) if order else math.inf
    figures = wrap_angle(round(angle, 2)), round(order, 3), round(min(width, _EVEN_SPREAD), 1)
    cos, sin = order * np.cos(np.radians(2 * angle)), order * np.sin(np.radians(2 * angle))
    tensor = np.array([[1 - cos, -sin], [-sin, 1 + cos]]) / 2
    # Crossings and blobs have no angle, and noise has every angle. Both change all bins alike.
    counts, (_, _, energy, _) = own[_HISTOGRAM], own[_TERMS]
    histogram = shares(np.maximum(counts + (energy - counts.sum()) / len(BINS), 0))
    missing = 0 if own[_KNOWN] and not _hangs_on_the_noise(own) else math.nan
    angle, order, width = (round(each, 3) + missing for each in figures)
    return Alignment(
        int(label), plane, channel, round(sums[0, _AREA] - sums[0, _DRAWN]), angle, order, width,
        band=band, tensor=tensor + missing, histogram=histogram + missing, doubt=_doubt(sums),
    )  # fmt: skip


def _hangs_on_the_noise(own: Array) -> bool:
    """Tell whether the error in a measured correlated noise could change the order altogether."""
    cos, sin, energy, _ = own[_TERMS]
    error = _NOISE_ERROR * own[_CORRELATED]
    if not error or energy <= error:
        return bool(error)
    lowest, highest = (math.hypot(cos, sin) / (energy + s * error) for s in (1, -1))
    return highest - lowest > _MOST_MOVED


def _doubt(sums: Array) -> str:
    """Say why a region's figures cannot be trusted, if they cannot."""
    own = sums[1]
    if doubt := doubts.of_region(*sums[:, _KNOWN]):
        return doubt
    cos, sin, energy, _ = own[_TERMS]
    if own[_CORRELATED] > max(energy, 0):
        return doubts.CORRELATED
    if is_faint(own[_KNOWN], own[_TERMS]):
        return doubts.FAINT
    reach = 1 + _EDGE_FACTOR * own[_ONE_SIDED] / energy
    chance = math.sqrt(_CHANCE_VARIANCES * reach * max(own[_VARIANCE], 0)) / energy
    return doubts.FEW * doubts.is_by_chance(math.hypot(cos, sin) / energy, chance)
