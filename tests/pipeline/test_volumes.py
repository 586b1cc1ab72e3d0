import dask.array
import numpy as np
import pytest
from reference import VOXEL, stack_of
from scenes import OPTICS, filaments, imaged, likeness, recorded, restored, rmse
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_dtgv as nd
from napari_dtgv.pipeline.check import check
from napari_dtgv.run.tiling.tiles import tile_cost

PSF = nd.psf.gaussian((1.2, 1.2, 1.2))
FIBRES = nd.phantom((24, 80, 80), 30, elevation=20, spacing=VOXEL)
IMAGE, TRUTH = stack_of(FIBRES, PSF, seed=0, peak=60, background=8)
PLAIN = {"model": "tgv", "fidelity": 10, "spacing": VOXEL, "camera": nd.Camera(1, 0, 0)}


def score(image):
    return nd.metrics.psnr(image, TRUTH)


@pytest.fixture(scope="module")
def automatic():
    return nd.restore(IMAGE, PSF, spacing=VOXEL, residual=True)


def test_nothing_set_finds_the_camera_the_background_and_the_direction(automatic):
    settings = automatic.settings
    assert settings.camera.gain == pytest.approx(1, rel=0.15)
    assert settings.background == pytest.approx(8, abs=1.5)
    assert (settings.angle, settings.elevation) == pytest.approx((30, 20), abs=3)
    assert automatic.residual.std() == pytest.approx(1, abs=0.1)
    assert (
        score(automatic.image)
        > score(richardson_lucy((IMAGE - 8.0).clip(0), PSF, 10, clip=False)) + 3
    )


def test_stored_settings_give_the_same_volume(automatic, tmp_path):
    nd.save_settings(automatic.settings, tmp_path / "a.json")
    again = nd.restore(IMAGE, settings=nd.load_settings(tmp_path / "a.json"))
    np.testing.assert_array_equal(again.image, automatic.image)


def test_a_large_psf_is_stored_compressed(tmp_path):
    settings = nd.Settings(psf=nd.psf.widefield(1.4, 520, (400, 150, 150)), dimensions=3)
    nd.save_settings(settings, tmp_path / "a.json")
    assert nd.load_settings(tmp_path / "a.json") == settings
    assert (tmp_path / "a.json").stat().st_size < 8 * np.size(settings.psf.values)


def test_haze_is_taken_away_and_the_end_planes_are_not_brightened():
    psf = nd.psf.widefield(1.4, 520, (250, 90, 90))
    image, truth = stack_of(FIBRES, psf, seed=0)
    restored = nd.restore(image, psf, spacing=VOXEL, background=5).image
    assert restored.mean() == pytest.approx(truth.mean(), rel=0.2)
    assert np.median(restored[truth == 0]) < 0.15 * truth.mean()
    assert restored[[0, -1]].mean() < 1.3 * truth[[0, -1]].mean()

    # The stack holds under half of the PSF's light, and only that share can be compared with it.
    result = nd.restore(image, psf, model="tgv", spacing=VOXEL, background=5)
    seen = result.image * result.settings.light_kept
    assert np.median(seen[truth == 0]) < 0.25 * np.median(image[truth == 0] - 5)
    assert seen[[0, -1]].mean() < 1.3 * truth[[0, -1]].mean()


def test_denoising_in_3d_beats_plane_by_plane():
    clean = nd.degrade(TRUTH, PSF).image / 4 + 1
    noisy = np.random.default_rng(0).poisson(clean)
    volume = nd.restore(noisy, dimensions=3, spacing=VOXEL).image
    assert nd.metrics.isnr(volume, clean, nd.restore(noisy).image) > 1


def test_round_beads_get_no_streaks():
    points = np.random.default_rng(0).random(FIBRES.shape) < 3e-4
    image, truth = stack_of(ndimage.gaussian_filter(1.0 * points, (0.8, 2, 2)), PSF, seed=0)
    result = nd.restore(image, PSF, spacing=VOXEL)
    assert not isinstance(result.settings.angle, float)
    error = nd.estimate_direction(result.image - truth, dimensions=3, spacing=VOXEL)
    assert error.confidence < 0.3


@pytest.mark.parametrize("sigmas", [(1.2, 3, 3), (4, 1.2, 1.2)])
def test_a_psf_that_is_too_wide_is_named(sigmas):
    points = np.random.default_rng(0).random((36, 90, 90)) < 2e-3
    image, _ = stack_of(1.0 * points, PSF, seed=0, peak=500)
    with pytest.warns(nd.RestorationWarning, match="too wide"):
        nd.restore(image, nd.psf.gaussian(sigmas), **PLAIN, max_iterations=2)


def test_a_stack_with_a_2d_psf_or_none_goes_plane_by_plane():
    for psf in (None, nd.psf.gaussian(1)):
        plain = {"model": "tv", "fidelity": 3, "noise": "poisson"}
        planes = [nd.restore(plane, psf, **plain).image for plane in IMAGE[:3]]
        np.testing.assert_array_equal(nd.restore(IMAGE[:3], psf, **plain).image, planes)


