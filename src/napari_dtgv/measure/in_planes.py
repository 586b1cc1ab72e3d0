"""Measure the alignment in planes, by summing the votes of each region."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import naming_channel, warn, warnings_sent_to
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.corrections.specimen import specimen_of, warn_of
from napari_dtgv.direction.votes import CELL, MARGIN, RIM, Votes, mean_direction
from napari_dtgv.measure.regions import Band, Mask, Window, blocks, cores, nearest_edge, numbered
from napari_dtgv.measure.row import BINS, Alignment, bin_of, has_core, shares

_BLOCK = 2560  # A larger plane is read in blocks of at most this side.
_EVEN_SPREAD = 180 / math.sqrt(12)  # The standard deviation of angles that are evenly spread.
# The sums over a region, and over its core, are the counts of its pixels and of the known ones,
# the four terms of the votes, and the histogram.
_AREA, _KNOWN, _TERMS, _HISTOGRAM = 0, 1, slice(2, 6), slice(6, None)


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
) -> Iterator[list[Alignment]]:  # fmt: skip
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
                if votes.shares_noise and votes.terms[3].sum() > votes.terms[2].sum():
                    flaws[channel].add("correlated_noise")
                for name, own in zip(regions.names, _sums(votes, regions, inner), strict=False):
                    sums[*name, channel] = sums[*name, channel] + own
                yield []
        yield [
            _row(label, stack.number(index), channel, band, own)
            for (label, band, channel), own in sums.items()
            if own[0, _AREA] and (label or not labels)
        ]
    for channel, kinds in enumerate(flaws):
        with warnings_sent_to(naming_channel(channel, stack.channels)):
            _warn_of(kinds)


def _warn_of(flaws: set[str]) -> None:
    warn_of(flaws)
    if "correlated_noise" in flaws:
        warn(
            "correlated_noise",
            "Neighbouring pixels share their noise, and it is stronger than the fibres, so the "
            "order is uncertain.",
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


def _sums(votes: Votes, regions: _Regions, inner: Window) -> Array:
    """Sum the votes, as (regions, 2, sums): over each whole region, and over its core."""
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
    sums = np.column_stack(
        [
            np.bincount(groups, minlength=count),
            summed(votes.is_known),
            *(votes.unit * summed(term) for term in terms),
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
    missing = 0 if own[_KNOWN] else math.nan
    angle, order, width = (round(each, 3) + missing for each in figures)
    return Alignment(
        int(label), plane, channel, round(sums[0, _AREA]), angle, order, width,
        band=band, tensor=tensor + missing, histogram=histogram + missing,
    )  # fmt: skip
