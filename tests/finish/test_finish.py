import numpy as np
import pytest
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.finish.blend import wiener_versions
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.finish.wiener import _mean_ratio
from napari_dtgv.models.problem import DataTerm
from napari_dtgv.optics.forward import Forward
from napari_dtgv.optics.psf import Psf


def plain_wiener(observed, pilot, psf, sigma, side):
    """One window at a time, with full transforms in float64."""
    hop, line = side // 3, np.sin(np.pi * (np.arange(side) + 0.5) / side)
    window, kernel = np.outer(line, line), np.zeros((side, side))
    kernel[: len(psf), : len(psf)] = psf
    a = np.fft.fft2(np.roll(kernel, -(len(psf) // 2), (0, 1)))
    rest = observed - ndimage.convolve(pilot, psf)
    pilot, rest = (np.pad(x, side - hop, mode="symmetric") for x in (pilot, rest))
    total, weight = np.zeros((2, *pilot.shape))
    for i, j in np.ndindex(*((np.array(pilot.shape) - side) // hop + 1)):
        at = np.s_[i * hop : i * hop + side, j * hop : j * hop + side]
        mean = np.average(pilot[at], weights=window)
        p = np.fft.fft2((pilot[at] - mean) * window)
        g = abs(p) ** 2 * a.conj() / (abs(p * a) ** 2 + sigma**2 * np.sum(window**2))
        g[0, 0] = 1
        x = np.fft.ifft2(g * (a * p + np.fft.fft2(rest[at] * window))).real + mean * window
        trust = window / np.sum(abs(g[:, : side // 2 + 1]) ** 2)
        total[at] += x * trust
        weight[at] += window * trust
    return (total / weight)[side - hop : hop - side, side - hop : hop - side]


@pytest.mark.parametrize("psf", [np.ones((1, 1)), np.array([[0, 1, 0], [0, 4, 2], [0, 0, 1]]) / 8])
def test_the_filter_is_the_formula_window_by_window(psf):
    pilot = 50 * nd.phantom((36, 48)).astype(float)
    predicted = ndimage.convolve(pilot, psf)
    observed = np.random.default_rng(0).normal(predicted, 3)
    term = DataTerm(Forward(Psf(psf)), "gaussian", shift=np.inf, fidelity=1)
    instrument = Instrument(term, nd.Camera(1e-6, 0, 3), Geometry(pilot.shape))
    _, filtered = wiener_versions(instrument, observed, pilot, predicted, [12])
    np.testing.assert_allclose(filtered, plain_wiener(observed, pilot, psf, 3, 12), atol=1e-3)


def test_the_light_that_kl_loses_is_given_back():
    image = np.random.default_rng(0).poisson(2 * nd.phantom((200, 200)))
    plain = nd.restore(image, model="tgv", noise="poisson", fidelity=0.5)
    assert plain.image.mean() < 0.98 * image.mean()
    term = DataTerm(Forward(), "poisson", shift=0, fidelity=0.5)
    instrument = Instrument(term, nd.Camera(), Geometry(image.shape))
    (brightened,) = wiener_versions(instrument, image, plain.image, plain.image, [])
    assert brightened.mean() == pytest.approx(image.mean(), rel=0.002)


def test_the_finish_lowers_the_error_of_smooth_structure():
    scene = 20 + 400 * ndimage.gaussian_filter(np.random.default_rng(0).random((160, 160)) - 0.5, 4)
    image = np.random.default_rng(1).poisson(scene.clip(0))
    result = nd.restore(image)
    unfinished = nd.restore(image, settings=result.settings.replace(finish=None))
    assert nd.metrics.isnr(result.image, scene, unfinished.image) > 0.3


def test_the_power_around_a_frequency_is_the_mean_over_the_whole_spectrum():
    windows = np.random.default_rng(0).normal(size=(12, 12, 3))
    half = np.ascontiguousarray(np.fft.rfft2(windows, axes=(0, 1)), np.complex64)
    noise = np.array([1, 2, 4], np.float32)
    power = abs(np.fft.fft2(windows, axes=(0, 1))) ** 2 / noise
    expected = ndimage.uniform_filter(power, (5, 5, 1), mode="wrap")[:, :7]
    np.testing.assert_allclose(_mean_ratio(half, np.ones((12, 7), "f4"), noise), expected, 1e-4)


def test_a_second_pass_gives_back_faint_texture():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 1.5)
    scene = 30 * (1 + 0.15 * texture / texture.std())
    image = np.random.default_rng(1).poisson(scene)
    result = nd.restore(image)
    once = result.settings.replace(finish=result.settings.finish.replace(two_passes=False))
    assert nd.metrics.isnr(result.image, scene, nd.restore(image, settings=once).image) > 0.3
