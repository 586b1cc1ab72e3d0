"""The structure tensor: the direction in which each pixel's neighbourhood changes least."""

import numpy as np
from scipy import ndimage

from napari_dtgv.imaging.checks import Array

_SMOOTHING, _WINDOW = 1.0, 5.0  # The σ of the derivatives, and of the sum of their products.


def tensor_field(
    image: Array, floor: Array | None = None, mode: str = "reflect"
) -> tuple[Array, Array]:
    """The angle, and the coherence (λ⁺ − λ⁻)/(λ⁺ + λ⁻), of a standardised plane.

    Where the squared gradient does not rise above the local mean of `floor`, coherence fades.
    """
    products = gradient_products(*gradients(image, _SMOOTHING, mode))
    angle, larger, smaller = eigen(
        ndimage.gaussian_filter(products, (0, _WINDOW, _WINDOW), mode=mode)
    )
    doubt = 0 if floor is None else ndimage.gaussian_filter(floor, _WINDOW, mode=mode)
    return angle, (larger - smaller) / (larger + smaller + doubt + 1e-10)


def gradients(image: Array, smoothing: float, mode: str = "reflect") -> tuple[Array, Array]:
    """The derivatives of the smoothed plane, rightwards and upwards."""
    right = ndimage.gaussian_filter(image, smoothing, order=(0, 1), mode=mode)
    return right, -ndimage.gaussian_filter(image, smoothing, order=(1, 0), mode=mode)


def gradient_products(right: Array, up: Array) -> Array:
    return np.stack([right * right, right * up, up * up])


def eigen(tensor: Array) -> tuple[Array, Array, Array]:
    """The angle in (−90, 90] of the smaller eigenvalue's vector, then λ⁺ and λ⁻."""
    xx, xy, yy = tensor
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    angle = np.degrees(np.arctan2(-2 * xy, yy - xx)) / 2
    angle[angle <= -90] = 90
    return angle, mean + radius, np.maximum(mean - radius, 0)
