"""RL-DTV, the model with which `auto` deblurs a volume."""

import numpy as np
import pytest
from scenes import OFFSET, OPTICS, VOXEL_NM, filaments, imaged, recorded, restored, rmse
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_dtgv as nd
from napari_dtgv.models import root_smoothing
from napari_dtgv.optics.skirt import SplitPsf

PSF = nd.psf.confocal(**OPTICS)
PHOTONS, TRUTH = imaged(filaments(), PSF, peak=100)
IMAGE = recorded(PHOTONS)
GIVEN = {"psf": PSF, "spacing": VOXEL_NM, "model": "rl-dtv"}
CAMERA = {"camera": nd.Camera(1, OFFSET, 1.5), "background": OFFSET}


@pytest.fixture(scope="module")
def result():
    return nd.restore(IMAGE, **GIVEN, **CAMERA, truth=TRUTH)


def test_it_beats_richardson_lucy_at_its_best_number_of_iterations():
    result = nd.restore(IMAGE, PSF, spacing=VOXEL_NM, **CAMERA)
    assert result.settings.model == "rl-dtv"
    light = np.pad((IMAGE - OFFSET).clip(0), 8, "symmetric")
    peers = (richardson_lucy(light, PSF, n, clip=False)[8:-8, 8:-8, 8:-8] for n in (10, 20, 40))
    assert rmse(result.image, TRUTH) < 0.85 * min(rmse(each, TRUTH) for each in peers)
    assert result.image.min() >= 0
    assert result.image.mean() == pytest.approx(TRUTH.mean(), rel=0.05)


def test_its_iterates_stream_with_their_error(result):
    steps = list(nd.iterate(IMAGE, settings=result.settings, truth=TRUTH))
    errors = [rmse(each.image, TRUTH) for each in steps]
    assert errors == pytest.approx([record.rmse for record in result.history], rel=1e-4)
    assert errors[0] > errors[4] > max(errors[9:])
    assert result.converged


def test_following_the_fibres_helps_where_they_are_long_and_dim():
    fibres = nd.phantom((24, 64, 64), 20, elevation=10, spacing=VOXEL_NM)
    photons, truth = imaged(fibres, PSF, peak=30)
    directed, plain = (
        nd.restore(recorded(photons), **GIVEN, **CAMERA, strength=0.5, cross_weight=each).image
        for each in (None, 1)
    )
    assert rmse(directed, truth) < 0.95 * rmse(plain, truth)


def test_the_cameras_gain_and_offset_change_nothing(result):
    camera = {"camera": nd.Camera(8, 8 * OFFSET + 3000, 12), "background": 8 * OFFSET + 3000}
    scaled = nd.restore(8 * IMAGE + 3000, **GIVEN, **camera)
    np.testing.assert_allclose(scaled.image / 8, result.image, atol=0.02 * result.image.std())


def test_more_strength_is_smoother(result):
    weak, strong = (restored(IMAGE, **GIVEN, **CAMERA, strength=each) for each in (0.3, 3))
    roughness = [ndimage.laplace(each.image).std() for each in (weak, result, strong)]
    assert roughness == sorted(roughness, reverse=True)


def test_missing_voxels_stay_missing_and_do_not_spread(result):
    image = IMAGE.copy()
    image[5, 10:14, 20:24] = np.nan
    holed = restored(image, settings=result.settings).image
    np.testing.assert_array_equal(np.isnan(holed), np.isnan(image))
    assert np.nanstd(holed - result.image) < 0.05 * result.image.std()


@pytest.mark.parametrize("other", [{"noise": "gaussian"}, {"boundary": "periodic"}])
def test_what_it_cannot_do_is_refused_and_auto_takes_another_model(other):
    with pytest.raises(ValueError, match="is for a volume with open borders"):
        nd.restore(IMAGE, **GIVEN, **other)
    small = IMAGE[:8, :24, :24]
    assert "tgv" in restored(small, PSF, max_iterations=2, **other).settings.model


def test_the_step_along_the_fibres_is_a_gradient_step_on_its_penalty():
    rng, weight, rounding = np.random.default_rng(0), 0.2, 0.7
    v = rng.random((4, 6, 9), np.float32)
    tangent = np.array([0.36, 0.48, 0.8], np.float32)
    tangents = np.tile(tangent.reshape(3, 1, 1, 1), v.shape[-1])

    def penalty(x):
        slopes = [(np.roll(x, -1, n) - np.roll(x, 1, n)) / 2 for n in range(3)]
        return weight * np.sqrt(np.tensordot(tangent, slopes, 1) ** 2 + rounding)[..., 1:-1].sum()

    flux, stepped = np.empty_like(v), v.copy()
    root_smoothing._flux_along(0, 24, v, tangents, np.float32(weight), np.float32(rounding), flux)
    root_smoothing._flow_along(0, 24, flux, tangents, stepped)
    assert_gradient_step(v, stepped, penalty)


def test_the_step_on_the_curvature_is_a_gradient_step_on_its_penalty():
    rng, weight, rounding = np.random.default_rng(0), 0.2, 0.7
    knee = 1.1  # Beyond this curvature the penalty goes on as a parabola.
    stiffness = weight / np.sqrt(knee**2 + rounding)
    v, squares = rng.random((4, 6, 9), np.float32), np.array([0.3, 0.8, 1], np.float32)

    def penalty(x):
        seconds = [np.roll(x, -1, n) + np.roll(x, 1, n) - 2 * x for n in range(3)]
        squared = np.tensordot(squares, seconds, 1)[..., 1:-1] ** 2
        near = weight * np.sqrt(np.minimum(squared, knee**2) + rounding)
        return np.sum(near + stiffness / 2 * np.maximum(squared - knee**2, 0))

    flux, stepped = np.empty_like(v), v.copy()
    root_smoothing._curvature_flux(
        0, 24, v, squares, *np.float32([weight, rounding, stiffness]), flux
    )
    root_smoothing._flatten(0, 24, flux, squares, stepped)
    assert_gradient_step(v, stepped, penalty)


def assert_gradient_step(before, after, penalty):
    """The first and the last column lie in the padding, and are not smoothed."""
    nudges = 1e-5 * np.eye(before.size).reshape(-1, *before.shape)
    gradient = np.array([penalty(before + each) - penalty(before - each) for each in nudges]) / 2e-5
    expected = before - gradient.reshape(before.shape)
    np.testing.assert_allclose(after[..., 1:-1], expected[..., 1:-1], atol=1e-5)


def test_only_a_widefield_psf_has_a_skirt():
    optics = 1.4, 520, VOXEL_NM, 1.515
    assert SplitPsf(nd.psf.confocal(*optics)).share == pytest.approx(1)
    split = SplitPsf(nd.psf.widefield(*optics))
    assert split.share < 0.5
    assert split.core_on_grid((48, 96, 96)).transfer[0, 0, 0] == pytest.approx(1)
