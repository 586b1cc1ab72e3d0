"""Operators that are sums of differences, and their adjoints, a row at a time.

Such an operator is a table of weights, (components, fields, 4): of each field, a component takes
so much of D_H, of D_V, of D_Z and of the field itself. The planes of a volume lie one below the
other, so a neighbour in y or in z is another row.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.solvers.admm import State, target
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.compiled import inlined, kernel

ITSELF = 3
"""The place in a table of the weight on the field itself."""


class Stencil(NamedTuple):
    weights: Array
    """The weights of D₁, D₂ and in a volume D₃, as (components, 4)."""
    neighbours: Array
    """The row that each difference looks at, and the row that looks at this one, as (rows, 2, 4).
    """
    penalised: Array
    """How many columns of each row count.

    With open borders, a difference that wraps round costs nothing.
    """
    down: int
    deeper: int
    """The number of planes that D_Z looks on, as `down` is the number of rows that D_V does."""

    @classmethod
    def of(
        cls, grid: Geometry, angle: float = 0, cross_weight: float = 1, down: int = 0,
        deeper: int = 1,
    ) -> "Stencil":  # fmt: skip
        """Make the stencil whose D₁ runs along the angle, in steps of one column.

        By default its differences are D_H, D_V and D_Z.
        """
        *depth, height, width = grid.spacing or [1] * len(grid.shape)
        # Forward differences favour one diagonal. Mirroring them for a negative angle makes the
        # result independent of how the specimen lay.
        down = down or (-1 if angle < 0 else 1)
        cos, sin = math.cos(math.radians(angle)), abs(math.sin(math.radians(angle)))
        y, z, a = width / height, sum(width / each for each in depth), cross_weight
        weights = [[cos, -sin * y, 0, 0], [a * sin, a * cos * y, 0, 0], [0, 0, a * z, 0]]

        rows = np.arange(math.prod(grid.shape[:-1])).reshape(-1, grid.shape[-2])
        neighbours = [
            [rows, np.roll(rows, sense * down, 1), np.roll(rows, sense * deeper, 0), rows]
            for sense in (-1, 1)
        ]
        penalised = np.full(rows.shape, grid.shape[-1] - (not grid.periodic))
        if not grid.periodic:
            penalised[:, -1 if down > 0 else 0] = 0
            if len(grid.shape) == 3:
                penalised[-1 if deeper > 0 else 0] = 0
        by_row = np.reshape(neighbours, (2, 4, -1)).transpose(2, 0, 1).astype(np.uint32, "C")
        own = np.array(weights[: len(grid.shape)], np.float32)
        return cls(own, by_row, penalised.ravel(), down, deeper)

    def gradient(self, channels: int = 1) -> Array:
        """Return the table of ∇̃, for one channel after another."""
        table = np.einsum("cf,kd->ckfd", np.eye(channels, dtype=np.float32), self.weights)
        return table.reshape(-1, channels, 4).copy()

    def symbols(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the eigenvalues of each Dₖ on a periodic grid, as the sum of two parts: one for
        the rows of `Fourier.spectra`, and one for its columns.

        Each has the components first.
        """
        steps, parts = (self.deeper, self.down, 1)[-len(shape) :], []
        for axis, (step, length) in enumerate(zip(steps, shape, strict=True), 1 - len(shape)):
            frequencies = np.fft.fftfreq(length) if axis else np.fft.rfftfreq(length)
            waves = np.expm1(2j * np.pi * step * frequencies)
            parts.append(np.outer(self.weights[:, -axis], waves).astype(np.complex64))
        of_rows, *rest = parts
        of_columns = rest[0][..., None] + rest[1][:, None] if rest[1:] else rest[0]
        return of_rows, of_columns.reshape(len(of_rows), -1)

    @property
    def largest_square(self) -> float:
        """A bound on the squared norm of the gradient."""
        return 4 * float(np.sum(np.abs(self.weights).sum(axis=1) ** 2))


@inlined
def following(j: int) -> np.uint64:
    """Return j + 1 unsigned. numba tests a signed index for wrapping, and does not vectorise such a
    loop.
    """
    return np.uint64(j + 1)


@inlined
def apply(table: Array, fields: Array, neighbours: Array, i: int, out: Array) -> None:
    """Apply an operator's table to the fields, and write row i of each component into `out`."""
    columns = fields.shape[2]
    for k in range(table.shape[0]):
        for j in range(columns):
            out[k, j] = 0
        for f in range(table.shape[1]):
            for along in range(4):
                weight = table[k, f, along]
                if weight == 0:
                    continue
                row, own, right = neighbours[i, 0, along], np.float32(along != ITSELF), along == 0
                for j in range(columns - right):
                    there = fields[f, row, np.uint64(j + right)]
                    out[k, j] += weight * (there - own * fields[f, i, j])
                if right:
                    out[k, -1] += weight * (fields[f, i, 0] - fields[f, i, -1])


@kernel
def add_adjoint(
    first: int, stop: int, table: Array, fields: Array, neighbours: Array, state: State
) -> None:
    """Add the adjoint of a split's target to these rows of the fields."""
    columns = fields.shape[2]
    for i in range(first, stop):
        for k, f, along in np.ndindex(table.shape):
            weight = table[k, f, along]
            if weight != 0:
                row, own, left = neighbours[i, 1, along], np.float32(along != ITSELF), along == 0
                for j in range(columns - left):
                    here = np.uint64(j + left)
                    there = target(state, k, row, np.uint64(j))
                    fields[f, i, here] += weight * (there - own * target(state, k, i, here))
                if left:
                    wrapped = target(state, k, row, np.uint64(columns - 1))
                    fields[f, i, 0] += weight * (wrapped - target(state, k, i, np.uint64(0)))


def free_differences(start: Array, stencil: Stencil, zeros: Zeros = np.zeros) -> Array:
    """Return the gradient of each channel of the first guess where it costs nothing, and 0
    elsewhere, as a `Split` holds it.

    Starting from 0 there too would smooth across the wrap, and let in light from the far side.
    """
    (channels, rows, columns), weights = start.shape, stencil.weights
    z = zeros((rows, channels * len(weights), columns), np.float32)
    i, j = np.nonzero(np.arange(columns) >= stencil.penalised[:, None])
    _, below, behind, _ = stencil.neighbours[i, 0].T
    there = np.stack([start[:, i, (j + 1) % columns], start[:, below, j], start[:, behind, j]])
    found = np.einsum("kd,dcn->nck", weights[:, :ITSELF], there - start[:, i, j])
    z[i, :, j] = found.reshape(-1, z.shape[1])
    return z
