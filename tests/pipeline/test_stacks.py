import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import photographed

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to

ANGLES = (20, -50, 80)
CLEAN = np.stack([nd.phantom((128, 144), angle=angle) for angle in ANGLES])
SERIES = nd.degrade(CLEAN, peak=40).image
QUICK = {"model": "tgv", "noise": "gaussian", "fidelity": 0.3, "max_iterations": 4}


def test_auto_follows_the_fibres_of_every_plane():
    plain, automatic = (nd.restore(SERIES, model=model).image for model in ("tgv", "auto"))
    assert min(map(nd.metrics.isnr, automatic, CLEAN, plain)) > 1.5


def test_each_plane_has_its_own_direction_and_all_one_weight():
    result = nd.restore(SERIES, model="dtgv", truth=CLEAN)
    assert result.settings.angles == pytest.approx(ANGLES, abs=1.5)
    assert min(map(nd.metrics.isnr, result.image, CLEAN, SERIES)) > 10
    assert result.history[-1].rmse == pytest.approx(nd.metrics.rmse(result.image, CLEAN))
    np.testing.assert_array_equal(nd.restore(SERIES, settings=result.settings).image, result.image)
    alone = nd.restore(SERIES[1], settings=result.settings.recipe())
    np.testing.assert_array_equal(alone.image, result.image[1])
    with pytest.raises(ValueError, match="recipe"):
        nd.restore(SERIES[:2], settings=result.settings)


def test_empty_planes_neither_decide_nor_get_streaks():
    scene = 40 * np.stack([0 * CLEAN[0]] * 3 + [CLEAN[0]] + [0 * CLEAN[0]]) + 5
    image, truth = photographed(scene, 2, 100, 2)
    image[0] = np.nan
    with pytest.warns(nd.RestorationWarning, match="missing"):
        result = nd.restore(image)
    assert np.isnan(result.image[0]).all()
    assert [angle is None for angle in result.settings.angles] == [True, True, True, False, True]
    assert nd.metrics.isnr(result.image[3], truth[3], nd.restore(image[3]).image) > -0.5
    assert nd.estimate_direction(result.image[1]).confidence < 0.5


def test_a_bleaching_series_keeps_the_brightness_of_every_plane():
    image, _ = photographed(CLEAN[0] * np.geomspace(300, 1, 12)[:, None, None], 2, 100, 2)
    np.testing.assert_allclose(
        nd.restore(image).image.mean(axis=(1, 2)) - 100, image.mean(axis=(1, 2)) - 100, rtol=0.02
    )


def test_channels_of_very_different_brightness_keep_their_ratios():
    scene = np.stack([peak * CLEAN[:2] for peak in (3, 40, 500, 9000)], axis=1)
    image = np.random.default_rng(0).poisson(scene) * np.reshape([1, 7, 0.01, 1], (4, 1, 1))
    psfs = [None, None, nd.psf.gaussian(0.6), nd.psf.gaussian(0.4)]
    with warnings_sent_to(lambda _: None):
        result = nd.restore(image, psfs, channel_axis=1)
    np.testing.assert_allclose(
        result.image.mean(axis=(0, 2, 3)), image.mean(axis=(0, 2, 3)), rtol=0.005
    )
    assert [each.psf is None for each in result.settings.channels] == [True, True, False, False]


@given(
    leading=st.lists(st.integers(1, 3), max_size=2),
    plane=st.tuples(st.integers(1, 20), st.integers(5, 20)),
    channel=st.none() | st.integers(0, 4),
    dtype=st.sampled_from(["u1", ">u2", "i4", "f2", "f4", ">f8", "?"]),
    form=st.sampled_from([np.asfortranarray, lambda x: x[::-1].copy()[::-1], da.from_array]),
    psf=st.sampled_from([None, [[1, 3]], [[0, 2, 1]]]),
)
def test_any_stack_is_its_planes_restored_one_by_one(leading, plane, channel, dtype, form, psf):
    planes = np.random.default_rng(0).poisson(1.5, (2, *leading, *plane)).astype(dtype)
    axis = None if channel is None else min(channel, planes.ndim - 1)
    image = planes if axis is None else np.moveaxis(planes, 0, axis)
    restored = nd.restore(form(image), psf, channel_axis=axis, **QUICK).image
    assert (restored.shape, restored.dtype) == (image.shape, np.float32)
    restored = restored if axis is None else np.moveaxis(restored, axis, 0)
    for index in np.ndindex(2, *leading):
        expected = nd.restore(planes[index], psf, **QUICK).image
        np.testing.assert_allclose(restored[index], expected, atol=1e-5)


def test_the_steps_of_a_stack_fill_it_in():
    left = [np.isnan(step.image).all(axis=(1, 2)).sum() for step in nd.iterate(SERIES, **QUICK)]
    assert left == [2, 1, 0]


def test_an_array_of_angles_may_differ_from_plane_to_plane():
    angles = np.reshape(ANGLES, (3, 1, 1)) * np.ones(CLEAN.shape)
    result = nd.restore(SERIES, model="dtgv", angle=angles)
    assert min(map(nd.metrics.isnr, result.image, CLEAN, SERIES)) > 10


def test_the_other_functions_take_stacks():
    found = nd.estimate_direction(SERIES)
    assert [each.angle for each in found.planes] == pytest.approx(ANGLES, abs=1.5)
    assert found.confidence < 0.5 < nd.estimate_direction(SERIES[[0, 0]]).confidence
    field = nd.estimate_direction_field(SERIES)
    np.testing.assert_array_equal(field.angle[2], nd.estimate_direction_field(SERIES[2]).angle)
    blurred = [nd.degrade(x, nd.psf.disk(2)).image for x in (CLEAN, CLEAN[1])]
    np.testing.assert_array_equal(blurred[0][1], blurred[1])
    noise = [np.std(nd.degrade(x, snr=30).image - x) for x in (CLEAN[[0, 0, 0]], CLEAN[0])]
    assert noise[0] == pytest.approx(noise[1], rel=0.03)


def test_a_job_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"needs 4,000\.0 TB of memory"):
        nd.iterate(np.broadcast_to(np.uint8(0), (10**5,) * 3))


def test_a_stack_of_single_rows_is_restored():
    image = np.random.default_rng(0).poisson(50, (3, 1, 5))
    assert nd.restore(image, **QUICK).image.mean() == pytest.approx(image.mean(), rel=0.05)
