import numpy as np
import pytest
from reference import load
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.tuning.camera import measure_camera

SCENE = ndimage.gaussian_filter(nd.phantom((256, 256)).astype(float), 2)


@pytest.mark.parametrize(
    ("photons", "gain", "offset", "read_noise"),
    [(8, 1, 0, 0), (200, 2.5, 100, 4), (3000, 0.4, -50, 1)],
)
def test_the_gain_and_the_noise_of_a_simulated_camera_are_found(photons, gain, offset, read_noise):
    rng = np.random.default_rng(0)
    image = gain * rng.poisson(SCENE * photons) + rng.normal(offset, read_noise, SCENE.shape)
    camera = measure_camera(image)
    assert camera.gain == pytest.approx(gain, rel=0.15)
    variance = gain**2 * photons * SCENE.mean() + read_noise**2
    assert camera.gain * (image.mean() + camera.shift) == pytest.approx(variance, rel=0.1)


def test_auto_follows_straight_fibres_and_leaves_curved_ones(sample):
    straight = nd.restore(sample.image, sample.psf).settings
    assert (straight.model, round(straight.angle)) == ("dtgv", 20)
    rings = 1.5 + np.sin(np.hypot(*np.indices((128, 128)) - 40) / 2)
    curved = nd.restore(nd.degrade(rings, peak=50).image).settings
    assert (curved.model, curved.angle) == ("tgv", None)


@pytest.mark.parametrize("noise", ["auto", "poisson", "gaussian"])
@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(2)], ids=["sharp", "blurred"])
def test_the_automatic_weight_gains_3_db(noise, psf):
    made = nd.degrade(nd.phantom((160, 160), angle=-35), psf, peak=40)
    assert (
        nd.metrics.isnr(nd.restore(made.image, psf, noise=noise).image, made.truth, made.image) > 3
    )


def test_a_real_frame_is_cleaned_and_keeps_its_mean():
    raw, reference = load("pairs/w2s_095_2_raw.tif"), load("pairs/w2s_095_2_reference.tif")
    truth = np.polyval(np.polyfit(reference.ravel(), raw.ravel(), 1), reference)
    result = nd.restore(raw)
    assert nd.metrics.isnr(result.image, truth, raw) > 10
    assert result.image.mean() == pytest.approx(raw.mean(), rel=0.01)


def test_an_image_without_noise_is_left_nearly_alone():
    ramp = np.add.outer(np.arange(40.0), np.arange(50))
    with pytest.warns(nd.RestorationWarning, match="No noise"):
        np.testing.assert_allclose(nd.restore(ramp).image, ramp, atol=0.1)


def test_a_camera_that_cannot_have_taken_the_image_is_doubted(sample):
    with pytest.warns(nd.RestorationWarning, match="right camera"):
        nd.restore(sample.image, camera=nd.Camera(gain=0.01, offset=0.4), max_iterations=1)


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(1.5)], ids=["sharp", "blurred"])
def test_bright_debris_decides_neither_the_weight_nor_the_end(psf):
    fibres = 40 * nd.phantom((200, 200))
    debris = 2e4 * np.exp(-np.sum((np.indices(fibres.shape) - 30) ** 2, axis=0) / 30)
    errors = []
    for scene in (fibres, fibres + debris):
        image = nd.degrade(scene, psf, peak=scene.max()).image
        errors.append(nd.metrics.rmse(nd.restore(image, psf, model="tgv").image[70:], fibres[70:]))
    assert errors[1] < 1.1 * errors[0]
