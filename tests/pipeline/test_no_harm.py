"""Ordinary specimens, on which nothing was tuned, come out no worse than from a simple peer."""

import numpy as np
import pytest
from acquisitions import acquire, judged
from scenes import OFFSET, kinds, mesh, recorded, restored, rmse
from scipy import ndimage

import napari_dtgv as nd


@pytest.mark.parametrize(("kind", "most"), [("frame", 0), ("blurred", 1)])
def test_of_one_plane_of_each_specimen_hardly_any_is_harmed(kind, most):
    """Blurred sarcomeres may trail a peer that is told the background: see docs/limits.md."""
    leads, harms = zip(*(judged(acquire(kind, seed)) for seed in range(7)), strict=True)
    assert sum(map(bool, harms)) <= most, harms
    assert np.median(leads) > 0


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("movie", 1), ("movie", 4), ("confocal", 1), ("confocal", 6), ("widefield", 3)],
)
def test_an_ordinary_stack_is_not_harmed(kind, seed):
    assert judged(acquire(kind, seed))[1] == []


def points(side=96, pitch=9, sigma=0.7):
    places = np.zeros((side, side))
    grid = places[4::pitch, 4::pitch]
    grid[:] = np.random.default_rng(0).uniform(0.8, 1, grid.shape)
    spots = ndimage.gaussian_filter(places, sigma)
    return spots / spots.max()


@pytest.mark.parametrize("peak", [100, 2000])
def test_an_array_of_sharp_spots_is_not_taken_for_noise(peak):
    truth = 10 + peak * points()
    result, tops = restored(recorded(truth)), truth > 0.7 * peak
    assert np.mean(result.image[tops] - OFFSET) > 0.9 * truth[tops].mean()
    assert rmse(result.image - OFFSET, truth) < rmse(recorded(truth) - OFFSET, truth)


def test_a_frame_that_cubic_splines_turned_is_denoised_as_well_as_one_that_was_not():
    def turned(image):
        return ndimage.rotate(image, 2, reshape=False, mode="reflect")

    truth = 10 + 40 * nd.phantom((256, 256), 25)
    raw, wanted, inner = recorded(truth), turned(truth) + OFFSET, np.s_[24:-24, 24:-24]
    late, early = restored(turned(raw)).image, turned(restored(raw).image)
    assert rmse(late[inner], wanted[inner]) < 1.15 * rmse(early[inner], wanted[inner])


@pytest.fixture(scope="module")
def deblurred_points():
    truth = 20 + 3000 * points(pitch=16)
    raw = recorded(ndimage.gaussian_filter(truth, 1.3))
    return truth + OFFSET, raw, restored(raw, nd.psf.gaussian(1.3))


def test_a_plane_keeps_its_background_and_does_not_ring_below_it(deblurred_points):
    truth, raw, result = deblurred_points
    assert result.image.min() > truth.min() - 8  # The noise there is 5.
    assert result.image.sum() == pytest.approx(raw.sum(), rel=0.01)
    alone = result.settings.replace(finish=result.settings.finish.replace(second_share=0))
    assert rmse(result.image, truth) < 0.9 * rmse(restored(raw, settings=alone).image, truth)


def test_a_recipe_rests_another_plane_on_its_own_background(deblurred_points):
    _, raw, result = deblurred_points
    np.testing.assert_array_equal(restored(raw, settings=result.settings).image, result.image)
    lower = restored(raw - 15, settings=result.settings.recipe()).settings
    assert lower.floor == pytest.approx(result.settings.floor - 15, abs=3)
    assert restored(raw, settings=result.settings, model="tv").settings.floor is None


def test_dark_fibres_on_a_bright_ground_stay_dark():
    truth = 300 * (1 - 0.7 * (mesh(128, 6) - 0.1).clip(0, 1))
    result = restored(recorded(ndimage.gaussian_filter(truth, 1.5)), nd.psf.gaussian(1.5))
    assert np.mean(result.image[truth < 110] - OFFSET) < 140


def test_ridges_under_a_psf_that_is_a_fifth_too_wide_are_named_or_no_worse():
    y, x = np.indices((192, 192))
    wander = 80 * ndimage.gaussian_filter(np.random.default_rng(3).normal(size=y.shape), 8)
    across = np.hypot(y - 40, 0.9 * x - 70) + wander
    truth = 20 + 75 * (1 + np.tanh(2 * np.sin(2 * np.pi * across / 9)))
    raw = recorded(ndimage.gaussian_filter(truth, 2), offset=0)
    result = restored(raw, nd.psf.gaussian(2.4))
    assert "psf_too_wide" in kinds(result) or rmse(result.image, truth) < rmse(raw, truth)


def test_frames_that_shake_still_help_one_another_and_stay_where_they_were():
    moves = np.random.default_rng(0).normal(0, 3, (10, 2))
    truth = np.stack([ndimage.shift(8 * mesh(112, 25), move)[16:-16, 16:-16] for move in moves])
    raw = recorded(truth.clip(0))
    across, alone = (rmse(restored(raw, time_axis=a).image - OFFSET, truth) for a in (0, None))
    assert across < 10 ** (-1.5 / 20) * alone
