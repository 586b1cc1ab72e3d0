"""The objectives in 3D, as docs/models.md states them, against CVXPY."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
from models.convex import data_term, minimum, mixed_norm
from scipy import ndimage, sparse

import napari_dtgv as nd
from napari_dtgv.direction.volume import Tangents
from napari_dtgv.models import MODELS

SPACING = 2.0, 1.25, 1.0
LOPSIDED = np.pad([[[0, 1, 0], [0, 9, 3], [2, 2, 1]]], [(1, 1), (0, 0), (0, 0)])
LOPSIDED[0, 1, 1:], LOPSIDED[2, 1, 1] = (3, 1), 2


class Grid:
    def __init__(self, shape, psf, periodic):
        self.psf, self.periodic = np.ones((1, 1, 1)) if psf is None else psf, periodic
        pairs = zip(shape, self.psf.shape, strict=True)
        self.shape = tuple(
            n if periodic else scipy.fft.next_fast_len(n + 2 * (p // 2 + 3), real=True)
            for n, p in pairs
        )
        self.index = np.arange(np.prod(self.shape)).reshape(self.shape)
        self.pads = [(n // 2, n - n // 2) for n in np.subtract(self.shape, shape)]
        self.inside = self.index[
            *(slice(a, a + n) for (a, _), n in zip(self.pads, shape, strict=True))
        ].ravel()
        self.size = self.index.size

    def blur(self):
        points = np.eye(self.size).reshape(-1, *self.shape)
        columns = ndimage.convolve(points, self.psf[None], mode="wrap").reshape(self.size, -1)
        return sparse.csr_array(columns.T[self.inside])

    def differences(self, senses):
        """Along z, y and x, in steps of one column, and the voxels at which they count."""
        same, d = sparse.eye_array(self.size, format="csr"), []
        for axis, (sense, step) in enumerate(zip(senses, SPACING, strict=True)):
            d.append(sense * (same[np.roll(self.index, -sense, axis).ravel()] - same) / step)
        turned = self.index[*(slice(None, None, sense) for sense in senses)]
        return d, (self.index if self.periodic else turned[:-1, :-1, :-1]).ravel()


def regulariser(grid, u, settings, tangents, across, senses):
    """β‖M(∇u − w)‖ + (1 − β)‖M(Ew)Mᵀ‖, where M = a·I + (1 − a)·ttᵀ."""
    d, counted = grid.differences(senses)
    m = [
        [across * (p == k) + (1 - across) * tangents[p] * tangents[k] for k in range(3)]
        for p in range(3)
    ]
    w = [cp.Variable(grid.size) if settings.balance else 0 for _ in d]
    first = [sum(cp.multiply(row[k], d[k] @ u - w[k]) for k in range(3)) for row in m]
    if not settings.balance:
        return mixed_norm(first, counted)
    pairs = list(np.ndindex(3, 3))
    second = [
        sum(cp.multiply(m[p][k] * m[q][n], (d[k] @ w[n] + d[n] @ w[k]) / 2) for k, n in pairs)
        * (1 if p == q else np.sqrt(2))
        for p, q in pairs
        if p <= q
    ]
    beta = settings.balance
    return beta * mixed_norm(first, counted) + (1 - beta) * mixed_norm(second, counted)


def vector(angle, elevation):
    theta, phi = np.radians(angle), np.radians(elevation)
    return np.array([np.sin(phi), -np.cos(phi) * np.sin(theta), np.cos(phi) * np.cos(theta)])


def check(shape, psf, boundary, penalty, **arguments):
    psf = None if psf is None else psf / psf.sum()
    z, y, x = np.indices(shape)
    clean = 25 * np.sin(0.9 * z + 0.7 * y + 0.4 * x).clip(0)
    image = np.random.default_rng(0).poisson(nd.degrade(clean, psf).image.clip(0)).astype(float)
    arguments |= {"noise": "poisson", "fidelity": 4, "tolerance": 1e-5, "max_iterations": 4000}
    result = nd.restore(image, psf, dimensions=3, spacing=SPACING, boundary=boundary, **arguments)
    grid = Grid(shape, psf, boundary == "periodic")
    u = cp.Variable(grid.size)
    fit, bounds = data_term(grid, u, image, result.settings)
    minimum(cp.Minimize(fit + penalty(grid, u, result.settings)), bounds)
    assert nd.metrics.rmse(result.image, u.value[grid.inside].reshape(shape)) < 0.01 * image.std()


@pytest.mark.parametrize(
    ("model", "psf", "boundary"),
    [("tv", LOPSIDED, "open"), ("tgv", None, "open"), ("tgv", LOPSIDED, "periodic")],
    ids=["tv", "tgv sharp", "tgv blurred"],
)
def test_a_model_without_direction_agrees_with_cvxpy(model, psf, boundary):
    penalty = partial(regulariser, tangents=np.zeros(3), across=1, senses=(1, 1, 1))
    check((2, 3, 5) if boundary == "open" else (5, 6, 7), psf, boundary, penalty, model=model)


@pytest.mark.parametrize(
    ("model", "angle", "elevation", "senses"),
    [("dtgv", 30, 25, (-1, 1, 1)), ("dtgv", -55, -10, (1, -1, 1)), ("dtv", 30, 25, (-1, 1, 1))],
)
def test_one_direction_agrees_with_cvxpy(model, angle, elevation, senses):
    penalty = partial(regulariser, tangents=vector(angle, elevation), across=0.25, senses=senses)
    check((5, 6, 7), LOPSIDED, "periodic", penalty, model=model, angle=angle, elevation=elevation)


def test_a_direction_for_each_voxel_agrees_with_cvxpy(monkeypatch):
    rng, shape = np.random.default_rng(0), (5, 6, 7)
    field = Tangents(*rng.uniform((-90, -90, 0), (90, 90, 1), (*shape, 3)).transpose(3, 0, 1, 2))
    monkeypatch.setattr("napari_dtgv.run.engine.posing.tangent_field", lambda *_: field)
    monkeypatch.setattr("napari_dtgv.run.engine.whole_plane._downward", lambda *_: 1)
    tangents, across = vector(*field[:2]).reshape(3, -1), 0.25 ** field.coherence.ravel()
    penalty = partial(regulariser, tangents=tangents, across=across, senses=(1, 1, 1))
    check(shape, LOPSIDED, "periodic", penalty, model="dtgv", angle="local")


@pytest.mark.parametrize("model", [name for name, each in MODELS.items() if not each.in_3d])
def test_a_model_that_is_only_2d_says_so(model):
    with pytest.raises(ValueError, match="only in 2D"):
        nd.restore(np.ones((8, 16, 16)), model=model, dimensions=3)
