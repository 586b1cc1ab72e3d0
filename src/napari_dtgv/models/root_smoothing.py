"""The smoothing of RL-DTV: one step of steepest descent on each of its three penalties.

Each penalty is w · Σ φ(Dv), with φ(x) = √(x² + ε²). A step on it is stable if ε ≥ w · ‖D‖², so ε is
just that. The steps need no memory from one iteration to the next, and share one scratch field.

The grid wraps round along z and y. Its first and last columns lie in the padding, and are not
smoothed, so that each kernel's inner loop is a plain run along a row.
"""

import math

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.compiled import Scalar, inlined, kernel
from napari_dtgv.solvers.threads import for_bands

# The weight on the Laplacian, relative to that on the gradient. The gradient's alone leaves steps
# in smooth fibres, and the Laplacian's alone leaves spikes. The `volumes` benchmark chose the mix.
_CURVATURE_WEIGHT = 1.25
# The weight on the gradient grows by this share with each multiple of the mean of v. Without that,
# bright fibres break up into spikes of several times their height.
_BRIGHTENING = 0.5
# A curvature above the mean of v divided by this number is penalised by its square. Without that,
# noise grows single voxels to as much as the height of the brightest fibres. With it they stay
# under 0.4 of that, and no mean of the `volumes` benchmark moves by 0.1 dB. At 2, thin fibres dim.
_STIFFNESS = 0.8
# A larger weight on the gradient is shared among several rounds, since its ε would otherwise pass
# the noise of v, which is ½, and the smoothing would stop growing. The rounds have a limit.
_WEIGHT_PER_ROUND, _MOST_ROUNDS = 0.04, 8
# A step may be 4/3 as long under momentum as ε = w · ‖D‖² allows. The Laplacian needs that room.
_CURVATURE_ROUNDING = 0.75
_HALF, _TWO = np.float32(0.5), np.float32(2)


class Smoother:
    def __init__(
        self, weight: float, scales: Array, mean_root: float, seen: Array, data: Array,
        scratch: Array,
    ) -> None:  # fmt: skip
        """`weight` is w on the gradient, and `scales` multiply the differences along z, y and x.

        `seen` is the share of each voxel's light that falls into the stack, and `data` is NaN
        outside the stack.
        """
        self._brightening, self._seen, self._data = np.float32(_BRIGHTENING / mean_root), seen, data
        self._rounds = min(math.ceil(weight / _WEIGHT_PER_ROUND), _MOST_ROUNDS)
        self._weight, self._scratch = weight / self._rounds, scratch
        self._stiffness = _STIFFNESS * self._weight / mean_root
        self._scales = np.asarray(scales, np.float32)
        self._tangents: Array | None = None
        self._along = 0.0

    def follow(self, tangents: Array, factor: float) -> None:
        """Smooth along these directions too, with `factor` times the weight on the gradient.

        They are (3, planes, rows, columns): one for every two rows, or one row for the whole grid.
        """
        tangents *= self._scales[:, None, None, None]
        self._tangents, self._along = tangents, factor * self._weight

    def smooth(self, field: Array, into: Array) -> None:
        """Write the smoothed field into another array. The field itself is overwritten."""
        flux, squares = self._scratch, self._scales**2
        rows, norm = (math.prod(field.shape[:-1]), field.shape[-1]), 4 * float(squares.sum())
        on_slope = _pair(self._weight, norm)
        on_curvature = _pair(_CURVATURE_WEIGHT * self._weight, _CURVATURE_ROUNDING * norm**2)
        stiffness = np.float32(min(self._stiffness, 1 / norm**2))  # More would be unstable.
        for done in range(self._rounds):
            if done:
                field[:] = into
            local = self._brightening, self._seen, self._data
            for_bands(_diffusivity, rows, field, squares, *on_slope, *local, flux)
            for_bands(_diffuse, rows, field, flux, squares, into)
            for_bands(_curvature_flux, rows, into, squares, *on_curvature, stiffness, flux)
            for_bands(_flatten, rows, flux, squares, into)
            if self._tangents is not None:
                on_fibres = _pair(self._along, float(squares.sum()))
                for_bands(_flux_along, rows, into, self._tangents, *on_fibres, flux)
                for_bands(_flow_along, rows, flux, self._tangents, into)


def _pair(weight: float, squared_norm: float) -> tuple[np.float32, np.float32]:
    """Return w and ε² of one penalty, given ‖D‖²."""
    return np.float32(weight), np.float32(max((weight * squared_norm) ** 2, 1e-20))


@inlined
def _place(field: Array, number: int) -> tuple[int, int, int, int, int, int]:
    """Return the plane and the row of a numbered row, each with the one before and after it."""
    planes, rows, _ = field.shape
    k, i = number // rows, number % rows
    return k, (k - 1) % planes, (k + 1) % planes, i, (i - 1) % rows, (i + 1) % rows


@inlined
def _laplacian(field: Array, place: Scalar, j: int, squares: Scalar) -> Scalar:
    k, k0, k1, i, i0, i1 = place
    twice = _TWO * field[k, i, j + 1]
    return (
        squares[0] * (field[k0, i, j + 1] + field[k1, i, j + 1] - twice)
        + squares[1] * (field[k, i0, j + 1] + field[k, i1, j + 1] - twice)
        + (field[k, i, j] + field[k, i, j + 2] - twice)
    )


