"""Structure tensor total variation: (14) of Demircan-Tureyen and Kamasak (2021), with p = 1.

    Σᵢ ‖(K∇u)[i]‖_nuclear,    (Kg)[i] = [√w(i, j) · Λ[j]R[j] g_c[j]]  over neighbours j, channels c

R turns to pixel j's direction and Λ = diag(α⁺, α⁻[j]); both are the identity without directions.
The neighbours are adjacent for STV and ADSTV, and similar for NLSTV and NLADSTV.

The paper's system for u has no direct solve. Splitting twice, g = ∇u and Z = Kg, makes every
step exact: u is a Fourier solve, and KᵀK is diagonal in each pixel's own axes. With Z eliminated,

    y  = projection of y + σK(2g − g⁻) on the unit ball of the spectral norm
    g⁺ = (ρ + σKᵀK)⁻¹ (ρv + σKᵀKg − Kᵀy)
"""

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.direction.neighbours import adjacent, similar
from napari_dtgv.models.problem import Problem
from napari_dtgv.models.splitting import GradientSplitting
from napari_dtgv.operators.differences import Stencil, apply
from napari_dtgv.solvers.admm import State, relax, settle
from napari_dtgv.solvers.compiled import Scalar, allocating_kernel, inlined
from napari_dtgv.solvers.threads import for_bands


class Stv(GradientSplitting):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, gain=1.5)
        grid, own = self.grid, problem.parameters
        for split in self.splits:
            split.relaxation = 1  # Z is eliminated, so it could not be relaxed with the others.
        if "neighbours" in own:
            sizes = own["patch_size"], own["search_size"], own["neighbours"]
            around = similar(grid.start, *sizes, own["span"] / grid.unit)
        else:
            around = adjacent(grid.shape, grid.periodic)
        self.places, self.roots, self._reach = around.places, np.sqrt(around.weight), around.reach
        uses = np.bincount(around.places.ravel(), around.weight.ravel(), self.u[0].size)
        self._uses = uses.reshape(grid.shape).astype(np.float32)
        self._mean_square = float(np.mean(self._uses * self.field[2] * self.field[3]))
        self.first.penalty *= self._mean_square**0.5
        # Pixel first, since each pixel gathers all the channels of its neighbours.
        self.y = np.zeros((*self.places.shape, 2 * len(self.u)), np.float32)
        self.extrapolated = np.zeros((self.u[0].size, 2 * len(self.u)), np.float32)

    def _orient(self, geometry: Geometry) -> tuple[Stencil, Array]:
        """Return the stencil, and cos, sin, α⁺ and α⁻ of each pixel by equation (18), for rows that
        run down.
        """
        problem, ones = self.problem, np.ones(self.problem.geometry.shape, np.float32)
        along = 1 / problem.parameters.get("cross_weight", 1)
        theta = np.radians(ones * problem.angle)
        across = ones + (along - 1) * (1 - problem.coherence)
        field = np.stack([np.cos(theta), -np.sin(theta), along * ones, across], dtype=np.float32)
        field = self.grid.extended(field, "edge")
        if not self.grid.periodic:  # A difference that wraps round the grid costs nothing.
            field[2:, -1], field[2:, :, -1] = 0, 0
        return Stencil.of(geometry), field

    @property
    def _sigma(self) -> np.float32:
        return np.float32(2 * self.first.penalty / self._mean_square)

    def update(self) -> None:
        arrays = self.y, self.places, self.roots, self.extrapolated
        for_bands(ascend, self.grid.shape, *arrays, self._sigma)
        super().update()

    def _update_rows(self, first: int, stop: int) -> None:
        pull = scatter(first, stop, self.y, self.places, self.roots, self._reach)
        _update(
            first, stop, self.u, self.gradient, self.stencil, self.first.state, self.field,
            self._uses, pull, np.float32(self.first.penalty), self._sigma, self.extrapolated,
        )  # fmt: skip


def nuclear_norm(matrix: Array) -> float:
    """Return the sum of a matrix's singular values.

    Its prox is what `spectral_projector` leaves.
    """
    return float(np.linalg.svd(matrix, compute_uv=False).sum())


