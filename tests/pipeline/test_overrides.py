"""Arguments that meet stored settings, or one another."""

import warnings

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_dtgv as nd

OFFSET = 100
PSF, DEEP_PSF = nd.psf.gaussian(1.3), nd.psf.gaussian((0.8, 1.3, 1.3))
PLANE, VOLUME = (64, 64), (6, 40, 40)


def photographed(shape, psf):
    """Return photon counts on the camera's offset, and the specimen without that offset."""
    made = nd.degrade(5 + 100 * nd.phantom(shape), psf)
    return np.random.default_rng(0).poisson(made.image).astype(np.float32) + OFFSET, made.truth


def gain(result, image, truth):
    """Return the ISNR, with the mean of each error left out, since the offset may be."""
    return 20 * np.log10(np.std(image - truth) / np.std(result.image - truth))


@pytest.fixture(scope="module")
def plane():
    image, truth = photographed(PLANE, PSF)
    return image, truth, nd.restore(image, PSF).settings


@pytest.mark.parametrize(
    "change",
    [{"noise": "gaussian"}, {"noise": "poisson"}, {"camera": nd.Camera(1, OFFSET)}],
    ids=str,
)
def test_another_data_term_gets_the_choices_of_a_fresh_run(plane, change):
    image, truth, stored = plane
    again = nd.restore(image, settings=stored, **change)
    fresh = nd.restore(image, PSF, **{"camera": stored.camera} | change)
    np.testing.assert_array_equal(again.image, fresh.image)
    assert gain(again, image, truth) > 2


@pytest.mark.parametrize("psf", [nd.psf.gaussian(0.8), "auto"], ids=["narrower", "auto"])
def test_another_psf_gets_a_weight_of_its_own(plane, psf):
    image, _, stored = plane
    again = nd.restore(image, psf, settings=stored).settings
    assert again == nd.restore(image, psf).settings != stored


def test_a_psf_over_settings_without_one_gets_a_weight_of_its_own(plane):
    image, _, stored = plane
    assert nd.restore(image, PSF, settings=nd.restore(image).settings).settings == stored


def test_another_model_gets_a_weight_of_its_own(plane):
    image, _, stored = plane
    again = nd.restore(image, settings=stored, model="tv").settings
    assert again.fidelity == nd.restore(image, PSF, model="tv").settings.fidelity


def test_what_changes_nothing_keeps_the_stored_choices(plane):
    image, _, stored = plane
    same = {"noise": "auto", "model": stored.model, "camera": stored.camera}
    again = nd.restore(image, np.pad(3 * PSF, 2), settings=stored, **same).settings
    assert (again.fidelity, again.finish) == (stored.fidelity, stored.finish)


def test_a_weight_that_is_given_or_written_by_hand_is_kept(plane):
    image, _, stored = plane
    given = nd.restore(image, settings=stored, noise="gaussian", fidelity=0.2).settings
    assert (given.fidelity, given.model, given.finish) == (0.2, stored.model, None)
    by_hand = nd.Settings(model="tv", fidelity=0.2)
    assert nd.restore(image, PSF, settings=by_hand, noise="gaussian").settings.fidelity == 0.2


def test_a_script_that_passes_its_psf_beside_its_settings_gives_the_same_pixels(plane):
    image, _, stored = plane
    as_in_a_script = nd.Settings(**{name: value for name, value in stored if name != "psf"})
    again = nd.restore(image, PSF, settings=as_in_a_script.replace(tile=None))
    np.testing.assert_array_equal(again.image, nd.restore(image, settings=stored).image)


@pytest.fixture(scope="module")
def stored_runs():
    runs = []
    for shape, psf, arguments in [
        (PLANE, PSF, {}),
        (PLANE, None, {}),
        (PLANE, PSF, {"model": "tv", "noise": "gaussian"}),
        (PLANE, None, {"model": "dtgv", "noise": "poisson"}),
        (VOLUME, DEEP_PSF, {}),
        (VOLUME, None, {"model": "tgv", "dimensions": 3}),
        (VOLUME, PSF, {"model": "tv"}),
    ]:
        image, truth = photographed(shape, psf)
        runs.append((image, truth, nd.restore(image, psf, **arguments).settings))
    return runs


OVERRIDES = {
    "noise": st.sampled_from(["auto", "poisson", "gaussian"]),
    "model": st.sampled_from(["auto", "tv", "dtv", "tgv", "dtgv", "stv", "htvp-ogs"]),
    "background": st.just(OFFSET),
    "dimensions": st.sampled_from([2, 3]),
}


@settings(max_examples=60)
@given(number=st.integers(0, 6), overrides=st.fixed_dictionaries({}, optional=OVERRIDES))
def test_any_override_is_refused_or_warns_or_does_no_harm(stored_runs, number, overrides):
    image, truth, stored = stored_runs[number]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nd.RestorationWarning)
        try:
            result = nd.restore(image, settings=stored, **overrides)
        except ValueError:
            return
    assert result.warnings or gain(result, image, truth) > 0


