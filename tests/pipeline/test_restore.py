import inspect
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.core.progress import completed
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose, run


@pytest.fixture(scope="module")
def result(sample):
    return nd.restore(sample.image, sample.psf, truth=sample.truth)


def test_restore_is_iterate_run_to_its_end(sample, result):
    steps = list(nd.iterate(sample.image, sample.psf))
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert [step.converged for step in steps] == [False] * (len(steps) - 1) + [True]
    np.testing.assert_array_equal(steps[-1].image, result.image)
    errors = [nd.metrics.rmse(step.image, sample.truth) for step in steps]
    assert errors == pytest.approx([record.rmse for record in result.history], rel=1e-12)
    call = check(sample.image, settings=result.settings)
    shares = [each.share for each in run(call, completed(choose(call)))]
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert inspect.signature(nd.restore).parameters == inspect.signature(nd.iterate).parameters


def test_default_stopping_is_close_to_the_minimum(sample, result):
    exact = nd.restore(sample.image, settings=result.settings, tolerance=1e-5, max_iterations=3000)
    assert nd.metrics.rmse(result.image, exact.image) < 0.15 * result.history[-1].rmse
    assert result.history[-1].rmse == pytest.approx(
        nd.metrics.rmse(exact.image, sample.truth), rel=0.02
    )


def test_a_run_cut_short_says_so(sample):
    short = nd.restore(sample.image, max_iterations=3)
    assert (short.iterations, short.converged) == (3, False)


def test_settings_replay_exactly(sample, result):
    again = nd.restore(sample.image, settings=result.settings)
    np.testing.assert_array_equal(again.image, result.image)
    assert again.settings == result.settings


def test_a_recipe_forgets_only_an_estimated_angle(sample, result):
    other = nd.restore(sample.image[::-1], settings=result.settings.recipe()).settings
    assert other.angle == pytest.approx(-20, abs=1)
    assert other.fidelity == result.settings.fidelity
    assert nd.restore(sample.image, settings=other, angle=200).settings.recipe().angle == 20


def test_strength_divides_the_weight_once(sample, result):
    def weight(**arguments):
        return next(nd.iterate(sample.image, sample.psf, **arguments)).settings

    doubled = weight(strength=2)
    assert doubled.fidelity == pytest.approx(result.settings.fidelity / 2)
    assert weight(settings=doubled).fidelity == doubled.fidelity
    assert weight(settings=doubled, strength=2).fidelity == doubled.fidelity
    assert weight(settings=doubled, strength=1).fidelity == pytest.approx(result.settings.fidelity)
    assert weight(fidelity=6, strength=2).fidelity == 3


def test_an_argument_overrides_the_settings(sample, result):
    plain = nd.restore(sample.image, settings=result.settings, model="tgv").settings
    assert (plain.model, plain.angle, plain.psf) == ("tgv", None, result.settings.psf)


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"),
    [
        (1, 0, "u1"),
        (1, 0, ">u2"),
        (200, 0, "u2"),
        (1, 32768, "u2"),
        (1e6, 0, "f8"),
        (1e-14, -2e-12, "f4"),
    ],
)
def test_the_same_picture_in_other_units_gives_the_same_result(sample, gain, offset, dtype):
    counts = np.rint(sample.image * 200.0)
    restored = nd.restore((counts * gain + offset).astype(dtype), sample.psf).image
    assert restored.dtype == np.float32
    expected = nd.restore(counts, 1000 * sample.psf).image
    np.testing.assert_allclose((restored.astype(float) - offset) / gain, expected, atol=0.3)


@given(
    rows=st.integers(1, 40),
    columns=st.integers(1, 40),
    blurred=st.booleans(),
    boundary=st.sampled_from(["open", "periodic"]),
)
def test_any_shape_and_stride_comes_back_finite_and_as_bright(rows, columns, blurred, boundary):
    image = np.random.default_rng(rows).poisson(100, (columns, 2 * rows)).T[::-2]
    psf = nd.psf.gaussian(0.7) if blurred and min(rows, columns) >= 5 else None
    with warnings_sent_to(lambda _: None):  # The smallest have no noise to measure.
        restored = nd.restore(image, psf, boundary=boundary).image
    assert restored.shape == image.shape
    assert restored.mean() == pytest.approx(image.mean(), rel=0.02)


