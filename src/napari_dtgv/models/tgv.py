"""Directional total generalised variation: (3) of di Serafino, Landi and Viola (2021).

    DTGV²(u) = min over w of  β‖∇̃u − w‖₂,₁ + (1 − β)‖Ẽw‖₂,₁

∇̃ = (D₁, D₂) holds the difference along the angle θ, and a times the difference across it.
Ẽw = (D₁w₁, (D₂w₁ + D₁w₂)/√2, D₂w₂) has the norm of the paper's four components. TGV² is θ = 0,
a = 1. ADMM splits on z = ∇̃u − w and z = Ẽw, as in (7).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_dtgv.imaging.checks import Array
from napari_dtgv.models import Iterate
from napari_dtgv.models.data_term import DataTerm
from napari_dtgv.models.frame import Frame
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.admm import Split, State, admm, relax, settle, target
from napari_dtgv.solvers.compiled import Scalar, inlined, kernel
from napari_dtgv.solvers.fourier import Fourier, difference_symbol
from napari_dtgv.solvers.threads import for_bands

ROOT_HALF = np.float32(math.sqrt(0.5))


def iterates(image: Array, settings: Settings) -> Iterator[Iterate]:
    frame = Frame(image, settings)
    problem = Tgv(DataTerm(frame, settings), settings)
    return frame.iterates(problem.u, problem.data.floor, admm(problem))


class Stencil(NamedTuple):
    """D₁ = h1·D_H + v1·D_V and D₂ = h2·D_H + v2·D_V, where D_V looks `down` rows on."""

    h1: np.float32
    v1: np.float32
    h2: np.float32
    v2: np.float32
    down: int
    periodic: bool

    @classmethod
    def of(cls, angle: float, cross_weight: float, periodic: bool) -> "Stencil":
        # Forward differences favour one diagonal. Mirroring them for a negative angle makes the
        # result independent of how the specimen lay.
        cos, sin = math.cos(math.radians(angle)), abs(math.sin(math.radians(angle)))
        h1, v1, h2, v2 = np.array([cos, -sin, cross_weight * sin, cross_weight * cos], np.float32)
        return cls(h1, v1, h2, v2, -1 if angle < 0 else 1, periodic)


class Tgv:
    def __init__(self, data: DataTerm, settings: Settings) -> None:
        assert settings.balance is not None
        self.data = data
        self._balance = settings.balance
        self._shape = shape = data.frame.shape
        self._stencil = Stencil.of(
            settings.angle or 0, settings.cross_weight or 1, data.frame.periodic
        )
        self._fourier = Fourier(4 if data.blurred else 3, shape)  # u, w₁, w₂ and Au
        self._symbols = difference_symbol(shape[0], self._stencil.down), difference_symbol(shape[1])
        self.first = Split(free_differences(data.frame.start[None], self._stencil), 0.7)
        self.second = Split(np.zeros((3, *shape), np.float32), 3.0, gain=1)
        self.splits = [*data.splits, self.first, self.second]
        self.u = self._fourier.fields[0]
        self._au = self._fourier.fields[3 if data.blurred else 0]

    @property
    def _penalties(self) -> tuple[np.float32, np.float32]:
        return np.float32(self.first.penalty), np.float32(self.second.penalty)

    def solve(self) -> None:
        self._fourier.forward(self._write_targets)
        transfer = self.data.frame.transfer
        for_bands(
            _solve, self._shape, self._fourier.spectra,
            np.empty((0, 0), np.complex64) if transfer is None else transfer,
            *self._symbols, self._stencil, *self.data.penalties, *self._penalties,
        )  # fmt: skip
        self._fourier.inverse()

    def update(self) -> None:
        for_bands(self._update, self._shape)

    def _write_targets(self, first: int, stop: int) -> None:
        self.data.write_targets(first, stop, self.u, self._au)
        states = self.first.state, self.second.state
        _adjoints(first, stop, self._fourier.fields, self._stencil, *states, *self._penalties)

    def _update(self, first: int, stop: int) -> None:
        self.data.update(first, stop, self.u, self._au)
        _update(
            first, stop, self._fourier.fields, self._stencil, self.first.state, self.second.state,
            np.float32(self._balance / self.first.penalty),
            np.float32((1 - self._balance) / self.second.penalty),
        )  # fmt: skip


@inlined
def following(j: int) -> np.uint64:
    """j + 1, unsigned: numba tests a signed index for wrapping, and the loop is not vectorised."""
    return np.uint64(j + 1)


@inlined
def gradient(fields: Array, k: int, i: int, s: Stencil, out: Array) -> None:
    """Row i of (D₁f, D₂f) for the field f = fields[k]."""
    below, last = (i + s.down) % fields.shape[1], fields.shape[2] - 1
    for j in range(last):
        out[0, j] = fields[k, i, following(j)]
    out[0, last] = fields[k, i, 0]
    for j in range(last + 1):
        horizontal = out[0, j] - fields[k, i, j]
        vertical = fields[k, below, j] - fields[k, i, j]
        out[0, j] = s.h1 * horizontal + s.v1 * vertical
        out[1, j] = s.h2 * horizontal + s.v2 * vertical


@inlined
def add_gradient_adjoint(
    state: State,
    k1: int,
    c1: float,
    k2: int,
    c2: float,
    i: int,
    s: Stencil,
    line: Array,
    out: Array,
) -> None:
    """Add row i of D₁ᵀ(c1·t[k1]) + D₂ᵀ(c2·t[k2]) to `out`, where t is a split's target."""
    above, columns = (i - s.down) % state[0].shape[1], len(out)
    for j in range(columns):
        t1, t2 = c1 * target(state, k1, i, j), c2 * target(state, k2, i, j)
        line[following(j)] = s.h1 * t1 + s.h2 * t2
        out[j] -= s.v1 * t1 + s.v2 * t2
    line[0] = line[columns]
    for j in range(columns):
        t1, t2 = c1 * target(state, k1, above, j), c2 * target(state, k2, above, j)
        out[j] += s.v1 * t1 + s.v2 * t2 + line[j] - line[following(j)]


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
def penalised_columns(i: int, rows: int, columns: int, s: Stencil) -> int:
    """With open borders, a difference that wraps round the grid costs nothing."""
    if s.periodic:
        return columns
    return columns - 1 if 0 <= i + s.down < rows else 0