@pytest.mark.parametrize("noise", ["auto", "gaussian", "poisson"])
@pytest.mark.parametrize(
    ("shape", "psf"),
    [(PLANE, None), (PLANE, PSF), (VOLUME, None), (VOLUME, PSF), (VOLUME, DEEP_PSF)],
    ids=["plane", "blurred plane", "volume", "volume blurred in planes", "blurred volume"],
)
def test_a_background_at_the_cameras_offset_gives_the_specimen(shape, psf, noise):
    image, truth = photographed(shape, psf)
    result = nd.restore(image, psf, background=OFFSET, dimensions=len(shape), noise=noise)
    assert nd.metrics.isnr(result.image, truth, image - OFFSET) > 2
    np.testing.assert_array_equal(nd.restore(image, settings=result.settings).image, result.image)


def test_a_volume_under_the_gaussian_term_loses_little_by_a_background():
    image, truth = photographed(VOLUME, None)
    given = {"model": "dtgv", "noise": "gaussian", "dimensions": 3}
    with_it, without = nd.restore(image, background=OFFSET, **given), nd.restore(image, **given)
    assert gain(with_it, image, truth) > gain(without, image, truth) - 1.5


def test_stored_settings_that_cut_the_specimen_off_give_the_same_pixels_and_say_so(plane):
    image, _, stored = plane
    finish = stored.finish.replace(second_share=0)  # Until 0.4, a plane had no floor of its own.
    earlier = stored.replace(floor=None, floor_estimated=False, finish=finish, chosen=stored.chosen)
    with pytest.warns(nd.RestorationWarning, match="on top of the camera's offset"):
        flat = nd.restore(image, settings=earlier.replace(background=OFFSET)).image
    assert flat.min() >= -stored.shift - 1e-3


def test_a_background_above_the_specimen_warns(plane):
    with pytest.warns(nd.RestorationWarning, match="above the darkest part"):
        nd.restore(plane[0], PSF, background=OFFSET + 60, model="tv", fidelity=10)


def test_an_array_that_would_be_overwritten_or_left_empty_is_refused(tmp_path):
    image, shared = np.ones((2, 16, 16), np.float32), np.zeros((2, 16, 16), np.float32)
    with pytest.raises(ValueError, match="two arrays"):
        nd.restore(image, out=shared, residual=shared[::-1])
    with pytest.raises(ValueError, match="must not be the truth"):
        nd.restore(image, out=shared, truth=shared)
    tifffile.imwrite(tmp_path / "a.tif", image[0])
    with pytest.raises(ValueError, match="takes no `out`"):
        nd.restore_file(tmp_path / "a.tif", tmp_path / "b.tif", out=shared[0])
    assert not (tmp_path / "b.tif").exists()


QUICK = {"model": "tv", "fidelity": 3, "max_iterations": 2, "noise": "poisson"}


@pytest.mark.parametrize("channels", [1, len(DEEP_PSF)])
def test_a_3d_psf_as_nested_lists_is_one_psf(channels):
    image = np.stack([photographed(VOLUME, DEEP_PSF)[0]] * channels)
    lists, array = (
        nd.restore(image, psf, channel_axis=0, **QUICK) for psf in (DEEP_PSF.tolist(), DEEP_PSF)
    )
    np.testing.assert_array_equal(lists.image, array.image)


def test_a_file_takes_a_3d_psf_as_nested_lists(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", photographed(VOLUME, None)[0], photometric="minisblack")
    paths = tmp_path / "a.tif", tmp_path / "b.tif"
    assert nd.restore_file(*paths, DEEP_PSF.tolist(), spacing=(1, 1, 1), **QUICK).dimensions == 3


def test_a_2d_psf_for_each_channel_as_nested_lists_stays_that(plane):
    image = np.stack([plane[0]] * 2)
    found = nd.restore(image, [PSF.tolist(), (2 * PSF).tolist()], channel_axis=0, **QUICK).settings
    assert [np.ndim(each.psf) for each in found.channels] == [2, 2]


@pytest.fixture
def memory(monkeypatch):
    def set_to(free):
        for module in ("pipeline.memory", "core.limits", "run.tiling.workers"):
            monkeypatch.setattr(f"napari_dtgv.{module}.free_memory", lambda: free)

    return set_to


@pytest.mark.parametrize("tile", [None, 300])
def test_less_memory_keeps_the_stored_tiling_or_warns(memory, tile):
    image = np.ones((4, 400, 400), np.float32)
    stored = nd.restore(image, DEEP_PSF, tile=tile, **QUICK).settings
    memory(6e8)  # Too little for a new run to take the volume whole, but enough to do so again.
    assert next(nd.iterate(image, DEEP_PSF, **QUICK)).settings.tile is not None
    assert next(nd.iterate(image, settings=stored)).settings.tile == tile
    memory(1.5e8)
    with pytest.warns(nd.RestorationWarning, match="too little memory here"):
        assert next(nd.iterate(image, settings=stored)).settings.tile < 300


def test_too_little_memory_for_any_tile_gives_the_size_and_a_remedy_that_can_work(memory):
    memory(5e6)
    with pytest.raises(ValueError, match=r"needs [\d.]+ MB .* Even the smallest tile .* crop"):
        nd.restore(np.ones((4, 400, 400), np.float32), DEEP_PSF)
