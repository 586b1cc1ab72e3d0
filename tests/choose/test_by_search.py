import numpy as np
import pytest
from reference import (
    DEBLURRING,
    W2S,
    best_gaussian_filter,
    best_psnr,
    blurred_with_real_borders,
    pair_score,
    photographed,
    real_pair,
)
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.choose.risk import RiskEstimator

RINGS = 1.5 + np.sin(np.hypot(*np.indices((128, 128)) - 40) / 2)
POINTS = np.random.default_rng(0).random((200, 200)) < 0.002


def test_auto_takes_one_direction_for_straight_fibres_and_local_ones_for_curves(sample):
    straight = nd.restore(sample.image, sample.psf).settings
    assert (straight.model, round(straight.angle)) == ("dtgv", 20)
    curved = nd.restore(nd.degrade(RINGS, peak=50).image).settings
    assert (curved.model, curved.angle) == ("dtgv", "local")


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(2)], ids=["sharp", "blurred"])
@pytest.mark.parametrize("peak", [0, 3000], ids=["pure noise", "blobs"])
def test_no_fibres_are_invented(peak, psf):
    scene = 10 + peak * ndimage.gaussian_filter(POINTS * 1.0, 4)
    made = nd.degrade(scene, psf, peak=scene.max())
    result = nd.restore(made.image, psf)
    assert result.settings.angle is None
    assert nd.estimate_direction(result.image - scene).confidence < 0.2
    assert nd.metrics.rmse(result.image, scene) < (0.4 if peak else 0.05) * np.sqrt(10)


def test_the_weight_is_on_average_within_a_fifth_of_a_db_of_the_best():
    fibres = 60 * nd.phantom((160, 160), angle=-35)
    beads = 2 + 4000 * ndimage.gaussian_filter(POINTS * 1.0, 1.5)
    losses = []
    for scene, model in [(fibres, "tv"), (fibres, "dtgv"), (beads, "tgv")]:
        for psf in (None, nd.psf.disk(3)):
            image = nd.degrade(scene, psf, peak=scene.max()).image
            result = nd.restore(image, psf, model=model)
            best, _ = best_psnr(image, None, scene, settings=result.settings)
            losses.append(best - nd.metrics.psnr(result.image, scene))
    assert np.mean(losses) < 0.2


def test_settings_and_their_recipe_need_no_search(sample, monkeypatch):
    result = nd.restore(sample.image, sample.psf)
    monkeypatch.delattr(RiskEstimator, "run")
    again = nd.restore(sample.image, settings=result.settings)
    np.testing.assert_array_equal(again.image, result.image)
    other = nd.restore(sample.image[::-1], settings=result.settings.recipe()).settings
    assert other == result.settings.replace(angle=other.angle, floor=other.floor)


def test_a_recipe_for_straight_fibres_warns_of_curved_ones(sample):
    recipe = nd.restore(sample.image).settings.recipe()
    with pytest.warns(nd.RestorationWarning, match="false fibres"):
        nd.restore(nd.degrade(RINGS / 2.5, peak=200).image, settings=recipe)


def test_a_named_model_or_a_given_weight_is_run_plain(sample):
    chosen = nd.restore(sample.image).settings
    assert chosen.finish
    for arguments in ({"model": "dtgv"}, {"fidelity": 3}, {"settings": chosen, "model": "tgv"}):
        settings = next(nd.iterate(sample.image, **arguments)).settings
        assert (settings.finish, settings.pedestal) == (None, None)


def test_an_angle_for_each_pixel_is_cropped_with_the_image():
    angles = np.where(np.arange(600) < 300, 30, -30) * np.ones((300, 1))
    scene = np.hstack([nd.phantom((300, 300), angle=angle) for angle in (30, -30)])
    image = nd.degrade(scene, peak=30).image
    plain, guided = (
        nd.restore(image, **how).image for how in ({"model": "tgv"}, {"angle": angles})
    )
    assert nd.metrics.isnr(guided, scene, plain) > 2


def test_correlated_noise_is_removed_better_than_by_any_gaussian_filter():
    scene = 40 * ndimage.gaussian_filter(nd.phantom((200, 200)), 1)
    image, truth = photographed(scene, 3, 50, 3, smear=(1, 2, 1))
    assert pair_score(nd.restore(image).image, truth) > best_gaussian_filter(image, truth) + 2


@pytest.mark.parametrize("noise", ["auto", "poisson", "gaussian"])
@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(2)], ids=["sharp", "blurred"])
def test_the_automatic_weight_gains_3_db(noise, psf):
    made = nd.degrade(nd.phantom((160, 160), angle=-35), psf, peak=40)
    assert (
        nd.metrics.isnr(nd.restore(made.image, psf, noise=noise).image, made.truth, made.image) > 3
    )


