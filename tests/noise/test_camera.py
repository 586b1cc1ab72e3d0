import numpy as np
import pytest
from reference import W2S, best_gaussian_filter, pair_score, photographed, real_pair
from scipy import ndimage, optimize
from skimage import data

import napari_dtgv as nd
from napari_dtgv.noise.camera import noise_spectrum
from napari_dtgv.noise.measure import measure_camera
from napari_dtgv.noise.variance_line import _non_negative

SCENE = ndimage.gaussian_filter(nd.phantom((256, 256)).astype(float), 2)


@pytest.mark.parametrize(
    ("photons", "gain", "offset", "read_noise"),
    [(1, 1, 0, 0), (8, 1, 0, 0), (200, 2.5, 100, 4), (3000, 0.4, -50, 1), (50, 1e-5, -1e-3, 2e-5)],
)
def test_the_gain_and_the_noise_of_a_simulated_camera_are_found(photons, gain, offset, read_noise):
    image, truth = photographed(SCENE * photons, gain, offset, read_noise)
    camera = measure_camera(image)
    assert camera.gain == pytest.approx(gain, rel=0.15)
    assert camera.variance(truth).mean() == pytest.approx(np.var(image - truth), rel=0.1)
    assert camera.correlation == (0, 0)


@pytest.mark.parametrize(
    ("spoil", "gain"),
    [
        (lambda x: np.maximum(x - 130, 0), 2),
        (lambda x: np.minimum(x, 440), 2),
        (lambda x: np.rint((x - x.min()) * 0.4).astype(np.uint8), 0.8),
        (lambda x: np.rint(x + 32768).astype(np.uint16), 2),
        (lambda x: np.where(np.add(*np.indices(x.shape)) < 150, 0, x), 2),
        (lambda x: np.where(np.arange(x.size).reshape(x.shape) % 997, x, 65535), 2),
    ],
    ids=["clipped", "saturated", "8 bits", "offset", "masked", "hot pixels"],
)
def test_what_a_file_has_been_through_does_not_hide_the_gain(spoil, gain):
    image = spoil(photographed(SCENE * 200, 2, 100, 4)[0])
    assert measure_camera(image.astype(np.float32)).gain == pytest.approx(gain, rel=0.15)


def test_a_dark_background_gives_the_offset_and_the_read_noise():
    scene = SCENE * 300 * np.clip(np.arange(256) / 100 - 1, 0, 1)
    camera = measure_camera(photographed(scene, 2, 100, 6)[0])
    assert (camera.offset, camera.read_noise) == pytest.approx((100, 6), rel=0.15)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("smear", "rho"), [((1, 1), 1 / 2), ((1, 2, 1), 2 / 3), ((4, 1), 4 / 17)])
def test_noise_correlated_along_the_scan_line_is_measured_whole(smear, rho, axis):
    image, _ = photographed(SCENE * 100, 2, 100, 2, smear)
    camera = measure_camera(image if axis else image.T)
    assert camera.gain == pytest.approx(2, rel=0.15)
    assert camera.correlation[axis] == pytest.approx(rho, abs=0.04)
    assert camera.correlation[1 - axis] == 0


def test_the_spectrum_of_a_correlation_has_that_correlation():
    lags = np.fft.irfft2(noise_spectrum((0.3, 0.7), (64, 64)))
    assert (lags[0, 0], lags[1, 0], lags[0, 1]) == pytest.approx((1, 0.3, 0.7), abs=0.02)


@pytest.mark.parametrize(
    "image",
    [
        nd.phantom((256, 256)),
        SCENE,
        np.rint(255 * SCENE),
        ndimage.gaussian_filter(photographed(SCENE * 50)[0], 2),
    ],
    ids=["synthetic", "blurred", "rounded", "smoothed"],
)
def test_where_there_is_no_noise_to_measure_it_says_so_and_does_little(image):
    with pytest.warns(nd.RestorationWarning, match="No noise"):
        assert nd.metrics.rmse(nd.restore(image).image, image) < 0.005 * image.std()


@pytest.mark.parametrize("name", W2S)
def test_the_noise_of_a_real_frame_is_that_seen_against_the_mean_of_many(name):
    raw, truth = real_pair(name)
    assert measure_camera(raw).variance(truth).mean() == pytest.approx(
        np.var(raw - truth), rel=0.05
    )


def demosaiced(image):
    """The green of a colour camera: every other pixel is the mean of its neighbours."""
    taken = np.add(*np.indices(image.shape)) % 2
    return ndimage.convolve(
        image * taken, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, mode="mirror"
    )


MIXINGS = {
    "demosaiced": demosaiced,
    "binned": lambda x: ndimage.uniform_filter(x, 2),
    "rotated": lambda x: ndimage.rotate(x, 17, reshape=False, order=1, mode="reflect"),
    "enlarged": lambda x: ndimage.zoom(x, 1.5, order=1)[:256, :256],
    "smoothed unevenly": lambda x: ndimage.gaussian_filter(x, (0.55, 0.85)),
}


