"""Crops that stand for a whole image, so that the cost of a search does not grow with it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import mosaic
from napari_dtgv.core.statistics import contrast, fill_missing, finite_values, median_by_weight
from napari_dtgv.engine.channel import widest_reach
from napari_dtgv.settings import AngleMap, Settings

_CROPS, _SIDE = 6, 128
_BLOCK = 32, 128, 128
_MOST_ALONG = 12  # Crops are picked from a grid of at most so many a side.


class Sample(NamedTuple):
    planes: Array
    """The crops side by side. Missing pixels part them, so each has open borders."""
    weights: Array
    """How many of the image's pixels each pixel stands for, with a mean of about 1."""
    changes: dict[str, object]
    """What the settings need in order to fit the sample."""


def crop_gap(channels: Sequence[Settings]) -> int:
    """The missing pixels between two crops: room for the light that spills into each."""
    return 2 * widest_reach(channels) + 2


def take_sample(
    planes: Array, channels: Sequence[Settings], most: tuple[int, ...] = _BLOCK
) -> Sample:
    """The image itself, or else crops, drawn in proportion to the error that they are likely to
    hold. That finds the one cell in an empty field. Of a volume it is a block of about `most`."""
    if planes.ndim == 4:
        block = planes[:, *typical_block(planes, channels, most)]
        borders = channels[0].boundary if block.shape == planes.shape else "open"
        return Sample(block, np.ones(block.shape[1:], np.float32), {"boundary": borders})
    gap = crop_gap(channels)
    side = max(_SIDE + 4 - 2 * gap, 3 * gap)  # Gaps and blur cost time too.
    rows, columns = planes.shape[1:]
    height, width = min(side, rows), min(side, columns)
    count = max(_CROPS * min(side, _SIDE) ** 2 // (height * width), 2)
    if rows * columns <= 1.25 * count * height * width:
        return Sample(planes, np.ones((rows, columns), np.float32), {})
    starts = [
        np.linspace(0, length - part, min(math.ceil(length / part), most), dtype=int)
        for length, part in ((rows, height), (columns, width))
        for most in [max(_MOST_ALONG, 2 * count)]
    ]
    crops = [np.s_[..., i : i + height, j : j + width] for i, j in product(*starts)]
    unit = max(contrast(finite_values(plane[:: 1 + rows // 512])) for plane in planes) or 1
    activity = np.array([_activity(planes[crop], channels, unit) for crop in crops])
    if not activity.any():  # What data there is lies between the crops.
        return Sample(planes, np.ones((rows, columns), np.float32), {})
    picked, chances = _draw(activity, min(count, int(np.count_nonzero(activity))))
    weights = 1 / chances / np.mean(1 / chances)

    # As many abreast as fill their rows, and leave the whole no wider than it is tall.
    count = len(picked)
    rows_of = (
        n for n in range(1, count + 1) if count % n == 0 and n * width <= count // n * height
    )
    joined = partial(mosaic, abreast=max(rows_of, default=1), gap=gap)
    changes: dict[str, object] = {"boundary": "open"}
    if isinstance(angle := channels[0].angle, AngleMap):
        changes["angle"] = joined([angle.view()[crops[k]] for k in picked], blank=0)
    return Sample(
        joined([planes[crops[k]] for k in picked]),
        joined([np.full((height, width), weight, np.float32) for weight in weights], blank=0),
        changes,
    )


def typical_block(
    volumes: Array, channels: Sequence[Settings], most: tuple[int, ...]
) -> tuple[slice, ...]:
    """A volume has one crop, since each would need its own padding. It is the median one, each
    counted by the error that it is likely to hold."""
    shape = volumes.shape[1:]
    if math.prod(shape) <= 1.25 * math.prod(most):
        return tuple(map(slice, shape))
    depth = min(shape[0], most[0])
    height = min(shape[1], math.isqrt(math.prod(most) // depth))
    sides = depth, height, min(shape[2], math.prod(most) // (depth * height))
    starts = [
        np.linspace(0, length - side, min(math.ceil(2 * length / side) - 1, 5), dtype=int).tolist()
        for length, side in zip(shape, sides, strict=True)
    ]
    blocks = [tuple(map(slice, at, np.add(at, sides))) for at in product(*starts)]
    unit = max(contrast(finite_values(each)) for each in volumes) or 1
    activity = np.array([_activity(volumes[:, *block], channels, unit) for block in blocks])
    return blocks[median_by_weight(activity**3)] if activity.any() else tuple(map(slice, shape))


def _activity(crop: Array, channels: Sequence[Settings], unit: float) -> float:
    """The noise times the detail, with which the error of a restoration grows."""
    total = 0.0
    for plane, settings in zip(crop, channels, strict=True):
        assert settings.camera
        if not (known := np.isfinite(plane)).any():
            return 0
        level = float(plane[known].mean(dtype=np.float64))
        coarse = ndimage.uniform_filter((fill_missing(plane) - level) / unit, 4)[..., ::4, ::4]
        detail = sum(np.abs(np.diff(coarse, axis=axis)).sum() for axis in (-2, -1)) / coarse.size
        noise = settings.camera.noise_at(level) / unit
        total += noise * (detail + 1e-6) * known.mean()
    return total


def _draw(sizes: Array, count: int) -> tuple[Array, Array]:
    """Systematic sampling in proportion to size: the indices, and the chance that each had."""
    chances = sizes * count / sizes.sum()
    for _ in range(count):  # No chance may pass 1, and the others share what is taken off.
        sure = chances >= 1
        rest = sizes * (count - sure.sum()) / (sizes[~sure].sum() or 1)
        chances = np.where(sure, 1, rest)
    picked = np.searchsorted(np.cumsum(chances), np.arange(count) + 0.5)
    return picked, chances[picked]
