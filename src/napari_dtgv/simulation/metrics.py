"""How close an image is to its truth. A pixel that is NaN in either is left out."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import metrics

from napari_dtgv.core.checks import Array, as_numbers, positive, size
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.stack import Stack

__all__ = ["isnr", "mssim", "psnr", "rmse"]

_WINDOW = 11  # The side of the Gaussian window, σ = 1.5, of Wang et al.


def rmse(image: ArrayLike, truth: ArrayLike) -> float:
    """Return the root of the mean squared error, in the image's units."""
    image, truth = _pair(image, truth)
    with np.errstate(invalid="ignore"):
        squares = np.square(image - truth, dtype=np.float64)
    known = np.isfinite(squares)
    if not known.any():
        raise Refusal("bad_argument", "No pixel is finite in both the image and the truth.")
    return math.sqrt(np.mean(squares if known.all() else squares[known]))


def psnr(image: ArrayLike, truth: ArrayLike, peak: float | None = None) -> float:
    """Return the peak signal-to-noise ratio in dB.

    `peak` is by default the truth's maximum, measured from its minimum where that is negative.
    """
    return _decibels(_peak(truth, peak), rmse(image, truth))


def isnr(image: ArrayLike, truth: ArrayLike, observed: ArrayLike) -> float:
    """Return by how many dB `image` is closer to the truth than `observed` is."""
    return _decibels(rmse(observed, truth), rmse(image, truth))


def mssim(
    image: ArrayLike,
    truth: ArrayLike,
    peak: float | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """Return the mean structural similarity of Wang et al. (2004). `peak` is as in `psnr`."""
    peak = _peak(truth, peak)
    image, truth = (
        np.concatenate(Stack(each, channel_axis).whole()) for each in _pair(image, truth)
    )
    missing = ~(np.isfinite(image) & np.isfinite(truth))
    whole = ~ndimage.maximum_filter(missing, (1, _WINDOW, _WINDOW), mode="constant", cval=True)
    if not whole.any():
        raise Refusal(
            "bad_argument", f"MSSIM needs at least {_WINDOW} × {_WINDOW} pixels without a gap."
        )
    _, similarity = metrics.structural_similarity(
        *(np.where(missing, 0, each.astype(np.float64) / peak) for each in (image, truth)),
        data_range=1,
        channel_axis=0,
        gaussian_weights=True,
        use_sample_covariance=False,
        full=True,
    )
    return float(similarity[whole].mean())


def _pair(image: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    image, truth = as_numbers(image, "image"), as_numbers(truth, "truth")
    if image.shape != truth.shape:
        raise Refusal(
            "bad_argument",
            f"The truth ({size(truth.shape)}) must have the image's shape ({size(image.shape)}).",
        )
    return image, truth


def _peak(truth: ArrayLike, peak: float | None) -> float:
    if peak is not None:
        return positive(peak, "peak")
    values = as_numbers(truth, "truth")
    known = np.isfinite(values)
    top = values.max(where=known, initial=0) - values.min(where=known, initial=0)
    return float(top) or 1.0


def _decibels(above: float, below: float) -> float:
    if above == below:
        return 0.0
    with np.errstate(divide="ignore"):
        return float(20 * (np.log10(above) - np.log10(below)))
