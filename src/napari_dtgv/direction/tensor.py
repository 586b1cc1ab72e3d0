"""The structure tensor: the direction in which each pixel's neighbourhood changes least."""

import math
from functools import partial

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.operators.smoothing import gaussian
from napari_dtgv.solvers.threads import each_of

_SMOOTHING, _WINDOW = 1.0, 5.0  # The σ of the derivatives, and of the sum of their products.
_PLAINLY_ALONG = 0.15  # A plane runs along an angle if less than this share of its change does.

LEAST_PRESENCE = 0.1
"""Below this presence a pixel is so near the fill that its derivative takes in missing ones."""


def tensor_field(
    image: Array, floor: Array | None = None, mode: str = "reflect", presence: Array | None = None
) -> tuple[Array, Array]:
    """Return the angle, and the coherence (λ⁺ − λ⁻)/(λ⁺ + λ⁻), of a standardised plane.

    Where the squared gradient does not rise above the local mean of `floor`, coherence fades.
    Given the `presence` of data, a pixel at the edge of the fill takes the direction further in.
    """
    products = gradient_products(*gradients(image, _SMOOTHING, mode))
    if presence is not None:
        counted = presence > LEAST_PRESENCE
        products, floor = products * counted, None if floor is None else floor * counted
    summed = partial(gaussian, sigma=_WINDOW, mode=mode)
    sums = each_of(summed, [*products] if floor is None else [*products, floor], image.size)
    angle, larger, smaller = eigen(np.stack(sums[:3]))
    return angle, (larger - smaller) / (larger + smaller + sum(sums[3:]) + 1e-10)


def runs_along(plane: Array, angle: float) -> bool:
    """Tell by a quick look, which noise may defeat, whether the plane plainly runs at about this
    angle.
    """
    rows, columns = (side // 3 * 3 for side in plane.shape)
    binned = np.sum([plane[i:rows:3, j:columns:3] for i, j in np.ndindex(3, 3)], 0, float)
    falling, rising = binned[1:, 1:] - binned[:-1, :-1], binned[:-1, 1:] - binned[1:, :-1]
    theta = math.radians(angle - 90 / 2)  # The two differences run along the diagonals.
    along = rising * math.cos(theta) - falling * math.sin(theta)
    return bool(np.nansum(along**2) < _PLAINLY_ALONG * np.nansum(falling**2 + rising**2))


def gradients(image: Array, smoothing: float, mode: str = "reflect") -> tuple[Array, Array]:
    """Return the derivatives of the smoothed plane, rightwards and upwards."""
    right = gaussian(image, smoothing, orders=(0, 1), mode=mode)
    return right, -gaussian(image, smoothing, orders=(1, 0), mode=mode)


def gradient_products(right: Array, up: Array) -> Array:
    return np.stack([right * right, right * up, up * up])


def eigen(tensor: Array) -> tuple[Array, Array, Array]:
    """Return the angle in (−90, 90] of the smaller eigenvalue's vector, and then λ⁺ and λ⁻."""
    xx, xy, yy = tensor
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    angle = np.degrees(np.arctan2(-2 * xy, yy - xx)) / 2
    angle[angle <= -90] = 90
    return angle, mean + radius, np.maximum(mean - radius, 0)
