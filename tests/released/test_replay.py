"""Settings that a release stored give the pixels that it gave. `record.py` made the files."""

import json
from pathlib import Path

import numpy as np
import pytest
from released.record import enlarged, sampled

import napari_dtgv as nd
from napari_dtgv.core.notices import ignore, warnings_sent_to
from napari_dtgv.files.provenance import from_json, to_json, warnings_of
from napari_dtgv.files.read import read_picture

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("format_*/*.json"))


def test_every_model_was_recorded():
    assert len({nd.load_settings(path).model for path in STORED} - {"auto"}) == 10


def test_every_stage_of_the_finish_and_a_camera_spectrum_were_recorded():
    stored = [each for each in map(nd.load_settings, STORED) if each.finish]
    for stage in ("shares", "two_passes", "ripple", "extrapolate", "blur"):
        assert any(getattr(each.finish, stage) for each in stored), stage
    assert any(each.camera.spectrum for each in stored)


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_settings_give_the_same_image(path):
    image, name = path.stem.split(".")
    with np.load(path.parent / "images.npz") as images:
        observed = enlarged(image, images[image])
    with np.load(path.parent / "results.npz") as results:
        expected = results[name].astype(float)
    settings = nd.load_settings(path)
    result = nd.restore(observed, settings=settings, channel_axis=0 if settings.channels else None)
    found = sampled(image, result.image)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    assert np.sqrt(np.nanmean((found - expected) ** 2)) < 0.01 * np.nanstd(expected)


@pytest.mark.parametrize("format_version", [2, 3, 4])
def test_a_whole_result_opens_and_is_made_again_from_its_settings(format_version, tmp_path):
    """Each release made it by `restore cell.ome.tif --psf optics --dimensions 2`."""
    source = HERE / "batch_2/cell.ome.tif"
    stored = read_picture(path := HERE / f"batch_{format_version}/cell_restored.ome.tif")
    assert json.loads(stored.provenance)["format_version"] == format_version
    assert (stored.axes, stored.channel_names) == ("CZYX", ("tubulin", "actin"))
    assert (stored.voxel_nm, stored.optics[1].emission_nm) == ((250, 80, 80), 610)
    with warnings_sent_to(ignore):
        nd.restore_file(source, tmp_path / "again.tif", settings=nd.load_settings(path))
    again = read_picture(tmp_path / "again.tif").data
    assert np.std(again - stored.data) < 0.01 * np.std(stored.data)


@pytest.mark.parametrize("format_version", [3, 4])
def test_a_result_keeps_its_warnings(format_version):
    (warning,) = warnings_of(
        read_picture(HERE / f"batch_{format_version}/cell_restored.ome.tif").provenance
    )
    assert (warning.kind, "1 Airy unit" in warning.finding) == ("no_pinhole", True)


def keys_in(value):
    """The path of every key in a JSON document. A channel's settings count as the whole's."""
    if isinstance(value, list):
        return set().union(*map(keys_in, value))
    if not isinstance(value, dict):
        return set()
    inner = (f"{key}.{each}" for key in value for each in keys_in(value[key]))
    return {*value, *(each.removeprefix("channels.") for each in inner)}


def test_settings_are_stored_with_the_keys_of_format_4_and_no_others():
    """A new key needs a new format, since a release refuses a key that it does not know."""
    pinned = [json.loads(path.read_text()) for path in HERE.glob("format_[34]*/*.json")]
    written = [json.loads(to_json(nd.load_settings(path))) for path in STORED]
    assert {each["format_version"] for each in written} == {4}
    keys = [
        {key for key in keys_in(each) if not key.startswith("settings.chosen.")}
        for each in (written, pinned)
    ]
    assert keys[0] == keys[1]


def test_each_field_that_format_4_added_was_recorded_at_work():
    stored = list(map(nd.load_settings, HERE.glob("format_4/*.json")))
    for field in ("fidelities", "forced", "haze_share", "brightness", "floor_estimated", "stripes"):
        assert any(getattr(each, field) for each in stored), field
    for field in ("spares_bright", "second_share"):
        assert any(getattr(each.finish, field, None) for each in stored), field


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_migrated_settings_stay_as_they_are_when_they_are_saved_again(path):
    migrated = nd.load_settings(path)
    again = from_json(to_json(migrated))
    assert (again, again.chosen) == (migrated, migrated.chosen)


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
@pytest.mark.parametrize(
    "case",
    [
        "format_2/series.auto_blurred_series",
        "format_2/volume.tgv_blurred_volume",
        "format_3_last/pulsing.auto_uncorrected_series_last",
        "format_3_last/pulsing.auto_corrected_series_last",
    ],
)
def test_a_script_that_spells_out_a_releases_settings_gives_its_pixels(case):
    """The viewer's Copy as Python wrote such scripts, which pass through no file."""
    path = HERE / f"{case}.json"
    image, name = path.stem.split(".")
    spelt_out = nd.Settings(**json.loads(path.read_text())["settings"])
    with (
        np.load(path.parent / "images.npz") as images,
        np.load(path.parent / "results.npz") as kept,
    ):
        found, expected = nd.restore(images[image], settings=spelt_out), kept[name].astype(float)
    assert np.std(found.image - expected) < 0.01 * np.std(expected)
    assert found.settings.revisions == nd.load_settings(path).revisions


def test_the_migration_knows_the_limit_that_auto_set_for_a_psf_that_does_not_fit():
    stored = nd.load_settings(HERE / "format_3_last/bright.auto_misfit_last.json")
    assert (stored.max_iterations, stored.chosen["max_iterations"]) == (32, 3)
    given = nd.load_settings(HERE / "format_3_last/tower.tv_deep_tiles_last.json")
    assert not given.chosen.keys() & {"max_iterations", "model", "fidelity"}