@pytest.mark.parametrize("mixing", MIXINGS)
def test_noise_correlated_along_both_axes_is_measured_and_removed(mixing):
    image, truth = map(MIXINGS[mixing], photographed(SCENE * 30, 2, 100, 3))
    result, noise = nd.restore(np.rint(image)), image - truth
    camera = result.settings.camera
    lags = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in (0, 1)]
    assert camera.correlation == pytest.approx(lags, abs=0.07)
    assert camera.variance(truth).mean() == pytest.approx(noise.var(), rel=0.2)
    assert pair_score(result.image, truth) > best_gaussian_filter(image, truth) + 2


def test_a_dense_texture_without_noise_is_not_taken_for_correlated_noise():
    """As an epithelium is, once the microscope's software has smoothed it."""
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 1.3)
    with pytest.warns(nd.RestorationWarning, match="No noise"):
        result = nd.restore(image := np.rint(1e4 + 5e3 * texture))
    assert np.std(result.image - image) < 0.02 * image.std()


def test_a_measured_spectrum_is_that_of_the_noise():
    image = ndimage.uniform_filter(photographed(np.tile(20 + 30 * SCENE, (2, 2)))[0], 2)
    colour = measure_camera(image).colour((16, 16))
    mean_of_two = 2 * np.cos(np.pi * np.arange(1, 6) / 16) ** 2
    np.testing.assert_allclose(colour[1:6, 1:6], np.outer(mean_of_two, mean_of_two), rtol=0.3)


def test_a_specimen_on_a_large_empty_background_gives_the_gain():
    cell = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices(SCENE.shape) - 128) < 50), 2)
    image = np.rint(photographed(15 * SCENE * cell, 25, 3, 1)[0]).clip(0)
    assert measure_camera(image).gain == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize(("peak", "sigma"), [(1000, 1.5), (30_000, 1.5), (1000, 2), (30_000, 2)])
def test_sparse_beads_give_the_gain(peak, sigma):
    beads = ndimage.gaussian_filter(
        1.0 * (np.random.default_rng(1).random((256, 256)) < 6e-4), sigma
    )
    image, _ = photographed(2 + peak * beads / beads.max(), 2, 100, 3)
    assert measure_camera(image).gain == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("end", ["clipped", "saturated"])
def test_a_frame_that_is_mostly_cut_off_gives_the_gain(end):
    scene = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(256, 256)), 6)
    image = np.rint(photographed(40 * np.exp(0.9 * scene / scene.std()), 2, 100, 3)[0])
    low, high = np.quantile(image, [0.4, 0.6]).round()
    image = np.maximum(image - high, 0) if end == "clipped" else np.minimum(image, low)
    assert measure_camera(image).gain == pytest.approx(2, rel=0.2)


def test_bright_texture_at_the_pixel_scale_does_not_raise_the_noise():
    image, truth = photographed(12 * ndimage.gaussian_filter(1.0 * data.gravel()[:256, :256], 0.7))
    assert measure_camera(image).variance(truth).mean() == pytest.approx(truth.mean(), rel=0.2)


def test_fine_fibres_are_not_taken_for_correlated_noise():
    fibres = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(300, 300)), (0.6, 2))
    scene = 3000 * (1 + ndimage.rotate(fibres, 30, reshape=False)[50:-50, 50:-50])
    camera = measure_camera(photographed(scene.clip(0))[0])
    assert camera is None or camera.spectrum is None


def test_grain_that_cannot_be_measured_is_not_blown_up_by_a_psf(monkeypatch):
    """A bright bead in a small frame, whose background the detector's offset has clipped to 0."""
    monkeypatch.setattr("napari_dtgv.choose.calibrate.measure_camera", lambda _: None)
    bead = 1.0 * (np.hypot(*np.indices((31, 38)) - 15) < 6)
    psf = nd.psf.airy(0.95, 561, 168)
    light = ndimage.convolve(bead, psf)
    image = (4 * np.random.default_rng(0).poisson(500 * light) - 600).clip(0)
    with pytest.warns(nd.RestorationWarning) as heard:
        result = nd.restore(image, psf)
    assert "finest grain is taken for noise" in str(heard[0].message)
    middle = np.s_[12:19, 12:19]
    assert result.image[middle].std() < 2 * image[middle].std()
    assert -0.4 * image.max() < result.image.min() < result.image.max() < 1.4 * image.max()


@pytest.mark.parametrize("seed", range(20))
def test_the_line_through_the_levels_is_that_of_least_squares_with_no_negative_term(seed):
    rng = np.random.default_rng(seed)
    matrix, values = rng.normal(size=(6, 2)), rng.normal(size=6)
    expected, _ = optimize.nnls(matrix, values)
    np.testing.assert_allclose(_non_negative(matrix, values), expected, atol=1e-12)