def test_time_and_channels_lie_around_a_volume():
    volumes = np.stack([IMAGE, IMAGE[::-1], IMAGE[:, ::-1], IMAGE[..., ::-1]])[:, :8, :32, :32]
    psfs = PSF, nd.psf.gaussian((1, 1, 1))
    alone = [nd.restore(x, psfs[n % 2], **PLAIN, background=8).image for n, x in enumerate(volumes)]
    tzcyx = volumes.reshape(2, 2, 8, 32, 32).swapaxes(1, 2)
    together = nd.restore(tzcyx, list(psfs), **PLAIN, background=8, channel_axis=2).image
    np.testing.assert_array_equal(together.swapaxes(1, 2).reshape(volumes.shape), alone)


def test_missing_voxels_and_a_missing_plane_stay_missing():
    holed = IMAGE.astype(float)
    holed[5], holed[9:11, 20:24, 20:24] = np.nan, np.nan
    with pytest.warns(nd.RestorationWarning, match="missing"):
        restored = nd.restore(holed, PSF, model="tgv", spacing=VOXEL).image
    np.testing.assert_array_equal(np.isnan(restored), np.isnan(holed))
    assert score(restored) > score(IMAGE - 8) + 5


@pytest.mark.usefixtures("in_tiles")
def test_tiles_leave_no_seams_along_any_axis():
    image = np.pad(IMAGE, [(0, 0), (0, 100), (0, 100)], "reflect")[:8]
    for volume in (image, image[:, :20].swapaxes(0, 2)):
        whole = nd.restore(volume, PSF, **PLAIN, background=8).image
        tiled = nd.restore(volume, PSF, **PLAIN, background=8, tile=64).image
        assert 0 < np.abs(tiled - whole).max() < 0.01 * np.ptp(whole)


def test_a_volume_too_large_for_memory_is_tiled_by_itself(monkeypatch):
    monkeypatch.setattr("napari_dtgv.pipeline.memory.free_memory", lambda: 3e8)
    image = np.pad(IMAGE, [(0, 0), (0, 200), (0, 200)], "reflect")
    assert 32 <= next(nd.iterate(image, PSF, **PLAIN, max_iterations=1)).settings.tile < 200


def test_an_angle_past_the_vertical_names_the_same_line():
    assert nd.Settings(angle=150, elevation=20) == nd.Settings(angle=-30, elevation=-20)
    assert nd.Settings(angle=-90, elevation=20) == nd.Settings(angle=90, elevation=-20)
    assert nd.Settings(angle=380, elevation=20) == nd.Settings(angle=20, elevation=20)


@pytest.mark.parametrize(
    ("image", "arguments", "cause"),
    [
        (IMAGE[0], {"psf": PSF}, "single plane"),
        (IMAGE, {"psf": PSF, "dimensions": 2}, "is 3D"),
        (IMAGE, {"psf": PSF, "spacing": (1, 1)}, "three numbers"),
        (IMAGE, {"psf": PSF, "spacing": (250, 0.09, 0.09)}, "one unit"),
        (IMAGE, {"angle": 10, "elevation": 5}, "for a volume"),
        (IMAGE, {"psf": PSF, "time_axis": 0}, "no z axis"),
        (IMAGE, {"time_axis": 2}, "time_axis must be"),
    ],
)
def test_what_cannot_be_3d_or_a_series_is_refused(image, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nd.restore(image, **arguments)


@pytest.mark.parametrize("voxel", [(250, 90, 90), (200, 65, 65)])
def test_the_tiles_of_a_large_widefield_stack_are_not_all_margin(voxel, monkeypatch):
    monkeypatch.setattr("napari_dtgv.pipeline.memory.free_memory", lambda: 16e9)
    request = check(
        dask.array.zeros((64, 2048, 2048)), nd.psf.widefield(1.4, 520, voxel), model="tgv"
    ).request
    assert request.tile >= 128
    assert tile_cost(request.image, request.channels, request.tile).bytes < 3e9


@pytest.mark.parametrize("shape", [(33, 1024, 1024), (64, 2048, 2048), (400, 1024, 1024)])
@pytest.mark.parametrize(("free", "most", "work"), [(64e9, 1.75e9, 3.6), (2e9, 1.2e9, 4.5)])
def test_the_tiles_of_auto_fit_a_laptop_with_little_more_work(shape, free, most, work, monkeypatch):
    monkeypatch.setattr("napari_dtgv.pipeline.memory.free_memory", lambda: free)
    request = check(dask.array.zeros(shape), nd.psf.widefield(1.4, 520, (250, 90, 90))).request
    layout = request.image, request.channels, request.tile
    assert tile_cost(*layout).bytes <= most
    assert tile_cost(*layout).pixels < work * np.prod(shape)


@pytest.mark.usefixtures("in_tiles")
def test_auto_in_tiles_is_as_near_to_the_truth_as_whole():
    scope = nd.psf.Microscope("widefield", **OPTICS, depth_um=0)
    photons, truth = imaged(filaments((24, 80, 216), 90) + 0.05, np.asarray(scope), peak=2000)
    whole = restored(image := recorded(photons), scope)
    tiled = restored(image, settings=whole.settings, tile=100).image
    assert 0 < rmse(tiled, whole.image) < 0.1 * whole.image.std()
    assert likeness(tiled, truth) > likeness(whole.image, truth) - 0.15
