import numpy as np
import pytest
from models import convex
from models.convex import (
    LOPSIDED,
    assert_reaches_the_minimum,
    small_image,
    with_and_without_blur,
    with_both_borders,
)
from reference import PROBLEMS, best_psnr, blurred_with_real_borders

import napari_dtgv as nd


@with_both_borders
@with_and_without_blur
@pytest.mark.parametrize(("model", "angle"), [("tgv", None), ("dtgv", 30), ("dtgv", -55)])
def test_the_objective_agrees_with_cvxpy(model, angle, psf, boundary):
    assert_reaches_the_minimum(
        convex.dtgv,
        small_image(psf),
        psf,
        model=model,
        angle=angle,
        noise="poisson",
        fidelity=4,
        boundary=boundary,
    )


@with_and_without_blur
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
        convex.dtgv, small_image(psf) + offset, psf, angle=70, cross_weight=0.4, **arguments
    )


def test_missing_pixels_drop_out_of_the_objective():
    image = small_image(LOPSIDED)
    image[4:6, 7] = np.nan
    with pytest.warns(nd.RestorationWarning, match="missing"):
        assert_reaches_the_minimum(
            convex.dtgv, image, LOPSIDED, model="tgv", noise="poisson", fidelity=4
        )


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


@with_both_borders
@with_and_without_blur
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
@pytest.mark.parametrize(("model", "angle"), [("tv", None), ("dtv", -40)])
def test_the_first_order_models_agree_with_cvxpy(model, angle, noise, psf, boundary):
    arguments = {"model": model, "angle": angle, "noise": noise, "boundary": boundary}
    assert_reaches_the_minimum(convex.dtv, small_image(psf), psf, fidelity=2, **arguments)


@with_both_borders
@with_and_without_blur
@pytest.mark.parametrize(("noise", "fidelity"), [("poisson", 4), ("gaussian", 0.5)])
@pytest.mark.parametrize(("model", "regulariser"), [("dtv", convex.dtv), ("dtgv", convex.dtgv)])
def test_primal_dual_reaches_the_same_minimum(model, regulariser, noise, fidelity, psf, boundary):
    arguments = {"model": model, "noise": noise, "fidelity": fidelity, "boundary": boundary}
    is_slowest = psf is not None and (model, noise, boundary) == ("dtgv", "gaussian", "open")
    arguments["patience"] = 3 if is_slowest else 1
    assert_reaches_the_minimum(
        regulariser, small_image(psf), psf, angle=30, solver="primal-dual", **arguments
    )


def test_primal_dual_does_not_stop_short_of_admm(sample):
    admm = nd.restore(sample.image, sample.psf, truth=sample.truth)
    other = nd.restore(sample.image, settings=admm.settings, solver="primal-dual")
    assert other.converged
    assert nd.metrics.rmse(other.image, admm.image) < 0.2 * admm.history[-1].rmse


@with_both_borders
@with_and_without_blur
@pytest.mark.parametrize(
    ("model", "solver"), [("dtv", "admm"), ("dtgv", "admm"), ("dtgv", "primal-dual")]
)
def test_a_direction_for_each_pixel_agrees_with_cvxpy(model, solver, psf, boundary):
    image = small_image(psf)
    angles = np.random.default_rng(0).uniform(-30, 90, image.shape)
    arguments = {"model": model, "solver": solver, "angle": angles, "boundary": boundary}
    assert_reaches_the_minimum(
        convex.local_dtgv, image, psf, noise="poisson", fidelity=4, **arguments
    )


@pytest.mark.parametrize("model", ["dtv", "dtgv"])
@pytest.mark.parametrize("angle", [0, 25, -60, 90])
def test_a_constant_field_gives_the_result_of_one_angle(model, angle):
    image, exact = small_image(LOPSIDED), {"tolerance": 1e-6, "max_iterations": 2000}
    one = nd.restore(
        image, LOPSIDED, model=model, angle=angle, noise="poisson", fidelity=4, **exact
    )
    many = nd.restore(image, settings=one.settings, angle=np.full(image.shape, angle))
    assert nd.metrics.rmse(many.image, one.image) < 0.002 * image.std()


@pytest.mark.filterwarnings("ignore:The restoration follows")
def test_local_directions_beat_one_and_none_on_rings():
    rings = 1.2 + np.sin(np.hypot(*np.indices((128, 128)) - 50) / 2)
    made = nd.degrade(rings, nd.psf.gaussian(1), peak=20)
    choices = {"model": "tgv"}, {"model": "dtgv"}, {"model": "dtgv", "angle": "local"}
    none, one, local = (best_psnr(made.image, made.psf, made.truth, **each)[0] for each in choices)
    assert local > max(none, one) + 1


@pytest.mark.filterwarnings("ignore:The restoration follows")
@pytest.mark.parametrize("name", ["wood_rings.tif", "collagen.tif"])
def test_local_directions_beat_one_and_none_on_real_fibres(name):
    """Each has its automatic weight here. The `papers` benchmark tunes them on the truth."""
    image, psf, truth = blurred_with_real_borders(name)
    choices = {"model": "tgv"}, {"model": "dtgv"}, {"model": "dtgv", "angle": "local"}
    none, one, local = (
        nd.metrics.psnr(nd.restore(image, psf, **each).image, truth) for each in choices
    )
    assert local > max(none, one) + 0.1


@pytest.mark.parametrize(("psf", "claim"), [(None, 2.2), (nd.psf.gaussian(2), 2.5)])
def test_under_gaussian_noise_a_direction_gains_what_kongskov_et_al_claim(psf, claim):
    truth = nd.phantom((256, 256))
    image = nd.degrade(truth, psf, sigma=0.1 * np.sqrt(np.mean(truth**2))).image
    tgv, dtgv = (
        best_psnr(image, psf, truth, noise="gaussian", balance=1 / 3, **each)[0]
        for each in ({"model": "tgv"}, {"cross_weight": 0.15})
    )
    assert dtgv - tgv >= claim


def test_local_directions_find_no_fibres_in_pure_noise():
    noise = np.random.default_rng(0).poisson(60, (200, 200))
    local = nd.restore(noise, model="dtgv", angle="local", noise="poisson", fidelity=1)
    plain = nd.restore(noise, model="tgv", noise="poisson", fidelity=2)
    assert local.image.std() < plain.image.std()