@kernel
def free_differences(start: Array, s: Stencil) -> Array:
    """∇̃ of the first guess where it costs nothing, and 0 elsewhere.

    Starting from 0 there too would smooth across the wrap, and let in light from the far side.
    """
    _, rows, columns = start.shape
    z, hx = np.zeros((2, rows, columns), np.float32), np.empty((2, columns), np.float32)
    for i in range(rows):
        gradient(start, 0, i, s, hx)
        for j in range(penalised_columns(i, rows, columns, s), columns):
            z[0, i, j], z[1, i, j] = hx[0, j], hx[1, j]
    return z


@kernel
def _update(
    first: int, stop: int, fields: Array, s: Stencil, order1: State, order2: State,
    threshold1: float, threshold2: float,
) -> None:  # fmt: skip
    _, rows, columns = fields.shape
    hx, point = np.empty((3, columns), np.float32), np.empty((3, columns), np.float32)
    point1, dw2, factor = point[:2], np.empty((2, columns), np.float32), np.empty_like(hx[0])
    for i in range(first, stop):
        penalised = penalised_columns(i, rows, columns, s)

        gradient(fields, 0, i, s, hx)
        for k in range(2):
            for j in range(columns):
                hx[k, j] -= fields[1 + k, i, j]
        relax(order1, i, hx, point1)
        shrink(point1, threshold1, penalised, factor)
        settle(order1, i, hx, point1)

        gradient(fields, 1, i, s, hx)
        gradient(fields, 2, i, s, dw2)
        for j in range(columns):
            hx[1, j] = ROOT_HALF * (hx[1, j] + dw2[0, j])
            hx[2, j] = dw2[1, j]
        relax(order2, i, hx, point)
        shrink(point, threshold2, penalised, factor)
        settle(order2, i, hx, point)


@kernel
def _adjoints(
    first: int, stop: int, fields: Array, s: Stencil, order1: State, order2: State,
    rho1: float, rho2: float,
) -> None:  # fmt: skip
    """The regulariser's share of the right-hand side of (17)."""
    columns = fields.shape[2]
    line = np.empty(columns + 1, np.float32)
    for i in range(first, stop):
        for k in range(2):
            for j in range(columns):
                fields[1 + k, i, j] = -rho1 * target(order1, k, i, j)
        add_gradient_adjoint(order1, 0, rho1, 1, rho1, i, s, line, fields[0, i])
        add_gradient_adjoint(order2, 0, rho2, 1, ROOT_HALF * rho2, i, s, line, fields[1, i])
        add_gradient_adjoint(order2, 1, ROOT_HALF * rho2, 2, rho2, i, s, line, fields[2, i])


@inlined
def power(value: Scalar) -> Scalar:
    return value.real**2 + value.imag**2


@inlined
def times(factor: Scalar, value: Scalar) -> Scalar:
    return np.complex64(complex(factor * value.real, factor * value.imag))


@kernel
def _solve(
    first: int, stop: int, x: Array, transfer: Array, vertical: Array, horizontal: Array,
    s: Stencil, rho_u: float, rho_au: float, rho1: float, rho2: float,
) -> None:  # fmt: skip
    """Solve the 3 × 3 system (19) of each frequency, in place.

    With d = (D₁, D₂), ẼᴴẼ = (|d|²I + ddᴴ)/2. So w's block has the eigenvectors d and d⊥, and the
    system has a closed form that needs no stored inverse.
    """
    one, half = np.float32(1), np.float32(0.5)
    columns = x.shape[2]
    diagonal, norm = np.full(columns, rho_u, np.float32), np.empty(columns, np.float32)
    d, dot = np.empty((2, columns), np.complex64), np.empty(columns, np.complex64)
    # Short loops, since one that writes to several planes of x at once is not vectorised.
    for i in range(first, stop):
        if transfer.size:
            for j in range(columns):
                diagonal[j] = rho_u + rho_au * power(transfer[i, j])
                x[0, i, j] += transfer[i, j].conjugate() * x[3, i, j]
        norm[:], dot[:] = 0, 0
        for k, (h, v) in enumerate(((s.h1, s.v1), (s.h2, s.v2))):
            down = times(v, vertical[i])
            for j in range(columns):
                d[k, j] = times(h, horizontal[j]) + down
                norm[j] += power(d[k, j])
            for j in range(columns):
                dot[j] += d[k, j].conjugate() * x[1 + k, i, j]
        for j in range(columns):
            n, along = norm[j], one / (rho1 + rho2 * norm[j])
            schur = diagonal[j] + rho1 * rho2 * n * n * along
            u = times(one / schur, x[0, i, j] + times(rho1 * along, dot[j]))
            x[0, i, j] = u
            dot[j] = times(rho1, u) - times(half * rho2 * along, dot[j] + times(rho1 * n, u))
        for k in range(2):
            for j in range(columns):
                across = one / (rho1 + half * rho2 * norm[j])
                x[1 + k, i, j] = times(across, x[1 + k, i, j] + d[k, j] * dot[j])
        if transfer.size:
            for j in range(columns):
                x[3, i, j] = transfer[i, j] * x[0, i, j]
