"""The proxes of the norms that TV and TGV sum over the pixels, a row at a time."""

import math

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.operators.differences import Stencil, apply
from napari_dtgv.solvers.admm import Split, State, relax, settle
from napari_dtgv.solvers.compiled import Scalar, inlined, kernel

ROOT_HALF = np.float32(math.sqrt(0.5))

# A vector takes so many steps, and a tensor one more. On random points over five decades, the prox
# is then within 1e-5 in the mean square, down to a cross weight of 0.06.
_NEWTON_STEPS = 4


def norm(point: Array, angle: float = 0, cross_weight: float = 1) -> Array:
    """Return ‖WRp‖₂ of each column p, as in `shrink_oriented`. Without a direction it is ‖p‖₂."""
    turned = np.array(point, np.float32)
    field = np.tile(np.array([[[math.cos(angle)]], [[math.sin(angle)]]], "f4"), turned.shape[1])
    _rotate(turned, turned.shape[1], field, 0, np.float32(1))
    return np.linalg.norm(turned * cross_weight ** np.arange(len(turned))[:, None], axis=0)


def update(
    first: int, stop: int, table: Array, fields: Array, stencil: Stencil, split: Split,
    weight: float, field: Array,
) -> None:  # fmt: skip
    """Update these rows of a split z = Hx under weight · Σ‖z‖₂, where the `table` is that of H.

    `field` is for `shrink_oriented` or `shrink_along`, and empty if there is no direction.
    """
    hx, point = np.empty((2, *split.z.shape[1:]), np.float32)
    _update(
        first, stop, table, fields, stencil.neighbours, stencil.penalised, split.state,
        np.float32(weight / split.penalty), field, hx, point, workspace(fields.shape[2]),
    )  # fmt: skip


def workspace(columns: int) -> Array:
    return np.empty((16, columns), np.float32)


@kernel
def _update(
    first: int, stop: int, table: Array, fields: Array, neighbours: Array, penalised: Array,
    state: State, threshold: float, field: Array, hx: Array, point: Array, work: Array,
) -> None:  # fmt: skip
    for i in range(first, stop):
        apply(table, fields, neighbours, i, hx)
        relax(state, i, hx, point)
        if not field.size:
            shrink(point, threshold, penalised[i], work[0])
        elif field.ndim == 4:
            shrink_along(point, threshold, penalised[i], field, i, work)
        else:
            shrink_oriented(point, threshold, penalised[i], field, i, work)
        settle(state, i, hx, point)


@inlined
def shrink(point: Array, threshold: float, columns: int, factor: Array) -> None:
    """Apply the prox (34) of threshold · ‖·‖₂ to each of the first `columns` columns of `point`."""
    for j in range(columns):
        factor[j] = 0
    for k in range(point.shape[0]):
        for j in range(columns):
            factor[j] += point[k, j] * point[k, j]
    for j in range(columns):
        factor[j] = np.float32(1) - threshold / max(np.sqrt(factor[j]), threshold)
    for k in range(point.shape[0]):
        for j in range(columns):
            point[k, j] *= factor[j]


@inlined
def shrink_oriented(
    point: Array, threshold: Scalar, columns: int, field: Array, i: int, work: Array
) -> None:
    """Apply the prox of threshold · ‖WR·‖₂, where R turns to each pixel's direction.

    `field` holds cos, sin and a. W is (1, a) for a vector and (1, a, a²) for a symmetric tensor.
    """
    for sense in range(1, -2, -2):  # There and back. One call of `_rotate` is compiled only once.
        _rotate(point, columns, field, i, np.float32(sense))
        if sense > 0:
            _factors(point, threshold, columns, field[2, i], work)
            for k in range(point.shape[0]):
                for j in range(columns):
                    point[k, j] *= work[3 + k, j]


