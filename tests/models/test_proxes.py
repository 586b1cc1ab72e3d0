"""Each prox against a general minimiser, and each operator against its adjoint."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_adjoint
from scipy import optimize

from napari_dtgv.core.geometry import Geometry
from napari_dtgv.direction.neighbours import adjacent, similar
from napari_dtgv.models import group_sparsity, htvp_ogs, norms, stv, tgv
from napari_dtgv.models.data_term import kl
from napari_dtgv.operators import differences
from napari_dtgv.operators.differences import Stencil
from napari_dtgv.solvers.admm import Split

seeds = st.integers(0, 1000)


def random(seed, *shape):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


def brute_prox(point, penalty):
    z = cp.Variable(point.shape)
    cp.Problem(cp.Minimize(cp.sum_squares(z - point) / 2 + penalty(z))).solve(cp.CLARABEL)
    return z.value


@given(seed=seeds, count=st.sampled_from([2, 3]), threshold=st.floats(0.01, 3))
def test_shrink(seed, count, threshold):
    point = random(seed, count, 4)
    expected = brute_prox(point, lambda z: threshold * cp.sum(cp.norm(z, axis=0)))
    norms.shrink(point, np.float32(threshold), 4, np.empty(4, np.float32))
    np.testing.assert_allclose(point, expected, atol=1e-3)


@given(
    seed=seeds,
    count=st.sampled_from([2, 3]),
    threshold=st.floats(0.01, 30),
    theta=st.floats(-2, 2),
    a=st.floats(0.02, 1),
)
def test_shrink_along_a_direction(seed, count, threshold, theta, a):
    m = np.array([[np.cos(theta), np.sin(theta)], [-a * np.sin(theta), a * np.cos(theta)]])
    unpack = np.array([[1, 0, 0], [0, 0.5**0.5, 0], [0, 0.5**0.5, 0], [0, 0, 1]])
    weighing = m if count == 2 else np.kron(m, m) @ unpack
    point = random(seed, count, 6)
    expected = brute_prox(point, lambda z: threshold * cp.sum(cp.norm(weighing @ z, axis=0)))
    field = np.tile(np.float32([np.cos(theta), np.sin(theta), a])[:, None, None], 6)
    norms.shrink_oriented(point, np.float32(threshold), 6, field, 0, norms.workspace(6))
    np.testing.assert_allclose(point, expected, atol=2e-3)


@given(seed=seeds, scale=st.floats(0.1, 3))
def test_the_spectral_projection_leaves_the_prox_of_the_nuclear_norm(seed, scale):
    point = np.float32(scale) * random(seed, 2, 5)
    (xx, xy), (_, yy) = point @ point.T
    pxx, pxy, pyy = stv.spectral_projector(xx, xy, yy)
    projected = np.array([[pxx, pxy], [pxy, pyy]]) @ point
    np.testing.assert_allclose(point - projected, brute_prox(point, cp.normNuc), atol=1e-3)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_majorisation_tends_to_the_prox_of_overlapping_groups(size):
    point, (out, work) = random(size, 1, 6, 7), np.empty((2, 1, 6, 7), np.float32)
    spans = [
        [slice(max(i - (size - 1) // 2, 0), i + size // 2 + 1) for i in range(n)] for n in (6, 7)
    ]
    expected = brute_prox(
        point[0], lambda z: 0.2 * sum(cp.norm(z[r, c], "fro") for r in spans[0] for c in spans[1])
    )
    group_sparsity.group_shrink(point.swapaxes(0, 1), 0.2, size, np.full(6, 7), out, work, 500)
    np.testing.assert_allclose(out[0], expected, atol=2e-3)


@given(seed=seeds, count=st.sampled_from([2, 3]), theta=st.floats(-2, 2))
def test_the_value_of_each_penalty(seed, count, theta):
    point, cos, sin = random(seed, count, 4), np.cos(theta), np.sin(theta)
    m = np.array([[cos, sin], [-0.3 * sin, 0.3 * cos]])
    x, xy, *y = point * np.array([1, 0.5**0.5 if count == 3 else 1, 1])[:count, None]
    weighed = np.kron(m, m) @ [x, xy, xy, *y] if y else m @ point
    np.testing.assert_allclose(norms.norm(point, theta, 0.3), cp.norm(weighed, axis=0).value, 1e-4)
    assert stv.nuclear_norm(point) == pytest.approx(cp.normNuc(point).value, rel=1e-5)
    pairs = (point[i : i + 2, j : j + 2] for i, j in np.ndindex(point.shape))
    assert group_sparsity.group_norm(point, 2) == pytest.approx(
        sum(map(np.linalg.norm, pairs)), 1e-5
    )
    z, data = np.exp(point[:2].astype(float))
    np.testing.assert_allclose(kl(z, data), cp.kl_div(data, z).value, atol=1e-12)


@pytest.mark.parametrize("point", [-9.0, 0.3, 6.0])
@pytest.mark.parametrize("p", [0.1, 0.7])
def test_reweighting_tends_to_the_prox_of_the_p_th_power(point, p):
    z = point
    for _ in range(200):
        z = htvp_ogs.reweighted(*np.float32([point, z, 2 * p, p]))
    (expected,) = optimize.brute(
        lambda x: (x - point) ** 2 / 2 + 2 * abs(x) ** p, [(-10, 10)], Ns=20_001, finish=None
    ).reshape(1)
    assert z == pytest.approx(expected, abs=2e-3)


@given(seed=seeds, angle=st.floats(-90, 90), rows=st.integers(1, 6), columns=st.integers(1, 6))
def test_the_adjoints_of_the_directional_differences(seed, angle, rows, columns):
    s = Stencil.of(Geometry((rows, columns), "periodic"), angle, 0.3)
    x, y = random(seed, 3, rows, columns), random(seed, 5, rows, columns)

    def applied(table, fields):
        out = np.empty((rows, len(table), columns), np.float32)
        for i in range(rows):
            differences.apply(table, fields, s.neighbours, i, out[i])
        return out.swapaxes(0, 1)

    du, d1, d2 = (applied(s.gradient(), field[None]) for field in x)
    hx, tables = [*(du - x[1:]), d1[0], (d1[1] + d2[0]) / np.sqrt(2), d2[1]], tgv.tables(s)
    np.testing.assert_allclose(applied(np.concatenate(tables), x), hx, atol=1e-5)
    back = np.zeros_like(x)
    for table, part in zip(tables, np.split(y.swapaxes(0, 1), [2], axis=1), strict=True):
        differences.add_adjoint(0, rows, table, back, s.neighbours, Split(part, 1).state)
    assert_adjoint(x, hx, y, back)


@given(seed=seeds, rows=st.integers(1, 6), columns=st.integers(1, 6))
def test_the_hessian_and_its_adjoint(seed, rows, columns):
    x, y = random(seed, rows, columns), random(seed, 3, rows, columns)
    hx, back = np.empty((rows, 3, columns), np.float32), np.zeros_like(x)
    for i in range(rows):
        htvp_ogs.hessian(x, i, np.empty((2, columns + 2), np.float32), hx[i])
    right, down = np.roll(x, -1, 1) - x, np.roll(x, -1, 0) - x
    expected = [
        right - np.roll(right, 1, 1),
        np.roll(right, -1, 0) - right,
        down - np.roll(down, 1, 0),
    ]
    np.testing.assert_allclose(hx.swapaxes(0, 1), expected, atol=1e-5)
    htvp_ogs.add_hessian_adjoint(0, rows, back, Split(y.swapaxes(0, 1), 1).state, np.float32(1))
    assert_adjoint(x, np.array(expected)[[0, 1, 1, 2]], y[[0, 1, 1, 2]], back)


@pytest.mark.parametrize("nonlocal_", [False, True])
def test_scattering_band_by_band_is_the_adjoint_of_gathering(nonlocal_):
    places, roots, reach = (
        similar(random(0, 1, 14, 9), 3, 5, 9) if nonlocal_ else adjacent((14, 9), True)
    )
    x, y = random(0, 14 * 9, 4), random(0, 14, 9, 9, 4)
    back = [stv.scatter(*band, y, places, roots, reach) for band in [(0, 1), (1, 6), (6, 14)]]
    assert_adjoint(x, roots[..., None] * x[places], y, np.concatenate(back))
