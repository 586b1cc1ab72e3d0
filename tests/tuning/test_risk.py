"""The estimate of the error, against the error itself."""

import numpy as np
import pytest
from reference import photographed
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.tuning.calibrate import calibrate
from napari_dtgv.tuning.risk import RiskEstimator
from napari_dtgv.tuning.sample import take_sample

SCENE = ndimage.gaussian_filter(nd.phantom((256, 256)).astype(float), 1)


@pytest.mark.parametrize("smear", [(1,), (1, 1)], ids=["white", "correlated"])
def test_estimated_errors_differ_as_the_true_ones_do(smear):
    image, truth = photographed(SCENE * 30, 2, 100, 2, smear)
    settings = calibrate(image, nd.Settings(model="tv", fidelity=1)).settings
    estimator, estimated, true = RiskEstimator(image[None], [settings]), [], []
    for fidelity in (2, 5, 12, 30):
        *_, trial = estimator.run([settings.replace(fidelity=fidelity)])
        risk = estimator.risk(trial, [run.image for run in trial.runs])
        estimated.append(risk.total * estimator.unit**2)
        true.append(np.mean((trial.runs[0].image[0] - truth) ** 2))
    np.testing.assert_allclose(np.diff(estimated), np.diff(true), rtol=0.1, atol=0.4)


def sample_of(image):
    return take_sample(image[None], [nd.Settings(camera=nd.Camera())])


@pytest.mark.parametrize("shape", [(512, 512), (3000, 2000), (40, 20_000), (9000, 100)])
def test_the_sample_does_not_grow_with_the_image(shape):
    planes, weights, _ = sample_of(np.random.default_rng(0).poisson(9, shape).astype(np.float32))
    assert 60_000 < np.isfinite(planes).sum() <= planes.size < 110_000
    np.testing.assert_array_equal(np.isfinite(planes[0]), weights > 0)


def test_the_sample_finds_the_one_cell_in_an_empty_field_and_weighs_it_by_its_area():
    scene = np.ones((1024, 1024))
    scene[640:768, 128:256] += 300 * SCENE[:128, :128]
    planes, weights, _ = sample_of(photographed(scene)[0])
    assert np.nanmax(planes) > 200
    assert np.nansum(planes[0] * weights) / weights.sum() == pytest.approx(scene.mean(), rel=0.05)


@pytest.mark.parametrize("angle", [20, -40])
def test_a_trial_that_goes_on_from_another_ends_sooner_and_at_the_same_error(angle):
    psf = nd.psf.gaussian(1.5)
    image, _ = photographed(ndimage.convolve(100 * nd.phantom((128, 128), angle), psf))
    plain = nd.Settings(model="tgv", psf=psf, balance=2 / 3, fidelity=30)
    plain = calibrate(image, plain).settings
    estimator = RiskEstimator(image[None], [plain])
    *_, first = estimator.run([plain])
    local = plain.replace(model="dtgv", angle="local", cross_weight=0.25, fidelity=15)
    for settings in (plain.replace(fidelity=15), local):
        cold, warm = (list(estimator.run([settings], after)) for after in (None, first))
        assert len(warm) < len(cold)
        one, other = (
            estimator.risk(each[-1], [run.image for run in each[-1].runs]) for each in (cold, warm)
        )
        assert other.total == pytest.approx(one.total, abs=0.1 * one.followed)