@inlined
def spectral_projector(xx: Scalar, xy: Scalar, yy: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Return the symmetric P for which PY has no singular value above 1, given the product YYᵀ."""
    one, half = np.float32(1), np.float32(0.5)
    mean, skew = half * (xx + yy), half * (xx - yy)
    radius = np.sqrt(skew * skew + xy * xy)
    large, small = one / np.sqrt(max(mean + radius, one)), one / np.sqrt(max(mean - radius, one))
    middle, slope = half * (large + small), half * (large - small) / max(radius, np.float32(1e-20))
    return middle + slope * skew, slope * xy, middle - slope * skew


@allocating_kernel
def ascend(
    first: int, stop: int, y: Array, places: Array, roots: Array, values: Array, sigma: float
) -> None:
    """Set y to the projection of y + σ · (the neighbours' weighted `values`)."""
    _, columns, count, depth = y.shape
    for i in range(first, stop):
        for j in range(columns):
            xx = xy = yy = np.float32(0)
            for n in range(count):
                source, step = np.uint32(places[i, j, n]), sigma * roots[i, j, n]
                for c in range(depth // 2):
                    k, m = np.uint32(2 * c), np.uint32(2 * c + 1)
                    a = y[i, j, n, k] = y[i, j, n, k] + step * values[source, k]
                    b = y[i, j, n, m] = y[i, j, n, m] + step * values[source, m]
                    xx, xy, yy = xx + a * a, xy + a * b, yy + b * b
            pxx, pxy, pyy = spectral_projector(xx, xy, yy)
            for n in range(count):
                for c in range(depth // 2):
                    k, m = np.uint32(2 * c), np.uint32(2 * c + 1)
                    a, b = y[i, j, n, k], y[i, j, n, m]
                    y[i, j, n, k], y[i, j, n, m] = pxx * a + pxy * b, pxy * a + pyy * b


@allocating_kernel
def scatter(first: int, stop: int, y: Array, places: Array, roots: Array, reach: int) -> Array:
    """Apply the adjoint of the gathering in `ascend`, on these rows only, so that no two bands
    write to one pixel.
    """
    rows, columns, count, depth = y.shape
    sums = np.zeros(((stop - first) * columns, depth), np.float32)
    for i in range(rows):  # In this order for every band, so that the rounding is the same too.
        if (i - first + reach) % rows >= stop - first + 2 * reach:
            continue
        for j in range(columns):
            for n in range(count):
                place = places[i, j, n] - first * columns
                if 0 <= place < len(sums):
                    for k in range(depth):
                        sums[np.uint32(place), k] += roots[i, j, n] * y[i, j, n, k]
    return sums


@allocating_kernel
def _update(
    first: int, stop: int, u: Array, table: Array, s: Stencil, state: State, field: Array,
    uses: Array, pull: Array, rho: float, sigma: float, extrapolated: Array,
) -> None:  # fmt: skip
    """Update these rows of g, and write ΛR(2g⁺ − g) for the next ascent."""
    channels, _, columns = u.shape
    g = state[1]
    hx, point = np.empty((2 * channels, columns), np.float32), np.empty_like(g[0])
    for i in range(first, stop):
        apply(table, u, s.neighbours, i, hx)
        relax(state, i, hx, point)
        for j in range(columns):
            cos, sin, along, across = field[0, i, j], field[1, i, j], field[2, i, j], field[3, i, j]
            ease1 = np.float32(1) / (rho + sigma * uses[i, j] * along * along)
            ease2 = np.float32(1) / (rho + sigma * uses[i, j] * across * across)
            here, in_band = i * columns + j, (i - first) * columns + j
            for k in range(0, 2 * channels, 2):
                gx, gy = g[i, k, j], g[i, k + 1, j]
                dx, dy = point[k, j] - gx, point[k + 1, j] - gy
                step1 = ease1 * (rho * (cos * dx + sin * dy) - along * pull[in_band, k])
                step2 = ease2 * (rho * (cos * dy - sin * dx) - across * pull[in_band, k + 1])
                point[k, j] = gx + cos * step1 - sin * step2
                point[k + 1, j] = gy + sin * step1 + cos * step2
                extrapolated[here, k] = along * (cos * gx + sin * gy + step1 + step1)
                extrapolated[here, k + 1] = across * (cos * gy - sin * gx + step2 + step2)
        settle(state, i, hx, point)
