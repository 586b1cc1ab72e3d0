"""Small operations on one plane or volume."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

_SAMPLE = 65_536
_REMEMBERED = 512**2  # The gaps of a plane of up to so many pixels are remembered.


def fill_missing(image: Array) -> Array:
    """The plane with each NaN or infinite pixel replaced by the nearest finite one."""
    return filler(np.isfinite(image))(image)


def filler(known: Array) -> Callable[[Array], Array]:
    """A function that replaces each other pixel of a plane by the nearest `known` one."""
    if known.all():
        return lambda image: image
    find = _nearest if known.size <= _REMEMBERED else _nearest.__wrapped__
    places = find(known.tobytes(), known.shape)
    return lambda image: image.take(places)


@lru_cache(maxsize=1)
def _nearest(known: bytes, shape: tuple[int, ...]) -> Array:
    """A search fills the gaps between its crops again and again."""
    missing = ~np.frombuffer(known, bool).reshape(shape)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(nearest), shape, mode="clip")


def finite_values(image: Array) -> Array:
    """The image itself, or else its finite pixels in a row."""
    known = np.isfinite(image)
    return image if known.all() else image[known]


def noise_residual(image: Array) -> Array:
    """The second difference along y and x. It keeps white noise's variance, and little else."""
    return np.diff(np.diff(image, 2, axis=-2), 2, axis=-1) / 6


def spread(values: Array) -> float:
    """The standard deviation, summed in float64, and exactly 0 for a constant."""
    return float(values.std(dtype=np.float64)) if values.min() < values.max() else 0.0


def winsorised(values: Array) -> Array:
    """A sample of the values, with the lowest and highest twentieth pulled in to the rest.

    Its statistics are those of the bulk of an image, whatever hot pixels or bright debris it has.
    """
    rng = np.random.default_rng(0)  # A regular stride could fall in step with regular fibres.
    flat = values.ravel()
    sample = flat if flat.size <= _SAMPLE else flat[rng.integers(flat.size, size=_SAMPLE)]
    return sample.clip(*np.quantile(sample, [0.05, 0.95]))


def contrast(values: Array) -> float:
    """The standard deviation of the bulk, but not so far below the whole that float32 fails."""
    whole, bulk = spread(values), spread(winsorised(values))
    if whole and not bulk:  # Scattered photons: the bulk is all zeros.
        bulk = float(np.abs(values - values.mean(dtype=np.float64)).mean())
    return max(bulk, whole / 100)


def robust_span(planes: Array) -> float:
    """The range of the smoothed channels, but for a thousandth at each end."""
    smooth = ndimage.gaussian_filter(planes, (0, 1.25, 1.25), radius=(0, 2, 2))
    return float(np.ptp(np.quantile(smooth, [0.001, 0.999])))


def standardised(image: Array) -> Array:
    """The plane as float32 with mean 0 and, unless it is flat, standard deviation 1."""
    if not np.isfinite(image).any():
        return np.zeros(image.shape, np.float32)
    image = fill_missing(image)
    centred = image - image.dtype.type(image.mean(dtype=np.float64))
    return (centred / (spread(image) or np.inf)).astype(np.float32, copy=False)


def wrap_angle(degrees: float) -> float:
    """The same line's angle in (−90, 90]."""
    return degrees if -90 < degrees <= 90 else 90 - (90 - degrees) % 180


def median_by_weight(weights: Array) -> int:
    """The place of the one at which, from the lightest up, half of their sum is reached."""
    order = np.argsort(weights, kind="stable")
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
