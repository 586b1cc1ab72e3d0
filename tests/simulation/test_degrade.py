import numpy as np
import pytest
from scipy import ndimage

import napari_dtgv as nd

CLEAN = nd.phantom((200, 240))


@pytest.mark.parametrize(("boundary", "mode"), [("open", "reflect"), ("periodic", "wrap")])
def test_the_blur_is_a_convolution(boundary, mode):
    psf = np.random.default_rng(0).random((5, 3))
    expected = ndimage.convolve(CLEAN, psf / psf.sum(), mode=mode)
    np.testing.assert_allclose(nd.degrade(CLEAN, psf, boundary=boundary).image, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        ({"peak": 50}, CLEAN.mean() * CLEAN.max() / 50),
        ({"snr": 35}, CLEAN.mean() * CLEAN.sum() / 1e7),
        ({"sigma": 0.1}, 0.01),
    ],
)
def test_the_noise_has_the_variance_asked_for_on_the_scale_of_the_truth(noise, variance):
    made = nd.degrade(CLEAN, **noise)
    np.testing.assert_array_equal(made.truth, CLEAN)
    assert np.mean((made.image - CLEAN) ** 2) == pytest.approx(variance, rel=0.03)


def test_the_seed_decides_the_noise():
    first, again, other = (nd.degrade(CLEAN, peak=9, seed=seed).image for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("image", "arguments", "cause"),
    [
        (CLEAN, {"snr": 30, "peak": 9}, "only one"),
        (CLEAN, {"peak": 0}, "peak"),
        (CLEAN, {"snr": 900}, "snr"),
        (CLEAN, {"sigma": -1}, "sigma"),
        (CLEAN, {"seed": -1}, "seed"),
        (CLEAN, {"boundary": "mirror"}, "boundary"),
        (CLEAN - 1, {"peak": 9}, "negative"),
    ],
)
def test_bad_input_is_named(image, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nd.degrade(image, **arguments)


def test_the_phantom_runs_at_its_angle():
    image = nd.phantom(angle=45)
    rising, falling = image[:-1, 1:] - image[1:, :-1], image[1:, 1:] - image[:-1, :-1]
    assert np.abs(rising).mean() < 0.1 * np.abs(falling).mean()
    assert 0 < image.min() < image.max() <= 1
