"""The papers' objectives in CVXPY, from sparse matrices. They share no code with the engine."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
from scipy import ndimage, sparse

import napari_dtgv as nd


class Grid:
    """The unknown pixels. With open borders they reach past the image, as docs/models.md says."""

    def __init__(self, image, psf, boundary):
        self.periodic = boundary == "periodic"
        self.psf = np.ones((1, 1)) if psf is None else psf
        self.shape = tuple(
            n if self.periodic else scipy.fft.next_fast_len(n + 2 * (p // 2 + 3), real=True)
            for n, p in zip(image.shape, self.psf.shape, strict=True)
        )
        self.index = np.arange(np.prod(self.shape)).reshape(self.shape)
        top, left = (np.subtract(self.shape, image.shape)) // 2
        self.inside = self.index[top : top + image.shape[0], left : left + image.shape[1]].ravel()
        self.size = self.index.size

    def extended(self, plane):
        """A plane of the image's shape, with its edges repeated, flattened."""
        extra = np.subtract(self.shape, plane.shape)
        return np.pad(plane, [(n // 2, n - n // 2) for n in extra], mode="edge").ravel()

    def blur(self):
        points = np.eye(self.size).reshape(-1, *self.shape)
        columns = ndimage.convolve(points, self.psf[None], mode="wrap").reshape(self.size, -1)
        return sparse.csr_array(columns.T[self.inside])

    def shift(self, down, right):
        """The matrix of f[i + down, j + right]."""
        source = np.roll(self.index, (-down, -right), axis=(0, 1)).ravel()
        return sparse.eye_array(self.size, format="csr")[source]

    def differences(self, down=1):
        """D_H, D_V, and the pixels at which they count."""
        counted = self.index if self.periodic else self.index[::down][:-1, :-1]
        return (
            self.shift(0, 1) - self.shift(0, 0),
            self.shift(down, 0) - self.shift(0, 0),
            counted.ravel(),
        )


def data_term(grid, u, image, settings):
    """λ · data term, and the bound on u."""
    known = np.isfinite(image.ravel())
    observed = image.ravel()[known]
    predicted = grid.blur()[known] @ u + settings.background
    if settings.noise == "gaussian":
        return settings.fidelity / 2 * cp.sum_squares(predicted - observed), []
    camera = settings.camera
    s = 0 if settings.noise == "poisson" else camera.read_noise**2 / camera.gain - camera.offset
    return settings.fidelity * cp.sum(cp.kl_div(observed + s, predicted + s)), [u >= -s]


def mixed_norm(rows, counted):
    return cp.sum(cp.norm(cp.vstack([row[counted] for row in rows]), 2, axis=0))


def directional_differences(grid, settings):
    """D_θ and a·D_θ⊥ of one angle, and the pixels at which they count."""
    theta, a = np.radians(settings.angle or 0), settings.cross_weight or 1
    down = -1 if theta < 0 else 1
    right, vertical, counted = grid.differences(down)
    up = -down * vertical
    return (
        np.cos(theta) * right + np.sin(theta) * up,
        a * (np.cos(theta) * up - np.sin(theta) * right),
        counted,
    )


def dtv(grid, us, settings):
    along, across, counted = directional_differences(grid, settings)
    return mixed_norm([along @ us[0], across @ us[0]], counted)


def dtgv(grid, us, settings):
    """Equation (3) of di Serafino et al., with all four rows of Ẽ."""
    along, across, counted = directional_differences(grid, settings)
    w1, w2 = cp.Variable(grid.size), cp.Variable(grid.size)
    mixed = (across @ w1 + along @ w2) / 2
    first = mixed_norm([along @ us[0] - w1, across @ us[0] - w2], counted)
    second = mixed_norm([along @ w1, mixed, mixed, across @ w2], counted)
    return settings.balance * first + (1 - settings.balance) * second


def local_frames(grid, settings):
    """The unit vectors along and across the fibres, as (right, down) of each pixel."""
    theta = np.radians(grid.extended(np.asarray(settings.angle, float)))
    return (np.cos(theta), -np.sin(theta)), (np.sin(theta), np.cos(theta))


def local_dtgv(grid, us, settings):
    """M(∇u − w) and M(Ew)Mᵀ, where M's rows are those vectors, weighted by 1 and a."""
    along, across = local_frames(grid, settings)
    m = along, tuple(settings.cross_weight * part for part in across)
    *d, counted = grid.differences()
    w = [cp.Variable(grid.size), cp.Variable(grid.size)] if settings.balance else [0, 0]
    first = [sum(cp.multiply(row[k], d[k] @ us[0] - w[k]) for k in (0, 1)) for row in m]
    if not settings.balance:
        return mixed_norm(first, counted)
    pairs = [(k, n) for k in (0, 1) for n in (0, 1)]
    second = [
        sum(cp.multiply(m[p][k] * m[q][n], (d[k] @ w[n] + d[n] @ w[k]) / 2) for k, n in pairs)
        for p, q in pairs
    ]
    beta = settings.balance
    return beta * mixed_norm(first, counted) + (1 - beta) * mixed_norm(second, counted)


def stv(grid, us, settings, neighbours):
    """Equation (14) of Demircan-Tureyen and Kamasak. `neighbours` has (places, weights) a pixel."""
    *d, counted = grid.differences()
    free = np.isin(np.arange(grid.size), counted)
    m = [(1, 0), (0, 1)]
    if settings.angle is not None:
        along, across = local_frames(grid, settings)
        m = [tuple(part / settings.cross_weight for part in along), across]
    # The matrices are put together first, since CVXPY is slow to take many small expressions apart.
    turned = [sum(sparse.diags_array(1.0 * free * row[k]) @ d[k] for k in (0, 1)) for row in m]
    turned, stacked = [each.tocsr() for each in turned], cp.hstack(us)

    def jacobian(places, weights):
        near = [sparse.diags_array(np.sqrt(weights)) @ each[places] for each in turned]
        matrix = sparse.vstack([sparse.block_diag([each] * len(us)) for each in near])
        return cp.reshape(matrix @ stacked, (2, len(us) * len(places)), order="C")

    return sum(cp.normNuc(jacobian(*each)) for each in neighbours)


def minimum(objective, constraints):
    """The solver's own value. Evaluated again a hair below the bound, KL would be infinite."""
    problem = cp.Problem(objective, constraints)
    problem.solve(cp.CLARABEL)
    assert np.isfinite(problem.solution.opt_val)
    return problem.solution.opt_val


def compare(planes, restored, channels, regulariser):
    """CVXPY's minimum and minimiser, and the least objective with the restored pixels held."""
    settings = channels[0]
    grid = Grid(
        planes[0], None if settings.psf is None else np.array(settings.psf), settings.boundary
    )
    us = [cp.Variable(grid.size) for _ in planes]
    fits, bounds = zip(*map(partial(data_term, grid), us, planes, channels), strict=True)
    objective = cp.Minimize(sum(fits) + regulariser(grid, us, settings))
    bounds = [bound for each in bounds for bound in each]
    least = minimum(objective, bounds)
    minimiser = np.reshape([u.value[grid.inside] for u in us], np.shape(planes))
    for u, values in zip(us, np.reshape(restored, (len(us), -1)).astype(float), strict=True):
        known = np.isfinite(values)
        # A hair above, so that a pixel on the bound leaves the solver an interior.
        bounds.append(u[grid.inside[known]] == values[known] + 1e-6)
    return least, minimiser, minimum(objective, bounds)


def assert_reaches_the_minimum(regulariser, image, psf, patience=1, **arguments):
    limit = 6000 if arguments.get("solver") == "primal-dual" else 1200
    result = nd.restore(image, psf, tolerance=2e-6, max_iterations=patience * limit, **arguments)
    planes, restored = (each.reshape(-1, *image.shape[-2:]) for each in (image, result.image))
    channels = result.settings.channels or [result.settings]
    least, minimiser, reached = compare(planes, restored, channels, regulariser)
    assert reached == pytest.approx(least, rel=1e-3)
    assert nd.metrics.rmse(restored, minimiser) < 0.01 * np.nanstd(image)


LOPSIDED = np.array([[0, 1, 0], [0, 6, 3], [2, 2, 1]]) / 15
with_and_without_blur = pytest.mark.parametrize("psf", [None, LOPSIDED], ids=["sharp", "blurred"])
with_both_borders = pytest.mark.parametrize("boundary", ["open", "periodic"])


def small_image(psf, shape=(14, 17), seed=1):
    """Dark enough in places for the bound to bite."""
    rows, columns = np.indices(shape)
    clean = 25 * np.sin(0.7 * rows + 0.4 * columns + seed).clip(0)
    return np.random.default_rng(seed).poisson(nd.degrade(clean, psf).image.clip(0)).astype(float)
