"""The proxes of the norms that TV and TGV sum over the pixels, a row at a time."""

import math

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.compiled import Scalar, inlined

ROOT_HALF = np.float32(math.sqrt(0.5))

_NEWTON_STEPS = 6  # Enough for float32 down to a cross weight of 0.1.


def norm(point: Array, angle: float = 0, cross_weight: float = 1) -> Array:
    """‖WRp‖₂ of each column p, as in `shrink_oriented`. Without a direction it is ‖p‖₂."""
    turned = np.array(point, np.float32)
    field = np.tile(np.array([[[math.cos(angle)]], [[math.sin(angle)]]], "f4"), turned.shape[1])
    _rotate(turned, turned.shape[1], field, 0, np.float32(1))
    return np.linalg.norm(turned * cross_weight ** np.arange(len(turned))[:, None], axis=0)


@inlined
def shrink(point: Array, threshold: float, columns: int, factor: Array) -> None:
    """The prox (34) of threshold · ‖·‖₂, on each of the first `columns` columns of `point`."""
    factor[:] = 0
    for k in range(point.shape[0]):
        for j in range(columns):
            factor[j] += point[k, j] ** 2
    for j in range(columns):
        factor[j] = np.float32(1) - threshold / max(np.sqrt(factor[j]), threshold)
    for k in range(point.shape[0]):
        for j in range(columns):
            point[k, j] *= factor[j]


@inlined
def shrink_oriented(
    point: Array, threshold: Scalar, columns: int, field: Array, i: int, work: Array
) -> None:
    """The prox of threshold · ‖WR·‖₂, where R turns to each pixel's direction.

    `field` holds cos, sin and a. W is (1, a) for a vector and (1, a, a²) for a symmetric tensor.
    By Moreau's identity the prox is what a projection on an ellipsoid leaves: component k is
    scaled by s/(s + wₖ²), where s ≥ 0 solves Σ (wₖpₖ/(s + wₖ²))² = threshold².
    """
    one, tiny = np.float32(1), np.float32(1e-30)
    count, squares = point.shape[0], work[3:]
    _rotate(point, columns, field, i, one)
    for j in range(columns):
        squares[0, j], work[1, j] = one, point[0, j] ** 2
    for k in range(1, count):
        for j in range(columns):
            squares[k, j] = squares[k - 1, j] * field[2, i, j] ** 2
            work[1, j] += squares[k, j] * point[k, j] ** 2
    # Newton's method on the reciprocal of the norm, which is nearly linear, rises from this bound.
    for j in range(columns):
        work[0, j] = max(np.sqrt(work[1, j]) / threshold - one, np.float32(0))
    for _ in range(_NEWTON_STEPS):
        work[1:3] = tiny
        for k in range(count):
            for j in range(columns):
                inverse = one / (work[0, j] + squares[k, j])
                term = squares[k, j] * (point[k, j] * inverse) ** 2
                work[1, j] += term
                work[2, j] += term * inverse
        for j in range(columns):
            step = (np.sqrt(work[1, j]) / threshold - one) * (work[1, j] / work[2, j])
            work[0, j] = max(work[0, j] + step, np.float32(0))
    for k in range(count):
        for j in range(columns):
            point[k, j] *= work[0, j] / (work[0, j] + squares[k, j])
    _rotate(point, columns, field, i, -one)


@inlined
def _rotate(point: Array, columns: int, field: Array, i: int, sense: Scalar) -> None:
    """Turn vectors, or tensors stored as (xx, √2·xy, yy), to the pixel's own axes or back."""
    if point.shape[0] == 2:
        for j in range(columns):
            cos, sin, x, y = field[0, i, j], sense * field[1, i, j], point[0, j], point[1, j]
            point[0, j], point[1, j] = cos * x + sin * y, cos * y - sin * x
        return
    for j in range(columns):
        cos, sin = field[0, i, j], sense * field[1, i, j]
        cos2, sin2 = cos * cos - sin * sin, (cos + cos) * sin
        trace, x = point[0, j] + point[2, j], ROOT_HALF * (point[0, j] - point[2, j])
        turned = ROOT_HALF * (cos2 * x + sin2 * point[1, j])
        point[1, j] = cos2 * point[1, j] - sin2 * x
        point[0, j] = np.float32(0.5) * trace + turned
        point[2, j] = np.float32(0.5) * trace - turned


@inlined
def shrink_row(
    point: Array, threshold: Scalar, columns: int, field: Array | None, i: int, work: Array
) -> None:
    """Either prox. Without a `field`, numba does not even compile the first."""
    if field is not None:
        shrink_oriented(point, threshold, columns, field, i, work)
    else:
        shrink(point, threshold, columns, work[0])


@inlined
def workspace(columns: int) -> Array:
    return np.empty((6, columns), np.float32)
