"""The part of the objective that every model shares: the fit to the data, and the bound.

    λ · KL(Au + γ + s, b + s)   with u ≥ −s,      or      λ/2 · ‖Au + γ − b‖²

With a PSF these are two constraints, z = Au and z = u. Without one they are the same constraint,
which saves two transforms an iteration. A saturated pixel only says "at least this bright", so its
term is 0 where Au is above it.

KL smooths in proportion to the noise's variance, though its standard deviation would be the better
measure. A pedestal h makes it 2λ · KL(… + h, … + h), which follows the latter near the level h.
"""

import math

import numpy as np
from scipy import ndimage, special

from napari_dtgv.core.by_dimension import BLURRED_DATA_PENALTY
from napari_dtgv.core.checks import Array
from napari_dtgv.models.grid import Grid, as_rows
from napari_dtgv.models.problem import DataTerm
from napari_dtgv.solvers.admm import Split, State, relax, settle, target
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.compiled import Scalar, inlined, kernel

# ADMM's penalties on the data and on the bound start at these multiples of the data term's
# curvature, and adapt by their gains within their limits. They set only the speed of convergence,
# which the `speed` benchmark measures.
_FIT_PENALTY, _FIT_GAIN, _FIT_LIMITS = 0.4, 0.5, (1e-3, 0.5)
_BOUND_PENALTY, _BOUND_GAIN, _BOUND_LIMITS = 0.006, 2, (1e-3, 1e3)
_LEAST_LEVEL = 1e-3  # In the grid's units. KL's curvature is infinite at a level of 0.
# The ceiling is lowered by this share, so that rounding cannot take a saturated pixel under it.
_CEILING_SLACK = 1e-5
_DEBT_BOX = 15  # Pixels in a box of this side pay for raising one that lies below −s.


class DataSplits:
    """The data term and the bound of one channel, as ADMM's splits in the grid's units."""

    def __init__(self, grid: Grid, channel: int, term: DataTerm, zeros: Zeros = np.zeros) -> None:
        origin, background = grid.origins[channel], term.background
        fidelity = 2 * term.fidelity if term.pedestal else term.fidelity
        shift = term.shift + term.pedestal
        data = grid.data[channel] - np.float32((background - term.start_offset) / grid.unit)
        self._floor = np.float32((term.lower_bound - origin) / grid.unit)
        self._shift = np.float32((shift + origin + background) / grid.unit)
        self._ceiling = np.float32(np.inf)
        if term.ceiling is not None:
            ceiling = (term.ceiling - origin - background) / grid.unit
            self._ceiling = np.float32(ceiling - _CEILING_SLACK * abs(ceiling))
        _raise_to(data, -self._shift)
        (self._data,) = as_rows(data[None])
        # KL and the regularisers grow in proportion to the image, and the square with its square.
        self._weight = fidelity * grid.unit if math.isinf(shift) else fidelity
        level = max(origin + term.start_offset + shift, _LEAST_LEVEL * grid.unit) / grid.unit
        curvature = self._weight if math.isinf(shift) else self._weight / level  # At the mean.

        self.blurred = grid.blurred
        limits = _FIT_LIMITS[0] * curvature, _FIT_LIMITS[1] * curvature
        if self.blurred:
            curvature *= BLURRED_DATA_PENALTY[len(grid.shape)]
        expected = _one_component(grid.expected_data(channel))
        self.fit = Split(expected, _FIT_PENALTY * curvature, _FIT_GAIN, limits, zeros)
        self.bound = None
        if self.blurred and math.isfinite(term.lower_bound):
            start = _one_component(grid.start[channel].copy())
            self.bound = Split(start, _BOUND_PENALTY * curvature, _BOUND_GAIN, _BOUND_LIMITS, zeros)
        self.splits = [self.fit] if self.bound is None else [self.fit, self.bound]

    @property
    def penalties(self) -> tuple[np.float32, np.float32]:
        """The penalties on u and on Au."""
        if not self.blurred:
            return np.float32(self.fit.penalty), np.float32(0)
        return np.float32(self.bound.penalty if self.bound else 0), np.float32(self.fit.penalty)

    def write_targets(self, first: int, stop: int, u: Array, au: Array) -> None:
        """Write ρ(z − μ) of the constraints on u and on Au into those two fields."""
        if self.bound:
            _targets(first, stop, self.bound.state, np.float32(self.bound.penalty), u)
        elif self.blurred:
            u[first:stop] = 0
        _targets(first, stop, self.fit.state, np.float32(self.fit.penalty), au)

    def update(self, first: int, stop: int, u: Array, au: Array) -> None:
        step = np.float32(self._weight / self.fit.penalty)
        floor = np.float32(-np.inf) if self.blurred else self._floor
        point, limits = np.empty((1, u.shape[1]), np.float32), (self._shift, floor, self._ceiling)
        _update(first, stop, self.fit.state, au, self._data, step, *limits, point)
        if self.bound:
            limits = self._shift, self._floor, self._ceiling
            _update(first, stop, self.bound.state, u, self._data, np.float32(0), *limits, point)


