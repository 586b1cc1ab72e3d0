import numpy as np
import pytest
from skimage.metrics import structural_similarity

from napari_dtgv import metrics


def test_errors_of_known_size():
    truth = np.full((4, 4), 200, np.uint8)
    image, observed = truth - 2, truth + 20  # Unsigned: a careless difference would wrap.
    assert metrics.rmse(image, truth) == 2
    assert metrics.psnr(image, truth) == pytest.approx(40)
    assert metrics.psnr(image, truth, peak=20) == pytest.approx(20)
    assert metrics.isnr(image, truth, observed) == pytest.approx(20)
    assert metrics.psnr(truth, truth) == np.inf


def test_mssim_is_that_of_wang_et_al(sample):
    expected = structural_similarity(
        sample.image, sample.truth, data_range=1, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.mssim(sample.image, sample.truth, 1) == pytest.approx(expected, abs=1e-5)


def test_missing_pixels_are_left_out(sample):
    holed = sample.truth.copy()
    holed[30, 40] = np.nan
    assert metrics.rmse(holed, sample.truth) == 0
    assert metrics.mssim(holed, sample.truth) == pytest.approx(1)


def test_shapes_are_never_broadcast():
    with pytest.raises(ValueError, match=r"\(1 × 4\).*\(4 × 4\)"):
        metrics.rmse(np.ones((4, 4)), np.ones((1, 4)))