@pytest.mark.parametrize("value", [0, 7.5, 1e-20, 32768])
@pytest.mark.parametrize("noise", ["auto", "poisson", "gaussian"])
def test_a_constant_stays_that_constant(value, noise):
    constant = nd.restore(np.full((20, 30), value), nd.psf.gaussian(1), noise=noise)
    assert constant.converged
    np.testing.assert_allclose(constant.image, value, rtol=1e-5, atol=1e-30)


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(2), nd.psf.disk(5)])
def test_no_light_comes_in_from_the_far_side(psf):
    scene = np.where(np.arange(128) < 64, 1000.0, 10) * np.ones((128, 1))
    restored = nd.restore(nd.degrade(scene, psf, peak=1000).image, psf).image.mean(axis=0)
    np.testing.assert_allclose(restored[:8], 1000, atol=10)
    np.testing.assert_allclose(restored[-8:], 10, atol=1)


def test_a_blurred_point_returns_to_its_place_and_is_not_clipped():
    point, psf = np.zeros((31, 31)), np.array([[0, 0, 0], [0, 2, 3], [0, 0, 4]]) / 9
    point[12, 17] = 540
    image = np.rint(ndimage.convolve(point, psf)).astype(np.uint8)
    restored = nd.restore(image, psf, model="tgv", noise="poisson", fidelity=1000).image
    assert restored[12, 17] > 500
    assert restored.min() >= 0


def test_missing_pixels_come_back_as_nan_and_do_not_spread(sample, result):
    image = sample.image.copy()
    image[10, 10], image[70, 80] = np.nan, np.inf
    with pytest.warns(nd.RestorationWarning, match="missing"):
        restored = nd.restore(image, sample.psf).image
    np.testing.assert_array_equal(np.isnan(restored), ~np.isfinite(image))
    assert nd.metrics.rmse(restored, result.image) < 0.003


def test_channels_are_restored_each_by_its_own_settings(sample, result):
    image, psfs = np.stack([sample.image, 50 * sample.image[::-1]]), [sample.psf, None]
    both = nd.restore(image, psfs, channel_axis=0)
    np.testing.assert_array_equal(both.image[0], result.image)
    np.testing.assert_array_equal(both.image[1], nd.restore(image[1]).image)
    np.testing.assert_array_equal(
        nd.restore(image, settings=both.settings, channel_axis=0).image, both.image
    )


GOOD = np.random.default_rng(0).poisson(20, (16, 16))