def _one_component(field: Array) -> Array:
    return field.reshape(-1, 1, field.shape[-1])


def _raise_to(data: Array, floor: Scalar) -> None:
    """Raise the pixels that read noise took below −s, where KL has no meaning, in place.

    Their neighbours are lowered to pay for it, or the background would come out too bright.
    """
    if not (data < floor - 1e-4).any():
        return
    above = np.nan_to_num(data - floor)
    owed, held = (
        ndimage.uniform_filter(np.maximum(part, 0), _DEBT_BOX) for part in (-above, above)
    )
    data[:] = floor + np.maximum(data - floor, 0) * np.maximum(1 - owed / np.maximum(held, 1e-9), 0)


def kl(z: Array, data: Array) -> Array:
    """Return KL(z, b) = z − b + b · ln(b/z) for each pixel."""
    return z - data + special.xlogy(data, data / z)


@inlined
def kl_root(point: Scalar, data: Scalar, step: Scalar, shift: Scalar) -> Scalar:
    """Minimise step · KL(z + shift, data + shift) + ½(z − point)², by the larger root of (33).

    It is solved for z − data, in whichever form does not cancel, so a large shift costs no digits.
    """
    counts = max(data + shift, np.float32(0))
    data = max(data, -shift)
    excess = point - data
    linear = counts + step - excess
    root = np.sqrt((counts - step + excess) ** 2 + np.float32(4) * step * counts)
    if linear > 0:
        return data + np.float32(2) * excess * counts / (root + linear)
    return data + np.float32(0.5) * (root - linear)


@inlined
def fit_prox(point: Scalar, data: Scalar, step: Scalar, shift: Scalar, ceiling: Scalar) -> Scalar:
    """Apply the data term's prox to one pixel. A missing or rightly saturated one is kept."""
    if shift == np.inf:
        fitted = (point + step * data) / (np.float32(1) + step)
    else:
        fitted = kl_root(point, data, step, shift)
    return point if np.isnan(data) | (min(point, data) >= ceiling) else fitted


@kernel
def _update(
    first: int, stop: int, state: State, field: Array, data: Array, step: float, shift: float,
    floor: float, ceiling: float, point: Array,
) -> None:  # fmt: skip
    """Update these rows of the data's split. With a `step` of 0 it applies only the bound."""
    columns = field.shape[1]
    for i in range(first, stop):
        hx = field[i : i + 1]
        relax(state, i, hx, point)
        for j in range(columns if step else 0):
            point[0, j] = fit_prox(point[0, j], data[i, j], step, shift, ceiling)
        for j in range(columns):
            point[0, j] = max(point[0, j], floor)
        settle(state, i, hx, point)


@kernel
def _targets(first: int, stop: int, state: State, penalty: float, field: Array) -> None:
    for i in range(first, stop):
        for j in range(field.shape[1]):
            field[i, j] = penalty * target(state, 0, i, j)
