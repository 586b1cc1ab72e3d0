"""The prox of overlapping group sparsity, by majorisation: Algorithm 1 of Jon et al. (2021)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_dtgv.core.checks import Array
from napari_dtgv.operators.differences import Stencil, penalised_columns
from napari_dtgv.solvers.compiled import inlined, kernel
from napari_dtgv.solvers.threads import for_bands


def group_norm(plane: Array, size: int) -> float:
    """φ(v) = Σ over the pixels of ‖the size × size group of v there‖₂."""
    padded = np.pad(plane**2, ((size - 1) // 2, size // 2))
    return float(np.sqrt(sliding_window_view(padded, (size, size)).sum(axis=(2, 3))).sum())


def group_shrink(
    point: Array, threshold: float, size: int, s: Stencil, out: Array, work: Array, rounds: int = 5
) -> None:
    """out ≈ the prox of threshold · φ at each plane of `point`; 0 where no difference counts."""
    for_bands(_counted, point.shape, point, s, out)
    for _ in range(rounds):
        for_bands(_inverse_norms, point.shape, out, size, work)
        for_bands(_majorised, point.shape, point, work, size, np.float32(threshold), s, out)


@inlined
def box_sum(
    field: Array, i: int, before: int, size: int, square: bool, line: Array, out: Array
) -> None:
    """Row i of the size × size sum that starts `before` pixels up and left.

    A group ends at the edge of the grid, even a periodic one. Only so are the paper's tables met.
    """
    rows, columns = field.shape
    middle = line[before:]
    line[:], out[:] = 0, 0
    for k in range(max(i - before, 0), min(i - before + size, rows)):
        for j in range(columns):
            middle[j] += field[k, j] * field[k, j] if square else field[k, j]
    for right in range(size):
        shifted = line[right:]
        for j in range(columns):
            out[j] += shifted[j]


@kernel
def _counted(first: int, stop: int, point: Array, s: Stencil, out: Array) -> None:
    count, rows, columns = point.shape
    for k in range(count):
        for i in range(first, stop):
            penalised = penalised_columns(i, rows, columns, s)
            for j in range(columns):
                out[k, i, j] = point[k, i, j] if j < penalised else np.float32(0)


@kernel
def _inverse_norms(first: int, stop: int, estimate: Array, size: int, out: Array) -> None:
    line = np.empty(estimate.shape[2] + size, np.float32)
    for k in range(len(estimate)):
        for i in range(first, stop):
            row = out[k, i]
            box_sum(estimate[k], i, (size - 1) // 2, size, True, line, row)
            for j in range(len(row)):
                row[j] = np.float32(1) / np.sqrt(row[j] + np.float32(1e-20))


@kernel
def _majorised(
    first: int, stop: int, point: Array, inverse_norms: Array, size: int, threshold: float,
    s: Stencil, out: Array,
) -> None:  # fmt: skip
    """Equation (15). The sum is over the groups that hold a pixel, so its box is mirrored."""
    count, rows, columns = point.shape
    line, sums = np.empty(columns + size, np.float32), np.empty(columns, np.float32)
    for k in range(count):
        for i in range(first, stop):
            box_sum(inverse_norms[k], i, size // 2, size, False, line, sums)
            for j in range(penalised_columns(i, rows, columns, s)):
                out[k, i, j] = point[k, i, j] / (np.float32(1) + threshold * sums[j])
