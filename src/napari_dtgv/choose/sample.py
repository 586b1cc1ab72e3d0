"""Crops that stand for a whole image, so that the cost of a search does not grow with it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.angle_map import AngleMap
from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import mosaic
from napari_dtgv.core.statistics import contrast, fill_missing, finite_values
from napari_dtgv.core.typical import typical_part
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import crop_gap

# A plane is represented by this many crops of this side. On them the search comes within 0.05 dB of
# the best weight on average, as the `weights` part of the `automatic` benchmark measures.
_CROP_COUNT, _CROP_SIDE = 6, 128
_BLOCK = 32, 128, 128  # The sample of a volume, unless a smaller one is asked for.
_WORTH_CUTTING = 1.25  # An image of up to this many times the sample's size is its own sample.
_CROP_GRID = 12  # The crops are drawn from a grid of at most this many along each side.
_BLOCK_GRID = 5  # The block is picked from a grid of at most this many along each axis.
# Detail is measured between the means of bins of this side, which lowers the noise.
_DETAIL_BIN = 4
_ROWS_FOR_CONTRAST = 512  # The contrast only sets a unit, so about this many rows are enough.


class Sample(NamedTuple):
    planes: Array
    """The crops side by side. Missing pixels separate them, so each has open borders."""
    weights: Array
    """How many of the image's pixels each pixel stands for, scaled to a mean of about 1."""
    is_cut: bool = False
    """Whether the sample is less than the whole image."""
    angles: AngleMap | None = None
    """The caller's array of angles, cut as the image is, if there is one."""

    def adapted(self, plan: ChannelPlan) -> ChannelPlan:
        """Return the plan as it must be to restore this sample."""
        if self.angles:
            plan = plan.with_regulariser(direction=self.angles)
        return replace(plan, boundary="open") if self.is_cut else plan


def take_sample(
    planes: Array, channels: Sequence[ChannelPlan], block: tuple[int, ...] = _BLOCK
) -> Sample:
    """Return a small image itself, crops of a plane, or of a volume a part as large as `block`."""
    if planes.ndim == 3:
        return _crops(planes, channels) or Sample(planes, np.ones(planes.shape[1:], np.float32))
    part = planes[:, *_typical_block(planes, channels, block)]
    return Sample(part, np.ones(part.shape[1:], np.float32), is_cut=part.shape != planes.shape)


def _crops(planes: Array, channels: Sequence[ChannelPlan]) -> Sample | None:
    """Draw crops in proportion to the error that they are likely to hold.

    That finds the one cell in an empty field. None means that the plane is its own best sample.
    """
    gap = crop_gap(channels)
    # Gaps and blur cost time too, so wider gaps leave smaller crops. The least gap is 2.
    side = max(_CROP_SIDE - 2 * (gap - 2), 3 * gap)
    rows, columns = planes.shape[1:]
    height, width = min(side, rows), min(side, columns)
    count = max(_CROP_COUNT * min(side, _CROP_SIDE) ** 2 // (height * width), 2)
    if rows * columns <= _WORTH_CUTTING * count * height * width:
        return None
    most = max(_CROP_GRID, 2 * count)
    tops, lefts = (
        np.linspace(0, length - part, min(math.ceil(length / part), most), dtype=int)
        for length, part in ((rows, height), (columns, width))
    )
    crops = [np.s_[..., i : i + height, j : j + width] for i, j in product(tops, lefts)]
    stride = 1 + rows // _ROWS_FOR_CONTRAST
    unit = max(contrast(finite_values(plane[::stride])) for plane in planes) or 1
    errors = np.array([_likely_error(planes[crop], channels, unit) for crop in crops])
    if not errors.any():  # What data there is lies between the crops.
        return None

    picked, chances = _draw(errors, min(count, int(np.count_nonzero(errors))))
    weights = 1 / chances / np.mean(1 / chances)
    joined = partial(mosaic, abreast=_abreast(len(picked), height, width), gap=gap)
    direction, angles = channels[0].regulariser.direction, None
    if isinstance(direction, AngleMap):
        angles = AngleMap.of(joined([direction.view()[crops[k]] for k in picked], blank=0))
    return Sample(
        joined([planes[crops[k]] for k in picked]),
        joined([np.full((height, width), weight, np.float32) for weight in weights], blank=0),
        is_cut=True,
        angles=angles,
    )


def _abreast(count: int, height: int, width: int) -> int:
    """Return the most crops per row that fill every row, in a mosaic no wider than it is tall."""
    divisors = (n for n in range(1, count + 1) if count % n == 0)
    return max((n for n in divisors if n * width <= count // n * height), default=1)


def _typical_block(
    volumes: Array, channels: Sequence[ChannelPlan], block: tuple[int, ...]
) -> tuple[slice, ...]:
    """Pick one block of a volume. Several would each need padding of their own, which is dear."""
    shape, voxels = volumes.shape[1:], math.prod(block)
    if math.prod(shape) <= _WORTH_CUTTING * voxels:
        return tuple(map(slice, shape))
    depth = min(shape[0], block[0])
    height = min(shape[1], math.isqrt(voxels // depth))
    sides = depth, height, min(shape[2], voxels // (depth * height))
    starts = []
    for length, side in zip(shape, sides, strict=True):
        count = min(math.ceil(2 * length / side) - 1, _BLOCK_GRID)  # They overlap by half.
        starts.append(np.linspace(0, length - side, count, dtype=int).tolist())
    blocks = [tuple(map(slice, corner, np.add(corner, sides))) for corner in product(*starts)]
    unit = max(contrast(finite_values(each)) for each in volumes) or 1
    errors = np.array([_likely_error(volumes[:, *each], channels, unit) for each in blocks])
    # Haze gives even an empty block some detail, so the weights are cubed to favour the specimen.
    return blocks[typical_part(errors**3)] if errors.any() else tuple(map(slice, shape))


def _likely_error(crop: Array, channels: Sequence[ChannelPlan], unit: float) -> float:
    """Return a crop's noise times its detail, with which the error of a restoration grows."""
    total = 0.0
    for plane, plan in zip(crop, channels, strict=True):
        known = np.isfinite(plane)
        if not known.any():
            return 0
        level = float(plane[known].mean(dtype=np.float64))
        smooth = ndimage.uniform_filter((fill_missing(plane) - level) / unit, _DETAIL_BIN)
        bins = smooth[..., ::_DETAIL_BIN, ::_DETAIL_BIN]
        detail = sum(np.abs(np.diff(bins, axis=axis)).sum() for axis in (-2, -1)) / bins.size
        total += plan.camera.noise_at(level) / unit * (detail + 1e-6) * known.mean()
    return total


def _draw(sizes: Array, count: int) -> tuple[Array, Array]:
    """Sample systematically, in proportion to size. Return the indices, and the chance of each."""
    chances = sizes * count / sizes.sum()
    for _ in range(count):  # No chance may pass 1, and the others share what is taken off.
        sure = chances >= 1
        rest = sizes * (count - sure.sum()) / (sizes[~sure].sum() or 1)
        chances = np.where(sure, 1, rest)
    picked = np.searchsorted(np.cumsum(chances), np.arange(count) + 0.5)
    return picked, chances[picked]
