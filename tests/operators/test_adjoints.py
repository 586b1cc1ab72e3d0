"""Each operator in 2D and in 3D: against plain NumPy, and against its adjoint."""

import numpy as np
import pytest
from reference import assert_adjoint
from scipy import ndimage

from napari_dtgv.core.geometry import Geometry
from napari_dtgv.operators import differences
from napari_dtgv.operators.convolution import Convolution
from napari_dtgv.operators.differences import Stencil
from napari_dtgv.operators.fourier import Fourier
from napari_dtgv.solvers.admm import Split

SHAPES = [(1, 1), (17, 19), (6, 8), (1, 5, 4), (4, 7, 6), (5, 6, 9)]


def random(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", [*SHAPES, (300, 257), (9, 40, 130)])
def test_the_chunked_transform_is_the_real_transform(shape):
    fourier, values = Fourier(2, shape), random(2, *shape)
    rows = values.reshape(fourier.fields.shape)
    fourier.forward(
        lambda first, stop: np.copyto(fourier.fields[:, first:stop], rows[:, first:stop])
    )
    expected = np.fft.rfftn(values, axes=range(1, values.ndim))
    np.testing.assert_allclose(fourier.spectra.reshape(expected.shape), expected, atol=1e-3)
    fourier.fields[:] = 0
    fourier.inverse()
    np.testing.assert_allclose(fourier.fields, rows, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_inverse_transform_is_the_adjoint_over_the_size(shape):
    fourier = Fourier(1, shape)
    x, y = random(*fourier.fields.shape), random(*fourier.spectra.shape, 2).view("c8")[..., 0]
    fourier.forward(lambda first, stop: np.copyto(fourier.fields, x))
    # A column of the half spectrum stands for its mirror image too, unless it is its own.
    counts = 2 - (2 * np.arange(y.shape[-1]) % shape[-1] == 0)
    transformed, fourier.spectra = counts * fourier.spectra / x.size, y.copy()
    fourier.inverse()
    assert_adjoint(x, transformed.astype("c8").view("f4"), y.view("f4"), fourier.fields)


@pytest.mark.parametrize("shape", SHAPES)
def test_convolution_and_its_adjoint(shape):
    kernel = random(*(min(n - 1 + n % 2, 3 + 2 * axis) for axis, n in enumerate(shape)), seed=1)
    blur, (x, y) = Convolution(kernel, shape), random(2, *shape)
    np.testing.assert_allclose(blur(x), ndimage.convolve(x, kernel, mode="wrap"), atol=1e-4)
    assert_adjoint(x, blur(x), y, blur.adjoint(y))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("angle", [0, 35, -60])
def test_the_gradient_on_unequal_steps_and_its_adjoint(shape, angle):
    count, spacing = len(shape), (0.5, 0.2, 0.1)[-len(shape) :]
    stencil = Stencil.of(Geometry(shape, "periodic", spacing), angle, 0.3)
    x, y = random(*shape), random(count, *shape, seed=1)
    rows = x.reshape(1, -1, shape[-1])
    found = np.empty((rows.shape[1], count, shape[-1]), np.float32)
    for i, out in enumerate(found):
        differences.gradient(rows, 0, i, stencil, out)

    cos, sin = np.cos(np.radians(angle)), abs(np.sin(np.radians(angle)))
    right, down = np.roll(x, -1, -1) - x, (np.roll(x, 1 if angle < 0 else -1, -2) - x) / 2
    deeper = (np.roll(x, -1, 0) - x) / 5
    expected = [cos * right - sin * down, 0.3 * (sin * right + cos * down), 0.3 * deeper][:count]
    np.testing.assert_allclose(found.swapaxes(0, 1).reshape(y.shape), expected, atol=1e-5)

    back, state = np.zeros_like(rows), Split(y.reshape(count, -1, shape[-1]), 1).state
    differences.add_first_order_adjoint(0, rows.shape[1], back, stencil, state, np.float32(1))
    assert_adjoint(x, expected, y, back)


@pytest.mark.parametrize("shape", [(6, 8), (4, 7, 6)])
def test_only_differences_that_wrap_round_an_open_grid_are_free(shape):
    start = random(1, *shape).reshape(1, -1, shape[-1])
    free = differences.free_differences(start, Stencil.of(Geometry(shape)))[0].reshape(shape) != 0
    at_an_end = np.any(
        [at == n - 1 for at, n in zip(np.indices(shape), shape, strict=True)], axis=0
    )
    np.testing.assert_array_equal(free, at_an_end)
