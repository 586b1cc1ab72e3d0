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
def test_the_transform_in_blocks_is_the_real_transform(shape):
    fourier, values, axes = Fourier(2, shape), random(2, *shape), range(1, len(shape) + 1)
    rows, seen = values.reshape(fourier.fields.shape), np.zeros_like(fourier.spectra)
    gain = random(*seen.shape, 2, seed=1).view("c8")[..., 0]

    def fill(first, stop):
        fourier.fields[:, first:stop] = rows[:, first:stop]

    def multiply(first, stop):
        seen[..., first:stop] = fourier.spectra[..., first:stop]
        fourier.spectra[..., first:stop] *= gain[..., first:stop]

    fourier.solve(fill, multiply)
    spectra = np.fft.rfftn(values, axes=axes)
    np.testing.assert_allclose(seen.reshape(spectra.shape), spectra, atol=1e-3)
    expected = np.fft.irfftn(spectra * gain.reshape(spectra.shape), shape, axes)
    np.testing.assert_allclose(fourier.fields.reshape(expected.shape), expected, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_convolution_and_its_adjoint(shape):
    kernel = random(*(min(n - 1 + n % 2, 3 + 2 * axis) for axis, n in enumerate(shape)), seed=1)
    blur, (x, y) = Convolution(kernel, shape), random(2, *shape)
    np.testing.assert_allclose(blur.apply(x), ndimage.convolve(x, kernel, mode="wrap"), atol=1e-4)
    assert_adjoint(x, blur.apply(x), y, blur.adjoint(y))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("angle", [0, 35, -60])
def test_the_gradient_on_unequal_steps_and_its_adjoint(shape, angle):
    count, spacing = len(shape), (0.5, 0.2, 0.1)[-len(shape) :]
    stencil = Stencil.of(Geometry(shape, "periodic", spacing), angle, 0.3)
    x, y = random(*shape), random(count, *shape, seed=1)
    rows = x.reshape(1, -1, shape[-1])
    found = np.empty((rows.shape[1], count, shape[-1]), np.float32)
    for i, out in enumerate(found):
        differences.apply(stencil.gradient(), rows, stencil.neighbours, i, out)

    cos, sin = np.cos(np.radians(angle)), abs(np.sin(np.radians(angle)))
    right, down = np.roll(x, -1, -1) - x, (np.roll(x, 1 if angle < 0 else -1, -2) - x) / 2
    deeper = (np.roll(x, -1, 0) - x) / 5
    expected = [cos * right - sin * down, 0.3 * (sin * right + cos * down), 0.3 * deeper][:count]
    np.testing.assert_allclose(found.swapaxes(0, 1).reshape(y.shape), expected, atol=1e-5)

    of_rows, of_columns = stencil.symbols(shape)
    symbols = of_rows[..., None] + of_columns[:, None]
    spectrum = np.fft.rfftn(x)
    for symbol, part in zip(symbols, expected, strict=True):
        np.testing.assert_allclose(
            symbol.reshape(spectrum.shape) * spectrum, np.fft.rfftn(part), atol=1e-3
        )

    back, split = np.zeros_like(rows), Split(y.reshape(count, -1, shape[-1]).swapaxes(0, 1), 1)
    differences.add_adjoint(
        0, len(found), stencil.gradient(), back, stencil.neighbours, split.state
    )
    assert_adjoint(x, expected, y, back)


@pytest.mark.parametrize("shape", [(6, 8), (4, 7, 6)])
def test_only_differences_that_wrap_round_an_open_grid_are_free(shape):
    start = random(1, *shape).reshape(1, -1, shape[-1])
    free = (
        differences.free_differences(start, Stencil.of(Geometry(shape)))[:, 0].reshape(shape) != 0
    )
    at_an_end = np.any(
        [at == n - 1 for at, n in zip(np.indices(shape), shape, strict=True)], axis=0
    )
    np.testing.assert_array_equal(free, at_an_end)
