import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture


@pytest.fixture
def restore(viewer, dock, sample, tmp_path):
    for number in range(3):
        tifffile.imwrite(tmp_path / f"{number}.tif", (number + 1) * sample.image)
    viewer.add_image(sample.image)
    restore = dock("Restore")
    restore.psf.kind.value, restore.options.model.value = "Gaussian", "tv"
    restore.batch.source.value = tmp_path
    return restore


def run(batch, qtbot):
    batch.start.click()
    qtbot.waitUntil(batch.start.isEnabled)
    cells = (
        [batch.table.item(row, n).text() for n in range(3)] for row in range(batch.table.rowCount())
    )
    return {name: rest for name, *rest in cells}


def test_a_folder_gets_the_settings_on_screen_and_a_row_a_file(restore, qtbot, sample, tmp_path):
    (tmp_path / "bad.tif").write_text("no image")
    (tmp_path / "notes.txt").write_text("")
    tifffile.imwrite(tmp_path / "hole.tif", np.where(np.eye(144, 160), np.nan, sample.image))
    restore.inputs.strength.box.value = 2
    rows = run(restore.batch, qtbot)
    expected = nd.restore(3 * sample.image, sample.psf, model="tv", strength=2).image
    np.testing.assert_array_equal(
        read_picture(tmp_path / "restored/2_restored.ome.tif").data, expected
    )
    assert [rows[name][0] for name in ("bad.tif", "notes.txt")] == ["failed", "left out"]
    assert (rows["0.tif"][0][:2], rows["0.tif"][1]) == ("TV", "")
    assert "missing" in rows["hole.tif"][1]
    assert "Restored 4 of 5" in restore.batch.status.text()

    restore.inputs.strength.box.value = 1
    assert "tick Replace other results" in run(restore.batch, qtbot)["0.tif"][1]


def test_a_folder_is_stopped_and_resumed_with_one_weight_for_all(restore, qtbot, press, tmp_path):
    batch = restore.batch
    batch.choices.value = "As for this image"
    batch.start.click()
    assert "press Restore first" in restore.status.text()
    press(restore)
    batch.start.click()
    job, first = batch.watcher.job, tmp_path / "restored/0_restored.ome.tif"
    qtbot.waitUntil(first.exists)
    batch.stop.click()
    qtbot.waitUntil(lambda: job.ended)
    written = first.stat().st_mtime_ns
    assert batch.start.text() == "Resume"
    rows = run(batch, qtbot)
    assert first.stat().st_mtime_ns == written
    assert len({rows[f"{number}.tif"][0] for number in range(3)}) == 1
