"""The prox of overlapping group sparsity, by majorisation: Algorithm 1 of Jon et al. (2021)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.compiled import allocating_kernel, inlined
from napari_dtgv.solvers.threads import for_bands


def group_norm(plane: Array, size: int) -> float:
    """Return φ(v) = Σ over the pixels of ‖the size × size group of v there‖₂."""
    padded = np.pad(plane**2, ((size - 1) // 2, size // 2))
    return float(np.sqrt(sliding_window_view(padded, (size, size)).sum(axis=(2, 3))).sum())


def group_shrink(
    point: Array, threshold: float, size: int, penalised: Array, out: Array, work: Array,
    rounds: int = 5,
) -> None:  # fmt: skip
    """Write into `out` the prox of threshold · φ at each component of `point`, approximately.

    `point` is laid out as in a `Split`. The result is 0 past the `penalised` columns of each row.
    """
    for_bands(_counted, out.shape, point, penalised, out)
    for _ in range(rounds):
        for_bands(_inverse_norms, out.shape, out, size, work)
        for_bands(_majorised, out.shape, point, work, size, np.float32(threshold), penalised, out)


@inlined
def box_sum(
    field: Array, i: int, before: int, size: int, square: bool, line: Array, out: Array
) -> None:
    """Write row i of the sums over boxes of size × size that start `before` pixels up and to the
    left.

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


@allocating_kernel
def _counted(first: int, stop: int, point: Array, penalised: Array, out: Array) -> None:
    count, _, columns = out.shape
    for k in range(count):
        for i in range(first, stop):
            for j in range(columns):
                out[k, i, j] = point[i, k, j] if j < penalised[i] else np.float32(0)


@allocating_kernel
def _inverse_norms(first: int, stop: int, estimate: Array, size: int, out: Array) -> None:
    line = np.empty(estimate.shape[2] + size, np.float32)
    for k in range(len(estimate)):
        for i in range(first, stop):
            row = out[k, i]
            box_sum(estimate[k], i, (size - 1) // 2, size, True, line, row)
            for j in range(len(row)):
                row[j] = np.float32(1) / np.sqrt(row[j] + np.float32(1e-20))


@allocating_kernel
def _majorised(
    first: int, stop: int, point: Array, inverse_norms: Array, size: int, threshold: float,
    penalised: Array, out: Array,
) -> None:  # fmt: skip
    """Apply equation (15). Its sum is over the groups that hold a pixel, so its box is mirrored."""
    count, _, columns = out.shape
    line, sums = np.empty(columns + size, np.float32), np.empty(columns, np.float32)
    for k in range(count):
        for i in range(first, stop):
            box_sum(inverse_norms[k], i, size // 2, size, False, line, sums)
            for j in range(penalised[i]):
                out[k, i, j] = point[i, k, j] / (np.float32(1) + threshold * sums[j])
