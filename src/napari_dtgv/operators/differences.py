"""Directional differences of a field and their adjoints, a row at a time.

The planes of a volume lie one below the other, so a neighbour in y or in z is another row.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.solvers.admm import State, target
from napari_dtgv.solvers.compiled import inlined, kernel


class Stencil(NamedTuple):
    """D₁ = h1·D_H + v1·D_V and D₂ = h2·D_H + v2·D_V, where D_V looks `down` rows on.

    A volume has D₃ = z·D_Z too, where D_Z looks `deeper` planes on.
    """

    h1: np.float32
    v1: np.float32
    h2: np.float32
    v2: np.float32
    z: np.float32
    down: int
    deeper: int
    rows: int
    """Of one plane."""
    components: int
    periodic: bool

    @classmethod
    def of(cls, grid: Geometry, angle: float = 0, cross_weight: float = 1) -> "Stencil":
        """D₁ runs along the angle, in steps of one column. By default they are D_H, D_V, D_Z."""
        *depth, height, width = grid.spacing or [1] * len(grid.shape)
        # Forward differences favour one diagonal. Mirroring them for a negative angle makes the
        # result independent of how the specimen lay.
        cos, sin = math.cos(math.radians(angle)), abs(math.sin(math.radians(angle)))
        y, z, a = width / height, sum(width / each for each in depth), cross_weight
        h1, v1, h2, v2, az = np.array([cos, -sin * y, a * sin, a * cos * y, a * z], np.float32)
        layout = -1 if angle < 0 else 1, 1, grid.shape[-2], len(grid.shape), grid.periodic
        return cls(h1, v1, h2, v2, az, *layout)

    def symbols(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The eigenvalues of each Dₖ on a periodic grid, as the sum of two parts: one that is
        (components, rows), and one that is (components, columns)."""
        planes = math.prod(shape[:-2])
        deep, vertical, horizontal = (
            np.expm1(2j * np.pi * step * np.fft.fftfreq(length)).astype(np.complex64)
            for step, length in zip((self.deeper, self.down, 1), (planes, *shape[-2:]), strict=True)
        )
        vertical, deep = np.tile(vertical, planes), np.repeat(deep, self.rows)
        of_rows = [self.v1 * vertical, self.v2 * vertical, self.z * deep]
        of_columns = [self.h1 * horizontal, self.h2 * horizontal, 0 * horizontal]
        return np.stack(of_rows[: self.components]), np.stack(of_columns[: self.components])

    @property
    def largest_square(self) -> float:
        """A bound on the squared norm of the gradient."""
        rows = abs(self.h1) + abs(self.v1), abs(self.h2) + abs(self.v2), self.z
        return 4 * float(sum(each**2 for each in rows))


@inlined
def following(j: int) -> np.uint64:
    """j + 1, unsigned: numba tests a signed index for wrapping, and the loop is not vectorised."""
    return np.uint64(j + 1)


@inlined
def row_after(i: int, step: int, s: Stencil) -> int:
    """So many rows on, within the same plane."""
    return i - i % s.rows + (i + step) % s.rows


@inlined
def gradient(fields: Array, k: int, i: int, s: Stencil, out: Array) -> None:
    """Row i of (D₁f, D₂f, …) for the field f = fields[k]."""
    below, last = row_after(i, s.down, s), fields.shape[2] - 1
    for j in range(last):
        out[0, j] = fields[k, i, following(j)]
    out[0, last] = fields[k, i, 0]
    for j in range(last + 1):
        horizontal = out[0, j] - fields[k, i, j]
        vertical = fields[k, below, j] - fields[k, i, j]
        out[0, j] = s.h1 * horizontal + s.v1 * vertical
        out[1, j] = s.h2 * horizontal + s.v2 * vertical
    if s.components == 3:
        behind = (i + s.deeper * s.rows) % fields.shape[1]
        for j in range(last + 1):
            out[2, j] = s.z * (fields[k, behind, j] - fields[k, i, j])


@inlined
def add_gradient_adjoint(
    state: State, k1: int, c1: float, k2: int, c2: float, i: int, s: Stencil, line: Array,
    out: Array,
) -> None:  # fmt: skip
    """Add row i of D₁ᵀ(c1·t[k1]) + D₂ᵀ(c2·t[k2]) to `out`, where t is a split's target."""
    above, columns = row_after(i, -s.down, s), len(out)
    h1, h2, v1, v2 = c1 * s.h1, c2 * s.h2, c1 * s.v1, c2 * s.v2
    for j in range(columns):
        t1, t2 = target(state, k1, i, j), target(state, k2, i, j)
        line[following(j)] = h1 * t1 + h2 * t2
        out[j] += v1 * (target(state, k1, above, j) - t1) + v2 * (target(state, k2, above, j) - t2)
    line[0] = line[columns]
    for j in range(columns):
        out[j] += line[j] - line[following(j)]


@inlined
def add_depth_adjoint(state: State, k: int, c: float, i: int, s: Stencil, out: Array) -> None:
    """Add row i of D₃ᵀ(c·t[k]) to `out`."""
    before, z = (i - s.deeper * s.rows) % state[0].shape[1], c * s.z
    for j in range(len(out)):
        out[j] += z * (target(state, k, before, j) - target(state, k, i, j))


@inlined
def penalised_columns(i: int, rows: int, columns: int, s: Stencil) -> int:
    """With open borders, a difference that wraps round the grid costs nothing."""
    if s.periodic:
        return columns
    if s.components == 3 and not 0 <= i + s.deeper * s.rows < rows:
        return 0
    return columns - 1 if 0 <= i % s.rows + s.down < s.rows else 0


@kernel
def free_differences(start: Array, s: Stencil) -> Array:
    """The gradient of each channel of the first guess where it costs nothing, and 0 elsewhere.

    Starting from 0 there too would smooth across the wrap, and let in light from the far side.
    """
    (channels, rows, columns), n = start.shape, s.components
    z, hx = np.zeros((n * channels, rows, columns), np.float32), np.empty((n, columns), np.float32)
    for c in range(channels):
        for i in range(rows):
            gradient(start, c, i, s, hx)
            for j in range(penalised_columns(i, rows, columns, s), columns):
                for k in range(n):
                    z[n * c + k, i, j] = hx[k, j]
    return z


@kernel
def add_first_order_adjoint(
    first: int, stop: int, u: Array, s: Stencil, state: State, rho: float
) -> None:
    """Add ρ times the gradient's adjoint of a split's target to each channel of u."""
    line = np.empty(u.shape[2] + 1, np.float32)
    for c in range(u.shape[0]):
        for i in range(first, stop):
            k = s.components * c
            add_gradient_adjoint(state, k, rho, k + 1, rho, i, s, line, u[c, i])
            if s.components == 3:
                add_depth_adjoint(state, k + 2, rho, i, s, u[c, i])