@pytest.mark.parametrize("name", ["w2s_047_1", "w2s_095_2"])
def test_a_real_frame_matches_bm3d_and_keeps_its_mean(name):
    raw, truth = real_pair(name)
    result = nd.restore(raw)
    assert pair_score(result.image, truth) > W2S[name] - 0.1
    assert result.image.mean() == pytest.approx(raw.mean(), rel=0.005)


@pytest.mark.parametrize("name", ["wood_rings.tif", "collagen.tif"])
def test_deblurring_beats_scikit_image_tuned_on_the_truth(name):
    image, psf, truth = blurred_with_real_borders(name)
    assert nd.metrics.psnr(nd.restore(image, psf).image, truth, 170) > DEBLURRING[name]


def test_an_image_without_noise_is_left_nearly_alone():
    ramp = np.add.outer(np.arange(40.0), np.arange(50))
    with pytest.warns(nd.RestorationWarning, match="No noise"):
        np.testing.assert_allclose(nd.restore(ramp).image, ramp, atol=0.1)


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(1.5)], ids=["sharp", "blurred"])
def test_bright_debris_decides_neither_the_weight_nor_the_end(psf):
    fibres = 40 * nd.phantom((200, 200))
    debris = 2e4 * np.exp(-np.sum((np.indices(fibres.shape) - 30) ** 2, axis=0) / 30)
    errors = []
    for scene in (fibres, fibres + debris):
        image = nd.degrade(scene, psf, peak=scene.max()).image
        errors.append(nd.metrics.rmse(nd.restore(image, psf, model="tgv").image[70:], fibres[70:]))
    assert errors[1] < 1.1 * errors[0]


def test_scattered_photons_converge_and_keep_their_mean():
    image = np.random.default_rng(0).poisson(0.06 * nd.phantom((256, 256)))
    result = nd.restore(image)
    assert result.converged
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.01)


@pytest.mark.parametrize(
    "forced", [{"model": "dtgv"}, {"model": "dtv", "angle": 30}, {"angle": 30, "fidelity": 5}]
)
def test_a_direction_forced_on_an_image_without_one_is_followed_with_a_warning(forced):
    with pytest.warns(nd.RestorationWarning, match=r"confidence 0\.[01]\d.*false fibres"):
        settings = next(nd.iterate(nd.degrade(RINGS, peak=50).image, **forced)).settings
    assert settings.angle == forced.get("angle", settings.angle) is not None


def test_an_angle_across_the_fibres_warns_and_their_own_does_not(sample):
    nd.restore(sample.image, angle=24, fidelity=5, max_iterations=1)
    with pytest.warns(nd.RestorationWarning, match="follows -60.0°"):
        nd.restore(sample.image, angle=-60, fidelity=5, max_iterations=1)


def ripples(image, truth, flat):
    """The RMS error at the scale of a fibre, where the truth has none."""
    error = image - truth
    return np.std((error - ndimage.gaussian_filter(error, 2))[ndimage.minimum_filter(flat, 5)])


def test_round_cells_get_no_strokes_inside():
    points = np.random.default_rng(0).uniform(0, 192, (2, 20, 1, 1))
    nearest = np.sort(np.hypot(*np.indices((192, 192))[:, None] - points), axis=0)
    to_wall = (nearest[1] - nearest[0]) / 2
    truth = 2 + 10 * np.exp(-(to_wall**2) / 4)
    image = np.random.default_rng(0).poisson(truth)
    auto, plain, local = (
        ripples(nd.restore(image, **how).image, truth, to_wall > 5)
        for how in ({}, {"model": "tgv"}, {"model": "dtgv", "angle": "local"})
    )
    assert auto < 0.7 * min(plain, local)


def test_flat_bands_get_no_streaks():
    made = nd.degrade(nd.phantom((256, 256)), nd.psf.gaussian(2), peak=100)
    flat = np.hypot(*np.gradient(made.truth)) < 0.01
    result = nd.restore(made.image, made.psf)
    kept = result.settings.replace(finish=result.settings.finish.replace(ripple=0))
    before = ripples(nd.restore(made.image, settings=kept).image, made.truth, flat)
    assert ripples(result.image, made.truth, flat) < 0.85 * before


def test_a_plane_alone_is_restored_much_as_in_its_stack():
    """A dim grid in few grey levels, which fades and blurs away from its focus."""
    bars = np.tile(1.0 * (np.arange(128) % 32 < 12), (128, 1))
    scene = [12 + 36 * ndimage.gaussian_filter(bars, 2 + z * z) / (1 + z * z) for z in range(-3, 4)]
    stack = np.rint(0.1 * np.random.default_rng(0).poisson(scene))
    alone, within = nd.restore(stack[3]).image, nd.restore(stack).image[3]
    assert np.std(alone - within) < 0.2 * np.std(alone - stack[3])
