"""Flaws of the instrument are found, corrected and named. An image without one is not touched."""

import numpy as np
import pytest
from scenes import (
    OFFSET,
    OPTICS,
    VOXEL_NM,
    filaments,
    imaged,
    kinds,
    mesh,
    recorded,
    restored,
    rmse,
)

import napari_dtgv as nd

PSF = nd.psf.confocal(**OPTICS)
PHOTONS, TRUTH = imaged(filaments() + 0.02, PSF, peak=1000)
STACK = recorded(PHOTONS)
IN_3D = {"psf": PSF, "spacing": VOXEL_NM, "background": OFFSET, "model": "rl-dtv"}
PLANE_TRUTH = 20 * mesh()
PLANE = recorded(PLANE_TRUTH)
QUICK = {"model": "tv", "fidelity": 10, "camera": nd.Camera(1, OFFSET, 1.5)}


@pytest.fixture(scope="module")
def flawless():
    return restored(STACK, **IN_3D)


def test_a_stack_without_a_flaw_is_not_touched(flawless):
    assert not flawless.warnings
    untouched = nd.restore(STACK, **IN_3D, corrections=False)
    np.testing.assert_array_equal(flawless.image, untouched.image)


def test_flicker_is_evened_out_before_deblurring():
    psf = nd.psf.widefield(**OPTICS)
    photons, given = imaged(filaments() + 0.02, psf, peak=1000)[0], IN_3D | {"psf": psf}
    gains = 1 + 0.03 * np.random.default_rng(3).normal(size=(len(STACK), 1, 1))
    image, flawless = recorded(photons * gains), restored(recorded(photons), **given)
    result, plain = restored(image, **given), restored(image, **given, corrections=False)
    assert "flicker" in kinds(result)

    def unevenness(each):
        return np.std((each.image.sum(axis=(1, 2)) / flawless.image.sum(axis=(1, 2)))[1:-1])

    assert unevenness(result) < min(gains.std(), 0.6 * unevenness(plain))
    np.testing.assert_array_equal(restored(image, settings=result.settings).image, result.image)


def test_a_smooth_loss_of_light_with_depth_is_the_specimens():
    fading = np.exp(-np.arange(len(STACK)) / 15)[:, None, None]
    assert "flicker" not in kinds(restored(recorded(PHOTONS * fading), **IN_3D))


def test_warm_pixels_do_not_become_rods(flawless):
    warm = np.s_[:, [6, 13, 21, 30, 34], [31, 8, 22, 12, 33]]
    image = STACK.copy()
    image[warm] += 60
    result = restored(image, **IN_3D)
    assert "warm_pixels" in kinds(result)
    assert abs(np.mean(result.image[warm] - flawless.image[warm])) < 10


def test_warm_pixels_are_found_in_a_series_too():
    image = recorded(np.stack([PLANE_TRUTH[:64, :64]] * 8))
    image[:, 20, 30] += 40
    result = restored(image, **QUICK)
    assert "warm_pixels" in kinds(result)
    assert result.image[:, 20, 30].mean() - OFFSET < PLANE_TRUTH[20, 30] + 5


@pytest.mark.parametrize("plane", [7, len(STACK) - 1])
@pytest.mark.parametrize("blank", ["dark", "empty", "saturated"])
def test_a_blank_plane_is_missing_data_and_is_filled_in_to_scale(flawless, blank, plane):
    image = STACK.copy()
    image[plane] = {"dark": recorded(0 * PHOTONS[0]), "empty": 0, "saturated": 4095}[blank]
    result = restored(image, **IN_3D)
    (warning,) = result.warnings
    assert warning.startswith(f"Plane {plane + 1} is dark, saturated or empty")
    beside = result.image[[plane - 1, plane + 1] if plane + 1 < len(image) else [plane - 1]]
    np.testing.assert_allclose(result.image[plane], beside.mean(axis=0), atol=1e-3)
    near = slice(plane - 3, plane)
    image[plane] = np.nan
    errors = [rmse(each.image[near], TRUTH[near]) for each in (result, restored(image, **IN_3D))]
    assert errors[0] < 1.01 * errors[1] < 1.25 * rmse(flawless.image[near], TRUTH[near])


def test_a_channel_taken_in_every_third_frame_gains_from_its_own_frames():
    truth = np.stack([PLANE_TRUTH[:64, :64] / 3] * 18)
    image, taken = recorded(truth), slice(None, None, 3)
    image[np.arange(18) % 3 > 0] = 0
    result, alone = restored(image, time_axis=0), restored(image[taken])
    assert "blank_planes" in kinds(result)
    assert not result.image[1::3].any()
    errors = [rmse(each - OFFSET, truth[taken]) for each in (result.image[taken], alone.image)]
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize(("shape", "line"), [((192, 1), "row"), ((1, 192), "column")])
def test_row_and_column_noise_is_removed(shape, line):
    image = PLANE + np.random.default_rng(1).normal(0, 3, shape)
    result, plain = restored(image, **QUICK), restored(image, **QUICK, corrections=False)
    assert f"camera's {line} noise" in result.warnings[0]
    errors = [rmse(each.image - OFFSET, PLANE_TRUTH) for each in (result, plain)]
    assert errors[0] < 0.85 * errors[1]


@pytest.mark.parametrize("angle", [0, 90])
def test_fibres_along_an_axis_are_no_stripes(angle):
    for photons in (20 * mesh(angle=angle, spread=0), 100 * nd.phantom((192, 192), angle)):
        assert "stripes" not in kinds(restored(recorded(photons), **QUICK))


def test_flat_and_dark_take_out_the_cameras_pattern(tmp_path):
    rng, (y, x) = np.random.default_rng(0), np.indices(PLANE.shape) / len(PLANE) - 0.5
    sensitivity = (1 - 1.2 * (x**2 + y**2)) * rng.normal(1, 0.03, PLANE.shape)
    sensitivity /= sensitivity.mean()
    dark = OFFSET + rng.normal(0, 6, PLANE.shape)
    image = recorded(5 * PLANE_TRUTH * sensitivity) + dark - OFFSET
    result = restored(image, flat=1000 * sensitivity + dark, dark=dark, **QUICK)
    even = restored(recorded(5 * PLANE_TRUTH), **QUICK)
    errors = [rmse(each.image - OFFSET, 5 * PLANE_TRUTH) for each in (result, even)]
    assert errors[0] < 1.1 * errors[1]

    nd.save_settings(result.settings, tmp_path / "a.json")
    again = restored(image, settings=nd.load_settings(tmp_path / "a.json"))
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ({"flat": np.ones((96, 96))}, "same binning"),
        ({"dark": np.full(PLANE.shape, np.nan)}, "no usable pixel"),
        ({"flat": np.full(PLANE.shape, 100), "dark": np.full(PLANE.shape, 900)}, "swapped"),
    ],
)
def test_calibration_frames_that_cannot_be_are_refused(frames, cause):
    with pytest.raises(ValueError, match=cause):
        nd.restore(PLANE, **frames, **QUICK)
