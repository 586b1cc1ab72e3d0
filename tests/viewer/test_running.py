"""What can happen while a restoration runs."""

import json
import os
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import napari_dtgv as nd
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.restore.widget import RestoreWidget


@pytest.fixture
def endless(viewer, dock, press, qtbot, sample):
    """A Restore widget in the middle of a run that would not end by itself."""
    viewer.add_image(sample.truth)
    press(dock("Degrade"))
    restore = dock("Restore")
    restore.options.numbers["tolerance"].value = "0"
    restore.options.numbers["max_iterations"].value = "1000000"
    restore.button.click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 3 and iterations(viewer) > 10)
    assert not restore.button.isEnabled()
    job = restore.job
    yield restore
    qtbot.waitUntil(lambda: job.ended)


def iterations(viewer):
    return len(notes(viewer.layers[2])["history"])


def test_stop_keeps_the_current_iterate(viewer, endless, qtbot, sample):
    endless.stop.click()
    count = iterations(viewer)
    assert endless.button.isEnabled()
    qtbot.waitUntil(lambda: "ISNR" in endless.status.text())
    assert f"Stopped at iteration {count}" in endless.status.text()
    *_, expected = islice(nd.iterate(sample.image, sample.psf, tolerance=0), count)
    np.testing.assert_array_equal(viewer.layers[2].data, expected.image)


def test_a_stopped_run_is_marked_and_its_script_stops_there_too(viewer, endless, qtbot, run_script):
    endless.stop.click()
    qtbot.waitUntil(lambda: endless.comparison.table.rowCount() == 1)
    assert endless.comparison.table.item(0, 0).text() == "1*"
    np.testing.assert_array_equal(run_script(endless)["restored"], viewer.layers[2].data)


def test_the_search_shows_an_image_and_its_candidates_and_stops(viewer, dock, qtbot, sample):
    viewer.add_image(np.tile(sample.image, (3, 3)))
    restore = dock("Restore")
    restore.button.click()
    qtbot.waitUntil(lambda: len(restore.search_plot.series["No"].data) > 0)
    job = restore.job
    restore.stop.click()
    assert restore.status.text() == "Stopped during the search. The image is only a first guess."
    qtbot.waitUntil(lambda: job.ended)
    source, draft = viewer.layers
    again = nd.restore(source.data, settings=notes(draft)["settings"])
    np.testing.assert_array_equal(draft.data, again.image)
    assert np.diff(draft.data).std() < np.diff(source.data).std() / 2


def test_restore_straight_after_stop_gets_no_old_frame(viewer, endless, press, sample):
    endless.stop.click()
    kept = viewer.layers[2].data.copy()
    endless.options.numbers["max_iterations"].value = "2"
    press(endless)
    np.testing.assert_array_equal(viewer.layers[2].data, kept)
    expected = nd.restore(sample.image, sample.psf, max_iterations=2)
    np.testing.assert_array_equal(viewer.layers[3].data, expected.image)


def test_pause_holds_and_resume_goes_on(viewer, endless, qtbot):
    endless.pause.click()
    # The worker ends its iteration first, and the window shows that one.
    qtbot.waitUntil(lambda: bool(endless.job._changed._waiters))
    qtbot.wait(1200)
    held = iterations(viewer)
    qtbot.wait(300)
    assert (iterations(viewer), endless.pause.text()) == (held, "Resume")
    for _ in range(3):  # Resume, and then pause and resume at once.
        endless.pause.click()
    qtbot.waitUntil(lambda: iterations(viewer) > held + 2)
    endless.pause.click()
    endless.stop.click()


@pytest.mark.parametrize("ending", ["source", "result", "dock"])
def test_the_worker_ends_with_what_it_needs(viewer, endless, qtbot, ending):
    job = endless.job
    if ending == "dock":
        viewer.window.remove_dock_widget(endless)
    else:
        del viewer.layers[1 if ending == "source" else 2]
    qtbot.waitUntil(lambda: job.ended)
    assert job.error is None
    assert endless.button.isEnabled()


def test_two_runs_at_once_are_both_right(viewer, dock, qtbot, sample):
    first, second = dock("Restore"), RestoreWidget(viewer)
    viewer.window.add_dock_widget(second)
    sources = viewer.add_image(sample.image, name="a"), viewer.add_image(sample.image.T, name="b")
    first.image.value, second.options.model.value = sources[0], "tv"
    first.button.click()
    second.button.click()
    assert (first.job.ended, second.job.ended) == (False, False)
    qtbot.waitUntil(lambda: not (first.job or second.job))
    expected = nd.restore(sample.image), nd.restore(sample.image.T, model="tv")
    for name, result in zip(("a restored", "b restored"), expected, strict=True):
        np.testing.assert_array_equal(viewer.layers[name].data, result.image)


def run_in_a_new_process(scenario, **environment):
    script = Path(__file__).with_name("scenarios.py")
    done = subprocess.run(
        [sys.executable, script, scenario],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    "scenario", ["close_viewer", "close_window_while_paused", "close_viewer_during_a_preview"]
)
def test_closing_during_a_run_ends_the_worker_and_the_process(scenario):
    assert run_in_a_new_process(scenario) == {"ended": True}


def test_fifty_runs_leave_nothing_behind_that_would_slow_the_next():
    """It needs a napari of its own, since it counts all the objects that there are."""
    seen = run_in_a_new_process("fifty_runs")
    assert seen["after_50"] == seen["after_20"]
    assert (seen["rows"], seen["images_kept"]) == (0, 0)


def test_a_line_can_be_deleted_and_drawn_again_without_a_crash():
    assert run_in_a_new_process("line_deleted_and_drawn_again") == {"layers": 1}


def test_the_window_answers_while_numba_compiles_on_a_cold_cache(tmp_path):
    seen = run_in_a_new_process("three_buttons", NUMBA_CACHE_DIR=str(tmp_path))
    assert seen["said_compiling"]
    assert not seen["compiled_in_the_window"]
    assert seen["compilations_during_which_it_answered"] >= 5
