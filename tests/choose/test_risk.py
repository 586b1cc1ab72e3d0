"""The estimate of the error, against the error itself."""

import numpy as np
import pytest
from plans import channel_plan
from reference import photographed
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.choose.risk import RiskEstimator
from napari_dtgv.choose.sample import take_sample
from napari_dtgv.core.progress import completed

SCENE = ndimage.gaussian_filter(nd.phantom((256, 256)).astype(float), 1)


@pytest.mark.parametrize("smear", [(1,), (1, 1)], ids=["white", "correlated"])
def test_estimated_errors_differ_as_the_true_ones_do(smear):
    image, truth = photographed(SCENE * 30, 2, 100, 2, smear)
    plan = channel_plan(image, model="tv", fidelity=1)
    estimator, estimated, true = RiskEstimator(image[None], [plan]), [], []
    for fidelity in (2, 5, 12, 30):
        trial = completed(estimator.run([plan.with_data_term(fidelity=fidelity)]))
        risk = estimator.risk(trial, [run.image for run in trial.runs])
        estimated.append(risk.total * estimator.unit**2)
        true.append(np.mean((trial.runs[0].image[0] - truth) ** 2))
    np.testing.assert_allclose(np.diff(estimated), np.diff(true), rtol=0.1, atol=0.4)


def sample_of(image):
    plan = channel_plan(image[:8, :8], model="tv", noise="poisson", fidelity=1)
    return take_sample(image[None], [plan])[:2]


@pytest.mark.parametrize("shape", [(512, 512), (3000, 2000), (40, 20_000), (9000, 100)])
def test_the_sample_does_not_grow_with_the_image(shape):
    planes, weights = sample_of(np.random.default_rng(0).poisson(9, shape).astype(np.float32))
    assert 60_000 < np.isfinite(planes).sum() <= planes.size < 110_000
    np.testing.assert_array_equal(np.isfinite(planes[0]), weights > 0)


def test_the_sample_finds_the_one_cell_in_an_empty_field_and_weighs_it_by_its_area():
    scene = np.ones((1024, 1024))
    scene[640:768, 128:256] += 300 * SCENE[:128, :128]
    planes, weights = sample_of(photographed(scene)[0])
    assert np.nanmax(planes) > 200
    assert np.nansum(planes[0] * weights) / weights.sum() == pytest.approx(scene.mean(), rel=0.05)


@pytest.mark.parametrize("angle", [20, -40])
def test_a_trial_that_goes_on_from_another_ends_sooner_and_at_the_same_error(angle):
    psf = nd.psf.gaussian(1.5)
    image, _ = photographed(ndimage.convolve(100 * nd.phantom((128, 128), angle), psf))
    plain = channel_plan(image, psf, model="tgv", fidelity=30)
    estimator = RiskEstimator(image[None], [plain])
    first = completed(estimator.run([plain]))
    local = channel_plan(image, psf, model="dtgv", angle="local", fidelity=15)
    for plan in (plain.with_data_term(fidelity=15), local):
        cold, warm = [], []
        trials = (
            completed(estimator.run([plan], after), steps.append)
            for after, steps in [(None, cold), (first, warm)]
        )
        one, other = (estimator.risk(each, [run.image for run in each.runs]) for each in trials)
        assert warm[-1].done < cold[-1].done
        assert other.total == pytest.approx(one.total, abs=0.1 * one.followed)
