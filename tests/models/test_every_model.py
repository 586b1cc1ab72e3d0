"""What holds for each model, whichever paper it comes from."""

import numpy as np
import pytest

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.models import MODELS

# RL-DTV exists only for volumes, and test_richardson_lucy.py asks the same of it.
CHOICES = [{"model": name} for name, model in MODELS.items() if model.method.is_searched]
CHOICES += [{"angle": "local"}, {"solver": "primal-dual"}]

pytestmark = pytest.mark.parametrize(
    "choice", CHOICES, ids=lambda choice: next(iter(choice.values()))
)


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(1.5)], ids=["sharp", "blurred"])
@pytest.mark.parametrize("noise", [{"peak": 60}, {"sigma": 0.08}], ids=["poisson", "gaussian"])
def test_it_gains_3_db_with_nothing_set_and_replays(choice, psf, noise):
    made = nd.degrade(nd.phantom((96, 112)) - 0.5 * ("sigma" in noise), psf, **noise)
    result = nd.restore(made.image, psf, **choice)
    assert nd.metrics.isnr(result.image, made.truth, made.image) > 3
    np.testing.assert_array_equal(
        nd.restore(made.image, settings=result.settings).image, result.image
    )


def test_strength_smooths(choice, sample):
    weak, strong = (nd.restore(sample.image, strength=s, **choice).image for s in (0.5, 2))
    assert nd.metrics.rmse(strong, sample.image) > 1.05 * nd.metrics.rmse(weak, sample.image)


def test_a_gain_and_an_offset_pass_through(choice, sample):
    image = sample.image[:72, :80]
    plain = nd.restore(image, sample.psf, **choice).image
    scaled = nd.restore(image * 4000.0 - 700, sample.psf, **choice).image
    assert nd.metrics.rmse((scaled + 700) / 4000, plain) < 2e-3


def test_no_light_comes_in_from_the_far_side(choice):
    scene = np.where(np.arange(96) < 48, 300.0, 10) * np.ones((200, 1))
    for turn in (np.asarray, np.transpose):
        made = nd.degrade(turn(scene), nd.psf.gaussian(2), peak=300)
        profile = turn(nd.restore(made.image, made.psf, **choice).image).mean(axis=0)
        np.testing.assert_allclose(profile[:6], 300, atol=6)
        np.testing.assert_allclose(profile[-6:], 10, atol=1.5)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_flat_thin_and_holed_images_stay_sound(choice, boundary):
    noisy = np.random.default_rng(0).poisson(50, (30, 40, 2)).astype(float)
    noisy[3, 4, 0], noisy[15:, :, 1] = np.nan, 0
    with warnings_sent_to(lambda _: None):
        for value in (0, 7.5):
            flat = nd.restore(
                np.full((12, 9), value), nd.psf.gaussian(1), boundary=boundary, **choice
            )
            np.testing.assert_allclose(flat.image, value, atol=1e-4)
        for image in (noisy, noisy[:1], noisy[:9, :2], noisy[:1, :1]):
            restored = nd.restore(image, boundary=boundary, channel_axis=-1, **choice).image
            np.testing.assert_array_equal(np.isfinite(restored), np.isfinite(image))
