"""A deblurred volume keeps its light and loses its haze, whatever the noise and the background."""

import numpy as np
import pytest
import tifffile
from plans import channel_plan
from reference import load, real_file
from scenes import OFFSET, OPTICS, filaments, imaged, likeness, recorded, restored
from scipy import ndimage, signal
from skimage import restoration

import napari_dtgv as nd
from napari_dtgv.choose.empty_space import empty_level
from napari_dtgv.noise.measure import measure_camera
from napari_dtgv.optics.psf import fwhm

CONFOCAL = nd.psf.Microscope("confocal", **OPTICS, depth_um=0)
PHOTONS, TRUTH = imaged(filaments((20, 56, 56), 8), np.asarray(CONFOCAL), peak=100)
QUICK = {"model": "rl-dtv"}  # A model that is named takes no trials.


@pytest.mark.parametrize("seed", range(5))
def test_the_level_of_empty_space_is_not_biased_by_the_noise(seed):
    image = np.random.default_rng(seed).normal(50, 10, (256, 256))
    image[:, :100] += 40
    assert empty_level(image) == pytest.approx(50, abs=0.4)  # Its lowest tenth lies below 37.


def test_a_dense_stack_keeps_the_same_light_under_any_draw_of_the_noise():
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(20, 56, 56)), (1, 2, 2))
    photons, _ = imaged(np.exp(8 * grain), np.asarray(CONFOCAL), peak=100)
    stacks = (recorded(photons + 2, seed=seed) for seed in range(4))
    totals = [restored(each, CONFOCAL, **QUICK).image.sum() for each in stacks]
    assert max(totals) < 1.1 * min(totals)


def test_a_dim_condition_under_a_bright_ones_recipe_keeps_its_ratio():
    bright = restored(recorded(PHOTONS + 5), CONFOCAL)
    dim = restored(recorded(PHOTONS / 10 + 5, seed=1), settings=bright.settings.recipe())
    assert bright.image.sum() == pytest.approx(TRUTH.sum(), rel=0.1)
    assert dim.image.sum() / bright.image.sum() == pytest.approx(0.1, rel=0.25)


def test_a_negative_offset_is_taken_off_and_stored(tmp_path):
    usual, low = (restored(recorded(PHOTONS + 5, o), CONFOCAL, **QUICK) for o in (OFFSET, -100))
    assert low.image.min() >= 0
    assert low.image.sum() == pytest.approx(usual.image.sum(), rel=0.02)
    nd.save_settings(low.settings, tmp_path / "a.json")
    assert nd.load_settings(tmp_path / "a.json").background == pytest.approx(-95, abs=1)


def test_no_value_of_a_deblurred_nikon_file_is_below_zero(tmp_path, recwarn):
    nd.restore_file(real_file("nikon_tzc.nd2"), tmp_path / "a.ome.tif", psf="optics")
    assert tifffile.imread(tmp_path / "a.ome.tif").min() >= 0


def test_a_widefield_psf_keeps_the_light_of_planes_far_from_its_focus():
    sums = nd.psf.widefield(1.2, 455, (500, 500, 500), 1.33).sum(axis=(1, 2))
    assert sums[len(sums) // 2 + 15] > 0.95 * sums[len(sums) // 2]


def test_a_wide_body_has_no_hole_no_moat_and_no_ghost():
    scope = nd.psf.Microscope("widefield", 1.2, 455, (500, 500, 500), 1.33, depth_um=0)
    z, y, x = np.ogrid[-14:14, -36:36, -36:36]
    truth = np.clip(6 - 6 * np.sqrt((z / 5) ** 2 + (y**2 + x**2) / 14**2), 0, 1)
    light = signal.fftconvolve(truth, np.asarray(scope), "same").clip(0)
    result = restored(recorded(1000 * light / light.max() + 5), scope, **QUICK).image
    middle = result[13:16, 30:42, 30:42]
    assert middle.min() > 0.6 * middle.mean()
    assert result[[0, -1]].max() < 0.3 * middle.mean()
    assert result[14, :12].mean() < 0.01 * middle.mean()
    assert likeness(result, truth) > 9


def test_a_real_nucleus_is_like_its_confocal_twin():
    scope = nd.psf.Microscope("widefield", 1.2, 455, (499.4, 511.9, 511.9), 1.33, depth_um=0)
    result = restored(load("volumes/twin_widefield.tif"), scope, **QUICK).image
    twin = ndimage.shift(load("volumes/twin_confocal.tif"), (-2.35, 0.07, 3.7), order=1)
    pair = (ndimage.gaussian_filter(each, 0.7)[:, 35:95, 30:95] for each in (result, twin))
    assert likeness(*pair) > 9


def test_a_thick_specimen_that_crosses_the_side_has_no_bright_rim():
    psf = nd.psf.widefield(**OPTICS)
    truth = np.broadcast_to(np.clip(np.arange(200) / 40 - 1.5, 0.02, 1), (12, 48, 200))
    light = signal.fftconvolve(np.pad(truth, [(12, 12), (60, 60), (0, 0)], "edge"), psf, "same")
    image = recorded(1000 * light[12:-12, 60:-60, 30:130])
    result = restored(image, psf, spacing=OPTICS["spacing_nm"], background=OFFSET, **QUICK).image
    assert result[..., -4:].mean() == pytest.approx(result[..., -24:-12].mean(), rel=0.2)


def test_a_real_stack_is_treated_with_caution_with_a_quarter_of_its_photons_too():
    raw = load("volumes/real_asters.tif")
    camera, rng = measure_camera(raw[20]), np.random.default_rng(0)
    dim = (raw + camera.shift) / 4 + rng.normal(0, np.sqrt(3 / 16 * camera.variance(raw)))
    scope = nd.psf.Microscope("widefield", 1.4, 542, (200, 64.5, 64.5), 1.518, depth_um=0)
    with pytest.warns(nd.RestorationWarning, match="only in part"):
        assert channel_plan(dim, scope, **QUICK).stopping.max_iterations == 32


def test_one_bead_has_no_satellite_and_is_as_narrow_as_under_richardson_lucy():
    bead = np.zeros((21, 41, 41))
    bead[10, 20, 20] = 1
    light = signal.fftconvolve(ndimage.gaussian_filter(bead, 0.6), np.asarray(CONFOCAL), "same")
    image = recorded(2000 * light.clip(0) / light.max() + 3)
    result = restored(image, CONFOCAL).image
    peer = restoration.richardson_lucy((image - 103).clip(0), np.asarray(CONFOCAL), 50, clip=False)
    assert np.all(np.array(fwhm(result)) < 1.1 * np.array(fwhm(peer)))
    assert result[ndimage.distance_transform_edt(bead == 0) > 4].max() < 0.01 * result.max()
