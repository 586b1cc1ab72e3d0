"""Measure the alignment in volumes: the mean of t·tᵀ over the local directions t of the fibres.

A fibre runs along the eigenvector of the least eigenvalue λ₁ of the local structure tensor. Each
place counts by λ₂ − λ₁, which is the squared contrast on a fibre, and 0 on a sheet or a bead.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import angles_of
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import finite_values, noise_residual, spread
from napari_dtgv.corrections.fill import without_fill
from napari_dtgv.direction.cells import (
    cell_means,
    fair_limit,
    mean_nearby,
    neighbourhood_sums,
    per_pixel,
)
from napari_dtgv.direction.volume import PAIRS, least_axis, take_out_flicker, tangents
from napari_dtgv.measure import doubts
from napari_dtgv.measure.regions import Mask, Window, blocks, cores, numbered
from napari_dtgv.measure.row import BINS, Alignment, bin_of, has_core, shares
from napari_dtgv.solvers.threads import each_of

_BLOCK = 96, 352, 352  # A volume is read in blocks of at most these sides, and their margins.
# The slopes have one σ in the specimen, since any other would favour an axis. It is at least the
# first number of a voxel's shortest sides, and the second of its longest. With less, thin rods that
# fall between the planes were off by up to 0.15 in the tensor.
_SIGMA_IN_SHORTEST, _SIGMA_IN_LONGEST = 1.3, 0.8
_CELL = 1.5  # The side of a cell, in those σ. The local tensor is summed over one σ more.
_RIM, _TRUNCATE = 2, 3  # A slope feels a border within so many σ, and is computed out to so many.
# Noise alone gives λ₂ − λ₁ up to about this many times its own squared slope, which is taken off.
_NOISE_GAP = 0.7
_FIBRE_COHERENCE = 0.5  # Only places above this (λ₂ − λ₁)/(λ₂ + λ₁) tell what a typical fibre is.
_PEAK_CELLS = 5  # A bright fibre is scaled down as a whole, by its peak within so many cells.
_DEPENDENT = 3  # The σ, in cells, within which votes count as one observation of the direction.
_SAMPLE_SIGMAS = 50  # The noise's slopes are independent once in so many times σz·σy·σx voxels.
# Over n such samples, the noise's votes favour a direction by up to a sixth of this number over √n,
# in its own squared slope. A region with fewer votes has the rest spread over all directions.
_LEAST_VOTES = 0.6
# With fewer votes than this share of the noise's squared slope, parallel rods lost 0.15 of order.
_FAINT_VOTES = 0.5
# Chance reaches this many times the root of the votes' variance. Of 480 volumes without fibres, the
# blobs and the shading that passed 1 stayed below 2.2.
_CHANCE_DEVIATIONS = 1.7
# A direction steeper than the first number of degrees needs the second share of its votes from
# things that are longer than a blurred bead. Any other needs the third.
_STEEP, _LONG_IF_STEEP, _LONG_ANYWAY = 50, 0.85, 0.4
_FAINTEST = 1e-3  # A gap below this share of the trace is a rounding error in float32.
# The sums over a region, and over its core, are the counts of its voxels and of the known ones,
# the three `totals` of `_Fibres`, the tensor's six entries,
# and the histograms of the angle and of the elevation.
_AREA, _KNOWN, _NOISE, _VARIANCE, _LONG = range(5)
_TENSOR, _HISTOGRAMS = slice(5, 11), slice(11, None)


class _Scale(NamedTuple):
    """The sizes with which a volume is looked at, along z, y and x."""

    spacing: Array
    sigmas: Array
    cell: list[int]
    rims: list[int]

    @classmethod
    def of(cls, sides: Sequence[int], spacing: Sequence[float]) -> "_Scale":
        steps = np.divide(spacing, min(spacing))
        sigmas = max(_SIGMA_IN_SHORTEST, _SIGMA_IN_LONGEST * steps.max()) / steps
        rims = np.minimum(np.ceil(_RIM * sigmas), np.subtract(sides, 1) // 2)
        cell = np.maximum(np.rint(_CELL * sigmas), 1)
        return cls(steps, sigmas, cell.astype(int).tolist(), rims.astype(int).tolist())


class _Fibres(NamedTuple):
    """What was found in a block. All but the last two have a value for each cell."""

    vector: Array
    votes: Array
    totals: list[Array]
    """The noise's squared slope, the votes times those nearby, and the votes of what is neither
    shading nor a round thing that the blur has drawn out along z."""
    is_known: Array
    is_clear: Array


def rows_of_volumes(
    stack: Stack, labels: Mask | None, spacing: Sequence[float]
) -> Generator[list[Alignment]]:
    """Yield the rows of each volume, and before them an empty list after each step."""
    scale = _Scale.of(stack.sides, spacing)
    margins = np.ceil((_TRUNCATE + _RIM) * scale.sigmas + scale.cell).astype(int).tolist()
    for index in stack.indices():
        sums = defaultdict[tuple[int, int], Array](lambda: np.zeros(()))
        for window, inner in blocks(stack.sides, _BLOCK, margins, scale.cell):
            volumes = stack.read(index, *window)
            none = np.broadcast_to(0, volumes.shape[1:])
            names, places = numbered(labels.read(index, window) if labels else none)
            core = cores(places, scale.rims)
            for channel, volume in enumerate(volumes):
                found = _sums(_fibres(volume, scale), places, core, inner, scale.cell)
                for name, own in zip(names, found, strict=False):
                    sums[name, channel] = sums[name, channel] + own
                yield []
        yield [
            _row(label, stack.number(index), channel, own, scale)
            for (label, channel), own in sums.items()
            if own[0, _AREA] and (label or not labels)
        ]


def _fibres(volume: Array, scale: _Scale) -> _Fibres:
    """Find the direction of each cell of a block, and how much it counts."""
    known = np.isfinite(volume := without_fill(volume))
    is_clear = np.zeros(volume.shape, bool)
    is_clear[tuple(map(slice, scale.rims, np.subtract(volume.shape, scale.rims)))] = True
    values = finite_values(volume) if known.any() else np.zeros(1)
    level, unit = values.mean(dtype=float), spread(values) or 1
    light = ((volume - volume.dtype.type(level)) / volume.dtype.type(unit)).astype("f4", copy=False)
    if not known.all():
        light[~known] = 0
        is_clear &= ndimage.minimum_filter(known, 2 * np.array(scale.rims) + 1)

    def nearby(values: Array) -> Array:
        cells = cell_means(values, scale.cell)
        return ndimage.gaussian_filter(cells, scale.sigmas / scale.cell, truncate=_RIM)

    slopes = _slopes(light, scale)
    take_out_flicker(slopes[0])
    for slope in slopes:
        slope *= is_clear
    tensor = each_of(lambda pair: nearby(slopes[pair[0]] * slopes[pair[1]]), PAIRS, light.size)
    # White noise adds the same to each eigenvalue, and at random a little more to some.
    residual = noise_residual(np.pad(light, [(0, 0), (1, 1), (1, 1)], "reflect"))
    noise = nearby(np.square(residual, out=residual) * is_clear) * _of_unit_noise(scale)
    trace = tensor[0] + tensor[3] + tensor[5] + np.float32(1e-30)
    vector, least, second = least_axis([each / trace for each in tensor])
    gap = np.maximum((second - least - _FAINTEST) * trace - _NOISE_GAP * noise, 0)
    likeness = np.maximum(gap / (trace * (second + least + _FAINTEST)) - _FIBRE_COHERENCE, 0)
    peaks = ndimage.maximum_filter(trace, _PEAK_CELLS)
    weights = np.minimum(fair_limit(peaks[likeness > 0], likeness[likeness > 0] ** 2) / peaks, 1)
    vector /= np.maximum(np.sqrt(np.sum(vector**2, axis=0)), 1e-30)
    weights = weights * np.float64(unit) ** 2
    votes = gap * weights
    variance = votes * neighbourhood_sums(votes, (1, 1, 1), _DEPENDENT) * math.prod(scale.cell)
    shading = sum(mean_nearby(slope, is_clear, scale.cell, _DEPENDENT) ** 2 for slope in slopes)
    is_long = (tangents(tensor, noise).coherence > _FIBRE_COHERENCE) & (shading < trace / 4)
    totals = [noise * weights, variance, votes * is_long]
    return _Fibres(vector, votes, totals, known, is_clear)


def _slopes(volume: Array, scale: _Scale) -> list[Array]:
    """Return the derivatives along z, y and x, per unit of length in the specimen."""

    def along(axis: int) -> Array:
        order = np.eye(3, dtype=int)[axis].tolist()
        slope = ndimage.gaussian_filter(volume, scale.sigmas, order, truncate=_TRUNCATE + 1 / 2)
        return np.divide(slope, np.float32(scale.spacing[axis]), out=slope)

    return each_of(along, range(3), volume.size)


def _of_unit_noise(scale: _Scale) -> np.float32:
    """Return the mean squared slope, along any axis, of white noise with a variance of 1."""
    width = scale.sigmas[0] * scale.spacing[0]
    return np.float32(1 / (2 * width**2 * np.prod(2 * math.sqrt(math.pi) * scale.sigmas)))


def _sums(found: _Fibres, places: Array, core: Array, inner: Window, cell: list[int]) -> Array:
    """Sum the votes, as (regions, 2, sums): over each whole region, and over its core."""
    # Each region has two groups of voxels: its rim, and its core.
    groups, count = (2 * places + (core & found.is_clear))[inner], 2 * (int(places.max()) + 1)
    counts = [np.bincount(x.ravel(), None, count) for x in (groups, groups[found.is_known[inner]])]
    # A cell counts once for each of its voxels, in the group of that voxel.
    numbers = np.arange(found.votes.size, dtype=np.int64).reshape(found.votes.shape)
    pairs = per_pixel(numbers * count, cell, places.shape)[inner] + groups
    pairs, voxels = np.unique(pairs, return_counts=True)
    cells, voters = np.divmod(pairs, count)
    vector, votes = found.vector.reshape(3, -1)[:, cells], found.votes.ravel()[cells] * voxels
    totals = [np.bincount(voters, each.ravel()[cells] * voxels, count) for each in found.totals]
    tensor = [np.bincount(voters, votes * vector[a] * vector[b], count) for a, b in PAIRS]
    histograms = [
        np.bincount(voters * len(BINS) + bin_of(each), votes, count * len(BINS)).reshape(count, -1)
        for each in angles_of(*vector)
    ]
    sums = np.column_stack([*counts, *totals, *tensor, *histograms]).reshape(count // 2, 2, -1)
    sums[:, 0] += sums[:, 1]
    return sums


def _row(label: int, volume: int, channel: int, sums: Array, scale: _Scale) -> Alignment:
    """Turn a region's sums into its figures. A thin region is taken whole."""
    own, tensor = sums[int(has_core(*sums[:, _KNOWN]))], np.zeros((3, 3))
    for (a, b), entry in zip(PAIRS, own[_TENSOR], strict=True):
        tensor[a, b] = tensor[b, a] = entry
    samples = max(own[_KNOWN], 1) / (_SAMPLE_SIGMAS * np.prod(scale.sigmas))
    least = _LEAST_VOTES * own[_NOISE] / math.sqrt(samples)
    votes = float(np.trace(tensor))
    tensor += np.eye(3) * max(least - votes, 0) / 3
    tensor = tensor / np.trace(tensor) if np.trace(tensor) > 0 else np.eye(3) / 3
    (*_, largest), vectors = np.linalg.eigh(tensor)
    missing = 0 if own[_KNOWN] else math.nan
    angle, elevation = (round(float(each), 2) + missing for each in angles_of(*vectors[:, -1]))
    width = math.degrees(math.asin(math.sqrt(max(1 - largest, 0))))
    of_angles, of_elevations = (shares(each) + missing for each in np.split(own[_HISTOGRAMS], 2))
    order = round(float(3 * largest - 1) / 2, 3) + missing
    is_faint = votes <= max(least, _FAINT_VOTES * own[_NOISE])
    doubt = doubts.of_region(*sums[:, _KNOWN]) or doubts.FAINT * bool(is_faint)
    return Alignment(
        label, volume, channel, round(sums[0, _AREA]), angle, order, round(width, 1) + missing,
        elevation, tensor=tensor + missing, histogram=of_angles,
        elevation_histogram=of_elevations,
        doubt=doubt or _doubt_of_fibres(own, votes, order, elevation),
    )  # fmt: skip


def _doubt_of_fibres(own: Array, votes: float, order: float, elevation: float) -> str:
    """Say why a region's order may not be that of fibres, if it may not."""
    if doubts.is_by_chance(order, _CHANCE_DEVIATIONS * math.sqrt(own[_VARIANCE]) / votes):
        return doubts.FEW
    needed = _LONG_IF_STEEP if abs(elevation) > _STEEP else _LONG_ANYWAY
    return doubts.ROUND * bool(order > doubts.NO_DIRECTION and own[_LONG] < needed * votes)