@pytest.mark.parametrize(
    ("image", "arguments", "cause"),
    [
        (np.ones(5), {}, "image must be 2D"),
        (GOOD, {"tile": 8}, "tile"),
        (GOOD, {"out": np.ones(3)}, "out must be an array of the image's shape"),
        (GOOD, {"out": GOOD.copy()}, "out must hold floats"),
        (np.ones((8, 8, 3)), {}, "channel_axis"),
        (np.ones((0, 4)), {}, "image is empty"),
        (GOOD * 1j, {}, "complex"),
        ("cells.tif", {}, "text"),
        (None, {}, "image must be an array"),
        (np.ma.masked_all((4, 4)), {}, "no usable pixel"),
        (GOOD * 1e300, {}, "too large"),
        (GOOD - 30, {"noise": "poisson"}, "negative"),
        (GOOD, {"psf": np.zeros((3, 3))}, "PSF is all zeros"),
        (GOOD, {"psf": [[1, np.nan]]}, "PSF holds NaN"),
        (GOOD, {"psf": []}, "PSF is empty"),
        (GOOD, {"psf": 2}, "PSF must be a 2D array"),
        (GOOD, {"psf": [np.ones((3, 3))] * 2}, "2 PSFs"),
        (GOOD, {"fidelity": 0}, "fidelity must be greater than 0"),
        (GOOD, {"fidelity": np.nan}, "fidelity must be a finite"),
        (GOOD, {"strength": -1}, "strength"),
        (GOOD, {"balance": 1}, "balance"),
        (GOOD, {"cross_weight": 0}, "cross_weight"),
        (GOOD, {"angle": np.inf}, "angle"),
        (GOOD, {"max_iterations": 0}, "max_iterations"),
        (GOOD, {"boundary": "mirror"}, "boundary must be 'open' or 'periodic'"),
        (GOOD, {"model": "wiener"}, "model must be"),
        (GOOD, {"model": "tgv", "angle": 3}, "tgv has no angle"),
        (GOOD, {"model": "stv", "neighbours": 3}, "stv has no neighbours"),
        (GOOD, {"model": "tv", "balance": 0.5}, "tv has no balance"),
        (GOOD, {"model": "htvp-ogs", "solver": "primal-dual"}, "has no solver primal-dual"),
        (GOOD, {"exponent": 0.5, "angle": 3}, "No model has all of"),
        (GOOD, {"patch_size": 4}, "patch_size must be odd"),
        (GOOD, {"angle": "global"}, "angle must be"),
        (GOOD, {"angle": np.zeros((3, 3))}, "angle array"),
        (GOOD, {"camera": 2}, "camera"),
        (GOOD, {"truth": np.ones((3, 3))}, "truth"),
        (GOOD, {"channel_axis": 0}, "channel_axis"),
        (GOOD, {"settings": "a.json"}, "settings"),
    ],
)
def test_bad_input_is_named_at_once_in_one_line(image, arguments, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        nd.iterate(image, **arguments)
    assert "\n" not in str(raised.value)


def test_the_library_loads_neither_the_viewer_nor_the_compiler():
    code = "import sys, napari_dtgv.cli; print({'napari', 'qtpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("psf", [None, nd.psf.gaussian(2)], ids=["sharp", "blurred"])
def test_the_residual_is_plain_noise_to_the_very_border_unless_detail_was_lost(psf):
    scene = nd.degrade(nd.phantom((200, 200), angle=40), psf, peak=300).image[20:-20, 20:-20]
    faithful = nd.restore(scene, psf, residual=True).residual
    border = np.concatenate([faithful[0], faithful[-1], faithful[:, 0], faithful[:, -1]])
    assert (faithful.std(), border.std()) == pytest.approx((1, 1), abs=0.12)
    overdone = nd.restore(scene, psf, model="tgv", strength=20, residual=True).residual
    blotches = [5 * ndimage.uniform_filter(each, 5).std() for each in (faithful, overdone)]
    assert blotches[0] < 1.1 < 2 < blotches[1]


@pytest.mark.parametrize("shape", [(17, 19), (509, 251), (8, 600)])
def test_odd_shapes_come_back_as_they_went_in(shape):
    image = np.random.default_rng(0).poisson(50 * nd.phantom((600, 600))[: shape[0], : shape[1]])
    restored = nd.restore(image, nd.psf.gaussian(1)).image
    assert restored.shape == shape
    assert restored.mean() == pytest.approx(image.mean(), rel=0.01)


@pytest.mark.parametrize("centre", [7, 7.5, 8, 12])
def test_no_placing_of_a_psf_in_its_array_moves_the_image(centre):
    line = np.exp(-0.5 * ((np.arange(16) - centre) / 1.1) ** 2)
    blob = 5 + 2000 * np.exp(-np.sum((np.indices((41, 41)) - 20) ** 2, axis=0) / 8)
    with warnings_sent_to((said := []).append):
        psf = np.rint(255 * np.outer(line, line)).astype(np.uint8)
        restored = nd.restore(np.random.default_rng(0).poisson(blob), psf).image
    assert ndimage.center_of_mass(restored[10:-10, 10:-10]) == pytest.approx((10, 10), abs=0.1)
    assert any("centred" in each for each in said) == (centre == 12)


@pytest.mark.parametrize("shape", [(48, 40), (2, 48, 40)])
def test_out_holds_the_last_step_without_a_further_one_being_asked_for(shape):
    image = np.random.default_rng(0).poisson(50, shape)
    out, residual = np.zeros((2, *shape), np.float32)
    for step in nd.iterate(image, model="tv", out=out, residual=residual):
        if step.converged:
            break
    expected = nd.restore(image, model="tv", residual=True)
    np.testing.assert_array_equal([out, residual], [expected.image, expected.residual])
