import dask.array
import numpy as np
import pytest
from reference import filaments
from scenes import OFFSET, mesh, recorded, restored, rmse
from scipy import ndimage

import napari_dtgv as nd

PLAIN = {"model": "tgv", "fidelity": 2, "camera": nd.Camera(1, 0, 0)}


def series(frames=12, side=64, speed=0.3):
    scene = 30 * filaments(side, 8) + 1
    truth = np.stack([ndimage.shift(scene, speed * t, mode="reflect") for t in range(frames)])
    return np.random.default_rng(0).poisson(truth.clip(0)), truth


def test_frames_gain_from_their_neighbours_and_replay():
    image, truth = series()
    alone, across = nd.restore(image), nd.restore(image, time_axis=0)
    assert nd.metrics.isnr(across.image, truth, alone.image) > 2
    np.testing.assert_array_equal(nd.restore(image, settings=across.settings).image, across.image)


def test_a_flash_stays_in_its_frame():
    image = series(speed=0)[0]
    y, x = np.indices(image.shape[1:]) - 30
    spot, lit = 40 * np.exp(-(y**2 + x**2) / 8), image.copy()
    lit[5] += np.random.default_rng(1).poisson(spot)
    settings = nd.restore(lit, time_axis=0).settings
    with_it, without = (nd.restore(each, settings=settings).image for each in (lit, image))
    kept = (with_it - without)[:, spot > 20].sum(axis=1) / (lit - image)[5, spot > 20].sum()
    assert kept[5] > 0.9
    assert np.abs(np.delete(kept, 5)).max() < 0.1


def test_time_may_be_any_leading_axis_and_other_axes_stay_apart():
    image = series(6, 32)[0]
    alone = nd.restore(image, time_axis=0, **PLAIN).image
    both = np.stack([image, image[::-1]], axis=1)
    np.testing.assert_array_equal(nd.restore(both, time_axis=0, **PLAIN).image[:, 0], alone)


def test_a_series_of_volumes_gains_too():
    truth = np.stack([20 * nd.phantom((8, 40, 40)) + 1] * 5)
    image = np.random.default_rng(0).poisson(truth)
    alone, across = (nd.restore(image, dimensions=3, time_axis=a, **PLAIN) for a in (None, 0))
    assert nd.metrics.isnr(across.image, truth, alone.image) > 2


def test_a_long_series_is_read_only_a_few_frames_ahead():
    frame, read = series(1, 32)[0], []

    def load(block_id):
        read.append(block_id[0])
        return frame

    image = dask.array.map_blocks(load, chunks=((1,) * 70, (32,), (32,)), meta=frame[:0, :0, :0])
    steps = nd.iterate(image, time_axis=0, **PLAIN)
    next(steps)
    read.clear()
    next(steps)
    assert max(read, default=0) < 50
    assert np.isfinite(list(steps)[-1].image).all()


def test_one_frame_is_no_series():
    image = series(1)[0]
    expected = nd.restore(image, **PLAIN).image
    assert nd.restore(image, time_axis=0, **PLAIN).image == pytest.approx(expected)


def test_a_cell_that_pulses_keeps_its_time_course():
    cell, on = np.hypot(*np.indices((64, 64)) - 31) < 7, np.arange(24) % 4 == 1
    image = recorded(4 * mesh(64, 10) + 20 * cell * (1 + 0.1 * on[:, None, None]))
    result = restored(image, time_axis=0).image
    rise, raw_rise = (v[on][:, cell].mean() - v[~on][:, cell].mean() for v in (result, image))
    assert rise == pytest.approx(raw_rise, rel=0.2)


def test_the_last_frame_of_a_bleaching_series_is_nearly_as_good_as_alone():
    truth = 100 * mesh(128, 30) * np.geomspace(1, 1 / 50, 8)[:, None, None]
    image = recorded(truth)
    errors = [
        rmse(each - OFFSET, truth[-1])
        for each in (restored(image).image[-1], restored(image[-1]).image)
    ]
    assert errors[0] < 10 ** (1 / 20) * errors[1]


def test_volumes_across_time_under_a_named_model_are_no_worse_than_each_by_itself():
    truth = np.stack([30 * nd.phantom((6, 24, 24), 20, elevation=10) + 1.5] * 8)
    psf = nd.psf.gaussian((1, 1, 1))
    image = nd.degrade(truth, psf, peak=truth.max()).image
    across = restored(image, psf, time_axis=0, model="tv", background=0)
    alone = restored(image, settings=across.settings.replace(time_axis=None))
    assert rmse(across.image, truth) <= rmse(alone.image, truth)
