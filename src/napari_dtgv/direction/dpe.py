"""Directional parameter estimation: §3.2 of Demircan-Tureyen and Kamasak (2021)."""

import math

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import noise_residual, standardised
from napari_dtgv.direction.neighbours import similar
from napari_dtgv.direction.tensor import eigen, gradient_products
from napari_dtgv.operators.convolution import Convolution, filtered

_SECTOR = 15  # Degrees between the main orientations.
_SIGMA, _ANISOTROPY = 0.75, 4  # σ and ψ of the anisotropic Gaussian kernels (17).
# The first tensor is summed under a Gaussian of this σ, cut at this radius. The second is summed
# over this many of the most similar patches of this side, within a window of this side.
_TENSOR_SIGMA, _TENSOR_RADIUS = 1.5, 4
_PATCHES, _PATCH_SIDE, _SEARCH_SIDE = 13, 5, 11
_SEGMENT_RADIUS = 2  # A sector's mask is closed with a line that reaches this far either way.
_MEDIAN_OF_NORMAL = 0.6745  # The median absolute value of noise whose standard deviation is 1.
_LEAST_NOISE = 1e-4  # The Wiener filter allows for at least this variance, so that it stays stable.


def dpe_field(image: Array, psf: Array | None) -> tuple[Array, Array]:
    """Return the angle θ and the linearity c of a plane."""
    image = standardised(image)
    if psf is not None:
        image = standardised(_wiener(image, psf))
    tensor = ndimage.gaussian_filter(
        _products(image), _TENSOR_SIGMA, radius=_TENSOR_RADIUS, axes=(1, 2)
    )
    first_angle, first_linearity = _angle_and_linearity(tensor)
    smooth, smooth_linearity = _smoothed_along(np.stack([image, first_linearity]), first_angle)

    places, weight, _ = similar(smooth[None], _PATCH_SIDE, _SEARCH_SIDE, _PATCHES)
    tensor = np.stack(
        [np.sum(part.ravel()[places] * weight, axis=-1) for part in _products(smooth)]
    )
    angle, linearity = _angle_and_linearity(tensor)
    return angle, np.clip((smooth_linearity + linearity) / 2, 0, 1)


def _products(image: Array) -> Array:
    return gradient_products(ndimage.sobel(image, 1), -ndimage.sobel(image, 0))


def _angle_and_linearity(tensor: Array) -> tuple[Array, Array]:
    angle, larger, smaller = eigen(tensor)
    return angle, (larger - smaller) / (larger + 1e-8)


def _smoothed_along(planes: Array, angle: Array) -> Array:
    """Filter each pixel by the kernels of the sectors whose masks hold it (§3.2.2 and §3.2.3)."""
    reach = math.ceil(3 * _SIGMA * _ANISOTROPY)
    padded = np.pad(planes, [(0, 0), (reach, reach), (reach, reach)], mode="symmetric")
    grid = tuple(scipy.fft.next_fast_len(side, real=True) for side in padded.shape[1:])
    spectra = scipy.fft.rfft2(padded, grid)
    sector = np.rint(angle / _SECTOR).astype(int) % (180 // _SECTOR)
    total, votes = np.zeros_like(planes), np.zeros_like(angle)
    for number in range(180 // _SECTOR):
        along, across = _turned_axes(reach, number * _SECTOR)
        gaussian = np.exp(
            -((along / _ANISOTROPY) ** 2 + (across * _ANISOTROPY) ** 2) / 2 / _SIGMA**2
        )
        transfer = Convolution(gaussian / gaussian.sum(), grid).transfer
        smooth = scipy.fft.irfft2(spectra * transfer, grid)
        along, across = _turned_axes(_SEGMENT_RADIUS, number * _SECTOR)
        segment = (np.abs(across) <= 0.5) & (np.abs(along) <= _SEGMENT_RADIUS + 0.5)
        mask = _closed(_closed(sector == number, segment), np.ones((3, 3), bool))
        total += mask * smooth[:, reach:, reach:][:, : angle.shape[0], : angle.shape[1]]
        votes += mask
    return total / votes


def _turned_axes(reach: int, degrees: float) -> tuple[Array, Array]:
    """Return how far each pixel of a square lies from its middle, along and across the angle."""
    down, right = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return right * cos - down * sin, right * sin + down * cos


def _closed(mask: Array, element: Array) -> Array:
    """Close a mask without taking anything away at the border, so that every pixel stays in some
    mask.
    """
    return ndimage.binary_erosion(ndimage.binary_dilation(mask, element), element, border_value=1)


def _wiener(image: Array, psf: Array) -> Array:
    """Undo the blur, which would hide the gaps between parallel lines (§4.2).

    The image's variance is 1.
    """
    residual = noise_residual(image)
    noise = (np.median(np.abs(residual)) / _MEDIAN_OF_NORMAL) ** 2 if residual.size else 0
    mirrored = np.pad(image, [(0, side) for side in image.shape], mode="symmetric")
    transfer = Convolution(psf, mirrored.shape).transfer
    gain = transfer.conj() / (np.abs(transfer) ** 2 + np.float32(max(noise, _LEAST_NOISE)))
    return filtered(mirrored, gain)[: image.shape[0], : image.shape[1]]