@inlined
def _factors(point: Array, threshold: Scalar, columns: int, a: Array, work: Array) -> None:
    """Write into `work[3:6]` what the prox of threshold · ‖(p₀, a·p₁, a²·p₂)‖₂ scales each pₖ by.

    By Moreau's identity the prox is what a projection on an ellipsoid leaves: the factor is
    s/(s + wₖ²), where wₖ = aᵏ and s ≥ 0 solves Σ (wₖpₖ/(s + wₖ²))² = threshold².
    """
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-30)
    last, scale = point.shape[0] - 1, one / threshold
    third = np.float32(last - 1)  # A vector has no p₂.
    s, q0, q1, q2 = work[0], work[3], work[4], work[5]
    # Newton's method on the reciprocal of the norm, which is nearly linear, rises from a lower
    # bound. The last one, two or three terms of the sum each give one.
    for j in range(columns):
        p0, p1 = scale * point[0, j], scale * a[j] * point[1, j]
        p2 = third * scale * a[j] * a[j] * point[last, j]
        q0[j], q1[j], q2[j] = p0 * p0 + tiny, p1 * p1, p2 * p2
        w, across = a[j] * a[j], p1 * p1 + p2 * p2
        of_last_terms = max(np.sqrt(across) - w, abs(p2) - w * w)
        s[j] = max(np.sqrt(p0 * p0 + across) - one, of_last_terms, zero)
    for _ in range(_NEWTON_STEPS + last - 1):
        for j in range(columns):
            w, d = a[j] * a[j], s[j] + one
            ratio = d / ((s[j] + w) * (s[j] + w * w))  # One division serves both terms.
            e1, e2 = ratio * (s[j] + w * w), ratio * (s[j] + w)
            t1, t2 = q1[j] * e1 * e1, q2[j] * e2 * e2
            square = q0[j] + t1 + t2
            s[j] = max(s[j] + (np.sqrt(square) - d) * (square / (q0[j] + t1 * e1 + t2 * e2)), zero)
    for j in range(columns):
        w, own = a[j] * a[j], s[j]
        q0[j], q1[j], q2[j] = own / (own + one), own / (own + w), own / (own + w * w)


@inlined
def shrink_along(
    point: Array, threshold: Scalar, columns: int, field: Array, i: int, work: Array
) -> None:
    """Apply the prox of `shrink_oriented` in a volume.

    `field` holds the fibre's unit vector t, and a, by plane and row.

    No axes across t are needed. A vector p has the parts α = t·p and p − αt. A tensor M has
    α = tᵀMt, twice v = Mt − αt, and the rest. The prox scales each part as a whole.
    """
    plane, row = i // field.shape[2] % field.shape[1], i % field.shape[2]
    t, is_tensor = work[6:9], len(point) == 6
    v, alpha, lengths = work[9:12], work[12], work[13 : 15 + is_tensor]
    v[:], alpha[:], lengths[:] = 0, 0, 0
    for a in range(3):
        for j in range(columns):
            t[a, j] = field[a, plane, row, j]
    for a in range(3):
        if is_tensor:
            for b in range(3):
                k, share = _entry(a, b)
                for j in range(columns):
                    v[a, j] += share * point[k, j] * t[b, j]
        else:
            for j in range(columns):
                v[a, j] = point[a, j]
        for j in range(columns):
            alpha[j] += v[a, j] * t[a, j]
    for a in range(3):
        for j in range(columns):
            v[a, j] -= alpha[j] * t[a, j]
            lengths[1, j] += np.float32(1 + is_tensor) * v[a, j] ** 2
    for k in range(6 * is_tensor):
        for j in range(columns):
            lengths[2, j] += point[k, j] ** 2
    for j in range(columns * is_tensor):
        lengths[2, j] = np.sqrt(max(lengths[2, j] - lengths[1, j] - alpha[j] ** 2, np.float32(0)))
    for j in range(columns):
        lengths[0, j], lengths[1, j] = alpha[j], np.sqrt(lengths[1, j])
    _factors(lengths, threshold, columns, field[3, plane, row], work)
    along, across, rest = work[3], work[4], work[5]
    if not is_tensor:
        for a in range(3):
            for j in range(columns):
                point[a, j] = along[j] * alpha[j] * t[a, j] + across[j] * v[a, j]
        return
    for a in range(3):  # Then the result is rest · M + tvᵀ + vtᵀ.
        for j in range(columns):
            half = np.float32(0.5) * (along[j] - rest[j]) * alpha[j]
            v[a, j] = (across[j] - rest[j]) * v[a, j] + half * t[a, j]
    for a in range(3):
        for b in range(a + 1):
            k, share = _entry(a, b)
            for j in range(columns):
                added = (t[a, j] * v[b, j] + v[a, j] * t[b, j]) / share
                point[k, j] = rest[j] * point[k, j] + added


@inlined
def _entry(a: int, b: int) -> tuple[int, Scalar]:
    """Return the component that stores M[a, b], and the share of it that M[a, b] is."""
    return max(a, b) * (max(a, b) + 1) // 2 + min(a, b), np.float32(1) if a == b else ROOT_HALF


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
