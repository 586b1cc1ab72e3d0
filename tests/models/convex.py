"""The papers' objectives in CVXPY, from sparse matrices. They share no code with the engine."""

import cvxpy as cp
import numpy as np
import scipy.fft
from scipy import ndimage, sparse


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


def dtgv(grid, u, settings):
    """Equation (3) of di Serafino et al., with all four rows of Ẽ."""
    theta, a = np.radians(settings.angle or 0), settings.cross_weight or 1
    down = -1 if theta < 0 else 1
    horizontal, vertical, counted = grid.differences(down)
    up = -down * vertical
    along = np.cos(theta) * horizontal + np.sin(theta) * up
    across = a * (np.cos(theta) * up - np.sin(theta) * horizontal)
    w1, w2 = cp.Variable(grid.size), cp.Variable(grid.size)
    mixed = (across @ w1 + along @ w2) / 2
    first = mixed_norm([along @ u - w1, across @ u - w2], counted)
    second = mixed_norm([along @ w1, mixed, mixed, across @ w2], counted)
    return settings.balance * first + (1 - settings.balance) * second


def compare(image, result, regulariser):
    """CVXPY's minimum and minimiser, and the least objective with the result's pixels held."""
    settings = result.settings
    grid = Grid(image, None if settings.psf is None else np.array(settings.psf), settings.boundary)
    u = cp.Variable(grid.size)
    fit, bound = data_term(grid, u, image, settings)
    objective = cp.Minimize(fit + regulariser(grid, u, settings))
    least = cp.Problem(objective, bound).solve(cp.CLARABEL)
    minimiser = u.value[grid.inside].reshape(image.shape)
    known = np.isfinite(result.image.ravel())
    # A hair above, so that a pixel on the bound leaves the solver an interior.
    held = u[grid.inside[known]] == result.image.ravel()[known].astype(float) + 1e-6
    return least, minimiser, cp.Problem(objective, [*bound, held]).solve(cp.CLARABEL)
