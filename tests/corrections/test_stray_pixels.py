import numpy as np
import pytest
from reference import photographed
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.corrections.stray_pixels import find_ceiling

SCENE = 100 * ndimage.gaussian_filter(nd.phantom((128, 128)).astype(float), 1)
RADIUS = np.hypot(*np.indices(SCENE.shape) - 64)

with_and_without_blur = pytest.mark.parametrize(
    "psf", [None, nd.psf.gaussian(2)], ids=["sharp", "blurred"]
)


def frame(scene, psf):
    return np.rint(
        photographed(scene if psf is None else ndimage.convolve(scene, psf), 2, 100, 2)[0]
    )


def test_the_ceiling_is_a_pile_up_and_not_just_the_maximum():
    image = frame(SCENE, None)
    assert find_ceiling(np.minimum(image, 300)) == 300
    assert find_ceiling(image) is None
    assert find_ceiling(np.random.default_rng(0).poisson(0.01, (99, 99))) is None


@with_and_without_blur
def test_a_saturated_patch_is_no_dimmer_and_leaves_no_ring(psf):
    scene = SCENE + 1500 * np.exp(-((RADIUS / 10) ** 2))
    image = frame(scene, psf)
    with pytest.warns(nd.RestorationWarning, match="saturated"):
        result = nd.restore(np.minimum(image, 1000), psf)
    clipped, whole = result.image, nd.restore(image, settings=result.settings).image
    assert clipped[RADIUS < 9].min() >= 1000
    around, truth = (RADIUS > 16) & (RADIUS < 30), 2 * scene + 100
    errors = [np.std((x - truth)[around]) for x in (clipped, whole)]
    assert errors[0] < 1.2 * errors[1]


@with_and_without_blur
def test_hot_pixels_and_a_mask_stay_as_they_are_and_spoil_nothing(psf):
    image, flawed = frame(SCENE, psf), np.zeros(SCENE.shape, bool)
    spoilt = image.copy()
    spoilt[30::40, 30::40], spoilt[:12, :50] = 65535, 0
    flawed[30::40, 30::40] = flawed[:12, :50] = True
    with pytest.warns(nd.RestorationWarning, match="left as they are"):
        result = nd.restore(spoilt, psf)
    assert result.converged
    np.testing.assert_array_equal(result.image[flawed], spoilt[flawed])
    errors = [
        np.std((x - 2 * SCENE)[~flawed]) for x in (result.image, nd.restore(image, psf).image)
    ]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize("arguments", [{}, {"model": "tgv"}], ids=["auto", "plain"])
def test_read_noise_does_not_brighten_the_dark(arguments):
    image, _ = photographed(SCENE / 10 * (RADIUS < 30), 1, 100, 0.8)
    restored = nd.restore(image, camera=nd.Camera(1, 100, 0.8), **arguments).image
    assert restored[RADIUS > 40].mean() < 100.03


def test_a_camera_that_cannot_have_taken_the_image_is_doubted(sample):
    with pytest.warns(nd.RestorationWarning, match="right camera"):
        nd.restore(sample.image, camera=nd.Camera(gain=0.01, offset=0.4), max_iterations=1)
    with pytest.raises(ValueError, match="right camera"):
        nd.restore(sample.image, camera=nd.Camera(offset=100))


@pytest.mark.parametrize("peak", [0.2, 3, 50])
def test_a_background_of_exact_zeros_stays_dark(peak):
    image = np.random.default_rng(0).poisson(peak * SCENE * np.clip(1 - RADIUS / 40, 0, 1) ** 2)
    restored = nd.restore(image).image
    assert np.abs(restored[RADIUS > 55]).mean() < 0.002 * image.max()
    assert restored.mean() == pytest.approx(image.mean(), rel=0.01)
