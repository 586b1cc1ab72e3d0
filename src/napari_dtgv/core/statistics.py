"""Small operations on one plane or volume."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

_SAMPLE = 65_536  # This many pixels give the statistics of the bulk to within 1%.
_TAIL = 0.05  # The bulk of an image is all but this share of its pixels at either end.
_SPAN_TAIL = 0.001  # Its span is its range without this share at either end.
_PATCH_SIGMA, _PATCH_RADIUS = (
    1.25,
    2,
)  # The Gaussian under which the NLADSTV paper compares patches.
_REMEMBERED = 512**2  # The gaps of a plane of up to so many pixels are remembered.

SHOWN_QUANTILES = 0.001, 0.9995
"""An image that gets a contrast of its own is shown between these two quantiles."""


def fill_missing(image: Array) -> Array:
    """Return the plane with each NaN or infinite pixel replaced by the nearest finite one."""
    return filler(np.isfinite(image))(image)


def filler(known: Array) -> Callable[[Array], Array]:
    """Make a function that replaces each unknown pixel of a plane by the nearest `known` one."""
    if known.all():
        return lambda image: image
    find = _nearest if known.size <= _REMEMBERED else _nearest.__wrapped__
    places = find(known.tobytes(), known.shape)
    return lambda image: image.take(places)


@lru_cache(maxsize=1)
def _nearest(known: bytes, shape: tuple[int, ...]) -> Array:
    """Find the nearest known pixel of each.

    It is cached, since a search fills the same gaps often.
    """
    missing = ~np.frombuffer(known, bool).reshape(shape)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(nearest), shape, mode="clip")


def finite_values(image: Array) -> Array:
    """Return the image itself, or else its finite pixels in a row."""
    known = np.isfinite(image)
    return image if known.all() else image[known]


def noise_residual(image: Array) -> Array:
    """Return the second difference along y and x.

    It keeps white noise's variance, and little else.
    """
    return np.diff(np.diff(image, 2, axis=-2), 2, axis=-1) / 6


def spread(values: Array) -> float:
    """Return the standard deviation, summed in float64, and exactly 0 for a constant."""
    return float(values.std(dtype=np.float64)) if values.min() < values.max() else 0.0


def winsorised(values: Array) -> Array:
    """Return a sample of the values, with the lowest and highest twentieth pulled in to the rest.

    Its statistics are those of the bulk of an image, whatever hot pixels or bright debris it has.
    """
    flat = values.ravel()
    sample = flat if flat.size <= _SAMPLE else flat[_sampled_places(flat.size)]
    # Sorting is several times as fast as the selection by which `np.quantile` finds two ranks.
    ranks = np.multiply([_TAIL, 1 - _TAIL], sample.size - 1)
    return sample.clip(*np.interp(ranks, np.arange(sample.size), np.sort(sample)))


@lru_cache(maxsize=2)
def _sampled_places(size: int) -> Array:
    """Draw places at random, since a regular stride could fall in step with regular fibres."""
    return np.random.default_rng(0).integers(size, size=_SAMPLE)


def contrast(values: Array) -> float:
    """Return the bulk's standard deviation, but not so far below the whole that float32 fails."""
    whole, bulk = spread(values), spread(winsorised(values))
    if whole and not bulk:  # Scattered photons: the bulk is all zeros.
        bulk = float(np.abs(values - values.mean(dtype=np.float64)).mean())
    return max(bulk, whole / 100)


def robust_span(planes: Array) -> float:
    """Return the range of the smoothed channels, without a thousandth of the pixels at each end."""
    return float(np.ptp(np.quantile(smoothed_for_patches(planes), [_SPAN_TAIL, 1 - _SPAN_TAIL])))


def smoothed_for_patches(planes: Array) -> Array:
    """Smooth each channel as the nonlocal models do before they compare its patches."""
    return ndimage.gaussian_filter(planes, _PATCH_SIGMA, radius=_PATCH_RADIUS, axes=(1, 2))


def standardised(image: Array) -> Array:
    """Return the plane as float32 with mean 0 and, unless it is flat, standard deviation 1."""
    if not np.isfinite(image).any():
        return np.zeros(image.shape, np.float32)
    image = fill_missing(image)
    centred = image - image.dtype.type(image.mean(dtype=np.float64))
    return (centred / (spread(image) or np.inf)).astype(np.float32, copy=False)


def wrap_angle(degrees: float) -> float:
    """Return the angle in (−90, 90] of the same line."""
    return degrees if -90 < degrees <= 90 else 90 - (90 - degrees) % 180


@lru_cache(maxsize=8)
def sample_of(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Return the index of 2048 pixels, drawn at random but always the same for the same size.

    The RMS of noise over so many is good to 2%.
    """
    places = np.random.default_rng(0).integers(np.prod(shape), size=2048)
    return np.unravel_index(np.sort(places), shape)


def root_mean_square(values: Array) -> float | None:
    """Return the RMS of the finite values, or None if there are none."""
    known = finite_values(values)
    return math.sqrt(np.square(known).sum() / known.size) if known.size else None
