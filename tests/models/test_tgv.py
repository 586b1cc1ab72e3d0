import numpy as np
import pytest
from models import convex
from reference import PROBLEMS

import napari_dtgv as nd

LOPSIDED = np.array([[0, 1, 0], [0, 6, 3], [2, 2, 1]]) / 15
EXACT = {"tolerance": 2e-6, "max_iterations": 6000}


def small_image(psf):
    """Dark enough in places for the bound to bite."""
    clean = (nd.phantom((14, 17), angle=30, seed=3) - 0.3).clip(0) * 40
    return np.random.default_rng(1).poisson(nd.degrade(clean, psf).image.clip(0)).astype(float)


def assert_reaches_the_minimum(image, psf, **arguments):
    result = nd.restore(image, psf, **arguments, **EXACT)
    least, minimiser, reached = convex.compare(image, result, convex.dtgv)
    assert reached == pytest.approx(least, rel=1e-3)
    assert nd.metrics.rmse(result.image, minimiser) < 0.01 * np.nanstd(image)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("psf", [None, LOPSIDED], ids=["sharp", "blurred"])
@pytest.mark.parametrize(("model", "angle"), [("tgv", None), ("dtgv", 30), ("dtgv", -55)])
def test_the_objective_agrees_with_cvxpy(model, angle, psf, boundary):
    assert_reaches_the_minimum(
        small_image(psf),
        psf,
        model=model,
        angle=angle,
        noise="poisson",
        fidelity=4,
        boundary=boundary,
    )


@pytest.mark.parametrize("psf", [None, LOPSIDED], ids=["sharp", "blurred"])
@pytest.mark.parametrize(
    ("offset", "arguments"),
    [
        (-9, {"noise": "gaussian", "fidelity": 0.5}),
        (100, {"camera": nd.Camera(1.5, 100, 2), "fidelity": 4}),
        (0, {"noise": "poisson", "background": 2, "fidelity": 4, "balance": 0.3}),
    ],
    ids=["gaussian", "camera", "background"],
)
def test_every_data_term_agrees_with_cvxpy(offset, arguments, psf):
    assert_reaches_the_minimum(
        small_image(psf) + offset, psf, angle=70, cross_weight=0.4, **arguments
    )


def test_missing_pixels_drop_out_of_the_objective():
    image = small_image(LOPSIDED)
    image[4:6, 7] = np.nan
    with pytest.warns(nd.RestorationWarning, match="missing"):
        assert_reaches_the_minimum(image, LOPSIDED, model="tgv", noise="poisson", fidelity=4)


@pytest.mark.parametrize("problem", PROBLEMS, ids=str)
def test_the_reference_problems_match_the_authors_code(problem):
    image, psf, truth = problem.make()
    result = problem.restore(image, psf)
    assert result.converged
    assert nd.metrics.rmse(result.image, truth) <= 1.025 * problem.authors_rmse


def test_a_specimen_turned_over_gives_the_result_turned_over(sample):
    upright = nd.restore(sample.image, sample.psf, angle=20)
    flipped = nd.restore(sample.image[::-1], settings=upright.settings, angle=-20)
    np.testing.assert_allclose(flipped.image[::-1], upright.image, atol=1e-4)
