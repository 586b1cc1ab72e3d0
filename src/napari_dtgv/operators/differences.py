"""Directional differences of a field and their adjoints, a row at a time."""

import math
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.admm import State, target
from napari_dtgv.solvers.compiled import inlined, kernel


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

    @classmethod
    def plain(cls, periodic: bool, down: int = 1) -> "Stencil":
        """(D_H, D_V) themselves."""
        return cls.of(0, 1, periodic)._replace(down=down)

    @property
    def largest_square(self) -> float:
        """A bound on ‖(D₁, D₂)‖²."""
        return 4 * float((abs(self.h1) + abs(self.v1)) ** 2 + (abs(self.h2) + abs(self.v2)) ** 2)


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
    h1, h2, v1, v2 = c1 * s.h1, c2 * s.h2, c1 * s.v1, c2 * s.v2
    for j in range(columns):
        t1, t2 = target(state, k1, i, j), target(state, k2, i, j)
        line[following(j)] = h1 * t1 + h2 * t2
        out[j] += v1 * (target(state, k1, above, j) - t1) + v2 * (target(state, k2, above, j) - t2)
    line[0] = line[columns]
    for j in range(columns):
        out[j] += line[j] - line[following(j)]


@inlined
def penalised_columns(i: int, rows: int, columns: int, s: Stencil) -> int:
    """With open borders, a difference that wraps round the grid costs nothing."""
    if s.periodic:
        return columns
    return columns - 1 if 0 <= i + s.down < rows else 0


@kernel
def free_differences(start: Array, s: Stencil) -> Array:
    """(D₁, D₂) of each channel of the first guess where it costs nothing, and 0 elsewhere.

    Starting from 0 there too would smooth across the wrap, and let in light from the far side.
    """
    channels, rows, columns = start.shape
    z, hx = np.zeros((2 * channels, rows, columns), np.float32), np.empty((2, columns), np.float32)
    for c in range(channels):
        for i in range(rows):
            gradient(start, c, i, s, hx)
            for j in range(penalised_columns(i, rows, columns, s), columns):
                z[2 * c, i, j], z[2 * c + 1, i, j] = hx[0, j], hx[1, j]
    return z


@kernel
def add_first_order_adjoint(
    first: int, stop: int, u: Array, s: Stencil, state: State, rho: float
) -> None:
    """Add ρ(D₁, D₂)ᵀ of a split's target to each channel of u."""
    line = np.empty(u.shape[2] + 1, np.float32)
    for c in range(u.shape[0]):
        for i in range(first, stop):
            add_gradient_adjoint(state, 2 * c, rho, 2 * c + 1, rho, i, s, line, u[c, i])
