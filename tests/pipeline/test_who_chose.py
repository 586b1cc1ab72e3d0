"""Settings say who chose each value, and an override reopens the choices that depend on it."""

import json
from pathlib import Path

import numpy as np
import pytest
from released.record import photographed

import napari_dtgv as nd
from napari_dtgv.core.revisions import LATEST
from napari_dtgv.files.provenance import as_request, from_json, to_json
from napari_dtgv.reports import report
from napari_dtgv.reports.methods import methods

PSF, RIGHT_PSF = nd.psf.gaussian(1), nd.psf.gaussian((1, 1, 1))
PLANE = photographed(nd.phantom((48, 56), angle=25))


@pytest.fixture(scope="module")
def automatic():
    return nd.restore(PLANE, PSF).settings


def test_a_result_names_what_was_chosen_and_nothing_that_was_given(automatic):
    assert automatic.chosen.keys() >= {"model", "camera", "fidelity", "finish", "max_iterations"}
    assert "psf" not in automatic.chosen
    given = {"model": "dtv", "camera": automatic.camera, "fidelity": 2, "max_iterations": 500}
    chosen = nd.restore(PLANE, "auto", **given).settings.chosen
    assert chosen.keys() == {"psf", "background", "floor", "angle", "cross_weight", "tolerance"}


def test_a_replay_and_a_saved_file_still_say_who_chose(automatic):
    assert nd.restore(PLANE, settings=automatic).settings.chosen == automatic.chosen
    assert from_json(to_json(automatic)).chosen == automatic.chosen


def test_settings_that_differ_only_in_who_chose_are_equal(automatic):
    by_hand = automatic.replace(chosen=None, revisions=None)
    assert {by_hand, automatic} == {automatic}
    assert automatic != automatic.replace(revisions={"time_filter": 1})


def test_a_value_that_the_caller_replaces_is_the_callers(automatic):
    assert "max_iterations" not in automatic.replace(max_iterations=7).chosen
    assert "tolerance" in automatic.replace(tolerance=automatic.tolerance).chosen
    assert "fidelity" in nd.restore(PLANE, settings=automatic, strength=2).settings.chosen
    assert "fidelity" not in nd.restore(PLANE, settings=automatic, fidelity=2).settings.chosen


def test_a_given_limit_outlasts_its_model_even_where_it_equals_the_default():
    stored = nd.restore(PLANE, model="htvp-ogs", max_iterations=50).settings
    assert nd.restore(PLANE, settings=stored, model="tv").settings.max_iterations == 50
    stored = nd.restore(PLANE, model="htvp-ogs").settings
    assert nd.restore(PLANE, settings=stored, model="tv").settings.max_iterations == 500


def test_a_default_of_one_model_does_not_bind_another():
    stored = nd.restore(PLANE, model="adstv", max_iterations=3).settings
    fresh = nd.restore(PLANE, model="dtgv", max_iterations=3).settings
    assert nd.restore(PLANE, settings=stored, model="dtgv").settings == fresh


@pytest.fixture(scope="module")
def under_a_wrong_psf():
    raw = nd.degrade(nd.phantom((12, 48, 48), 20), RIGHT_PSF, peak=3000).image
    with pytest.warns(nd.RestorationWarning):
        stored = nd.restore(raw, nd.psf.gaussian((3, 4, 4)), corrections=False).settings
    assert (stored.psf_fits, stored.max_iterations) == (False, 32)
    return raw, stored


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
def test_a_limit_that_auto_chose_leaves_with_its_reason(under_a_wrong_psf):
    raw, stored = under_a_wrong_psf
    result = nd.restore(raw, RIGHT_PSF, settings=stored, model="tgv", tolerance=1e-3)
    assert (result.converged, result.settings.psf_fits) == (True, True)
    assert result.iterations > 32
    for kept in (stored, stored.recipe()):
        weighed = nd.restore(raw, RIGHT_PSF, settings=kept, fidelity=stored.fidelity).settings
        assert (weighed.psf_fits, weighed.max_iterations) == (True, 60)


def test_a_camera_reopens_the_noise_that_was_chosen_for_the_lack_of_one():
    smooth = 100 + 50 * np.sin(np.indices((48, 48))[0] / 5)
    with pytest.warns(nd.RestorationWarning, match="No noise could be measured"):
        stored = nd.restore(smooth, model="tv").settings
    assert stored.noise == "gaussian"
    again = nd.restore(PLANE, settings=stored, camera=nd.Camera(2, 20, 2)).settings
    assert again.noise == "auto"


def test_turning_the_corrections_off_leaves_a_cells_pulses_as_they_are():
    cell, is_on = np.hypot(*np.indices((40, 40)) - 19) < 7, np.arange(24) % 4 == 1
    raw = photographed(0.3 * nd.phantom((40, 40)) + 0.7 * cell * (1 + 0.1 * is_on[:, None, None]))

    def pulse(series):
        return series[is_on][:, cell].mean() - series[~is_on][:, cell].mean()

    result = nd.restore(raw, time_axis=0, corrections=False)
    assert pulse(result.image) > 0.75 * pulse(raw)
    np.testing.assert_array_equal(result.image, nd.restore(raw, time_axis=0).image)
    first = result.settings.replace(revisions={"time_filter": 1})
    assert pulse(nd.restore(raw, settings=first).image) < 0.9 * pulse(result.image)


def test_giving_every_number_does_not_turn_the_corrections_off():
    given = {"model": "tv", "fidelity": 2, "background": 0, "max_iterations": 3, "tolerance": 0}
    assert nd.restore(PLANE, **given).settings.corrections


def test_the_weights_of_a_bleaching_series_are_stored_and_shown():
    fading = photographed(4 * nd.phantom((48, 56)) * 0.6 ** np.arange(8)[:, None, None])
    result = nd.restore(fading)
    stored = from_json(to_json(result.settings))
    first, *_, last = stored.fidelities
    assert (len(stored.fidelities), last < 0.5 * first) == (8, True)
    span = f"{report.figure(min(stored.fidelities), 3)} to {report.figure(first, 3)} from plane to"
    assert span in report.summary(stored)
    assert span in methods(stored, "", "")
    np.testing.assert_array_equal(nd.restore(fading, settings=stored).image, result.image)
    assert nd.restore(np.stack([fading[0]] * 3), settings=stored.recipe()).settings.fidelities == ()


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("revisions", {"time_filter": 4}, "time_filter must be 1, 2 or 3"),
        ("revisions", {"haze": 1}, "no setting named 'haze'"),
        ("chosen", {"colour": 3}, "chosen must be"),
    ],
)
def test_a_revision_or_a_choice_of_a_later_release_is_refused(automatic, key, value, cause):
    document = json.loads(to_json(automatic))
    document["settings"][key] = value
    with pytest.raises(ValueError, match=cause):
        from_json(json.dumps(document))


def test_a_job_is_known_by_its_settings_as_it_was_before_format_4():
    stored = nd.load_settings(Path(__file__).parents[1] / "released/batch_3/cell_restored.ome.tif")
    for settings in (stored, stored.recipe()):
        text = as_request(settings)
        assert not any(f'"{name}"' in text for name in ("chosen", "revisions", "second_share"))
    newer = stored.replace(revisions=LATEST, channels=())
    assert as_request(newer) != as_request(stored.replace(channels=()))