@inlined
def _tangent_row(tangents: Array, axis: int, plane: int, row: int) -> Array:
    return tangents[axis, plane % tangents.shape[1], row // 2 % tangents.shape[2]]


@kernel
def _diffusivity(
    first: int, stop: int, v: Array, squares: Array, weight: float, rounding: float,
    brightening: float, seen: Array, data: Array, out: Array,
) -> None:  # fmt: skip
    """Write w / φ(|∇v|), with forward differences.

    The step on the data is longer where less of a voxel's light is `seen`, and so is this one. But
    not in the padding, where fibres must be free to go on, or their light piles up at the border.
    """
    along_z, along_y = squares[0], squares[1]
    for number in range(first, stop):
        k, _, k1, i, _, i1 = _place(v, number)
        for j in range(v.shape[2] - 1):
            own = v[k, i, j]
            slope = along_z * (v[k1, i, j] - own) ** 2 + along_y * (v[k, i1, j] - own) ** 2
            slope += (v[k, i, j + 1] - own) ** 2
            factor = np.float32(1) + brightening * abs(own)
            factor /= np.float32(1) if np.isnan(data[k, i, j]) else seen[k, i, j]
            out[k, i, j] = factor * weight / np.sqrt(slope + factor * factor * rounding)


@kernel
def _diffuse(first: int, stop: int, v: Array, g: Array, squares: Array, out: Array) -> None:
    """Write v + div(g ∇v)."""
    along_z, along_y = squares[0], squares[1]
    for number in range(first, stop):
        k, k0, k1, i, i0, i1 = _place(v, number)
        out[k, i, 0], out[k, i, -1] = v[k, i, 0], v[k, i, -1]
        for j in range(v.shape[2] - 2):
            own, here = v[k, i, j + 1], g[k, i, j + 1]
            z = here * (v[k1, i, j + 1] - own) + g[k0, i, j + 1] * (v[k0, i, j + 1] - own)
            y = here * (v[k, i1, j + 1] - own) + g[k, i0, j + 1] * (v[k, i0, j + 1] - own)
            x = here * (v[k, i, j + 2] - own) + g[k, i, j] * (v[k, i, j] - own)
            out[k, i, j + 1] = own + along_z * z + along_y * y + x


@kernel
def _curvature_flux(
    first: int, stop: int, v: Array, squares: Array, weight: float, rounding: float,
    stiffness: float, out: Array,
) -> None:  # fmt: skip
    """Write w · φ′(Δv), or `stiffness` · Δv where that is larger."""
    factors = squares[0], squares[1]
    for number in range(first, stop):
        place = _place(v, number)
        row = out[place[0], place[3]]
        row[0] = row[-1] = 0
        for j in range(v.shape[2] - 2):
            curvature = _laplacian(v, place, j, factors)
            own = weight / np.sqrt(curvature * curvature + rounding)
            row[j + 1] = max(own, stiffness) * curvature


@kernel
def _flatten(first: int, stop: int, flux: Array, squares: Array, v: Array) -> None:
    """Take the Laplacian of the flux from v."""
    factors = squares[0], squares[1]
    for number in range(first, stop):
        place = _place(v, number)
        row = v[place[0], place[3]]
        for j in range(v.shape[2] - 2):
            row[j + 1] -= _laplacian(flux, place, j, factors)


@kernel
def _flux_along(
    first: int, stop: int, v: Array, tangents: Array, weight: float, rounding: float, out: Array
) -> None:
    """Write w · φ′(t · ∇v), with central differences, which favour no side of a fibre."""
    for number in range(first, stop):
        k, k0, k1, i, i0, i1 = _place(v, number)
        tz, ty = _tangent_row(tangents, 0, k, i), _tangent_row(tangents, 1, k, i)
        tx = _tangent_row(tangents, 2, k, i)
        out[k, i, 0] = out[k, i, -1] = 0
        for j in range(v.shape[2] - 2):
            slope = _HALF * (
                tz[j + 1] * (v[k1, i, j + 1] - v[k0, i, j + 1])
                + ty[j + 1] * (v[k, i1, j + 1] - v[k, i0, j + 1])
                + tx[j + 1] * (v[k, i, j + 2] - v[k, i, j])
            )
            out[k, i, j + 1] = weight * slope / np.sqrt(slope * slope + rounding)


@kernel
def _flow_along(first: int, stop: int, flux: Array, tangents: Array, v: Array) -> None:
    """Add div(flux · t) to v."""
    for number in range(first, stop):
        k, k0, k1, i, i0, i1 = _place(v, number)
        tz0, tz1 = _tangent_row(tangents, 0, k0, i), _tangent_row(tangents, 0, k1, i)
        ty0, ty1 = _tangent_row(tangents, 1, k, i0), _tangent_row(tangents, 1, k, i1)
        tx = _tangent_row(tangents, 2, k, i)
        for j in range(v.shape[2] - 2):
            z = tz1[j + 1] * flux[k1, i, j + 1] - tz0[j + 1] * flux[k0, i, j + 1]
            y = ty1[j + 1] * flux[k, i1, j + 1] - ty0[j + 1] * flux[k, i0, j + 1]
            x = tx[j + 2] * flux[k, i, j + 2] - tx[j] * flux[k, i, j]
            v[k, i, j + 1] += _HALF * (z + y + x)
