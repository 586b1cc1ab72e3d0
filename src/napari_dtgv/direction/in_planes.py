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
from napari_dtgv.direction.regions import Band, Mask, Window, blocks, cores, nearest_edge, numbered
from napari_dtgv.direction.row import BINS, Alignment, bin_of, has_core, shares
from napari_dtgv.direction.specimen import specimen_of, warn_of
from napari_dtgv.direction.votes import MARGIN, RIM, Votes, correlated_camera, mean_direction
from napari_dtgv.noise.fill import without_fill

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
    middle = stack.overview(tuple(side // 2 for side in stack.leading))
    cameras = [correlated_camera(without_fill(plane)) for plane in middle]
    flaws, edge = [set[str]() for _ in cameras], None
    for index in stack.indices():
        if outline and (outline.varies or not stack.number(index)):
            edge = nearest_edge(outline, index, stack.sides)
        if outline and not edge:
            continue
        sums = defaultdict[tuple[int, Band | None, int], Array](lambda: np.zeros(()))
        for window, inner in blocks(stack.sides, (_BLOCK,) * 2, (MARGIN,) * 2):
            planes = stack.read(index, *window)
            regions = _labelled(labels.read(index, window) if labels else np.zeros_like(planes[0]))
            if edge:
                regions = _in_bands(regions, edge.distance[window], edge.turn[window], bands)
            for channel, plane in enumerate(planes):
                specimen = specimen_of(plane, corrections)
                flaws[channel] |= specimen.flaws
                found = _sums(Votes(specimen.plane, cameras[channel]), regions, inner)
                for name, own in zip(regions.names, found, strict=False):
                    sums[*name, channel] = sums[*name, channel] + own
                yield []
        rows = []
        for (label, band, channel), own in sums.items():
            if own[0, _AREA] and (label or not labels):
                rows.append(_row(label, stack.number(index), channel, band, own))
                *_, energy, noise = own[0, _TERMS]
                if cameras[channel] and noise > energy:
                    flaws[channel].add("correlated_noise")
        yield rows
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


def _labelled(labels: Array) -> _Regions:
    names, places = numbered(labels)
    return _Regions([(name, None) for name in names], places, cores(places, (RIM, RIM)), None)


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
    groups = (2 * regions.places + (regions.core & votes.is_clear))[inner].ravel()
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
