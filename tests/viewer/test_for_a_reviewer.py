"""Plain words, widths, methods and saved results: what a user needs to answer a reviewer."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication, QDockWidget
from scenes import mesh, recorded

import napari_dtgv as nd
from napari_dtgv.viewer.controls import Fold
from napari_dtgv.viewer.layers import notes

MICRONS = {"scale": (0.1, 0.1), "units": ("um", "um")}
STRIPED = recorded(20 * mesh(128, 30)) + np.rint(np.random.default_rng(1).normal(0, 3, (128, 1)))


def test_the_widgets_open_as_tabs_and_restore_has_four_folds(viewer, dock, qtbot):
    widgets = list(map(dock, ["Direction", "Degrade", "Restore"]))
    window = widgets[0].window()
    qtbot.waitUntil(lambda: len(window.tabifiedDockWidgets(widgets[0].parent())) == 2)
    assert isinstance(widgets[2].parent(), QDockWidget)
    assert not widgets[2].visibleRegion().isEmpty()
    assert len(widgets[2].findChildren(Fold)) == 4


def test_a_run_is_summed_up_plainly_with_its_details_one_click_away(viewer, dock, press, sample):
    viewer.add_image(sample.image, **MICRONS)
    restore = dock("Restore")
    restore.status.details.setChecked(False)
    restore.psf.kind.value, restore.psf.size.value = "Gaussian", 1.5
    press(restore)
    plain = "Removed noise and blur (the PSF's FWHM is 360 nm), following fibres that run at 20°."
    assert restore.status.text() == plain
    restore.status.details.click()
    assert "counts per photon" in restore.status.text()


def test_the_bar_gives_the_time_left_during_the_search(viewer, dock, qtbot):
    viewer.add_image(nd.degrade(nd.phantom((700, 700)), peak=20).image)
    restore = dock("Restore")
    restore.button.click()
    qtbot.waitUntil(lambda: "left" in restore.bar.text())
    restore.stop.click()


def test_the_profile_gives_the_width_of_one_fibre_in_nm(viewer, dock, press, qtbot):
    y, x = np.indices((96, 96)) - 48
    blurred = np.exp(-((((x + y) / np.sqrt(2)) / 2.5) ** 2) / 2)
    viewer.add_image(recorded(1000 * blurred), **MICRONS)
    restore = dock("Restore")
    restore.psf.kind.value, restore.psf.size.value = "Gaussian", 1.5
    press(restore)
    pair = restore.before_after
    pair.profile_button.click()
    pair.line.data = [(np.array([[36, 36], [60, 60]]), "line")]

    def widths():
        return [float(each) for each in pair.widths.text().split() if each[0].isdigit()]

    qtbot.waitUntil(lambda: widths() == pytest.approx([235.5 * 2.5, 235.5 * 2], rel=0.05))
    pair.line.data = [(np.array([[5, 5], [5, 40]]), "line")]
    qtbot.waitUntil(lambda: not widths())


def test_the_methods_are_those_of_the_run_that_is_shown(viewer, dock, press, choose, tmp_path):
    viewer.add_image(STRIPED)
    restore = dock("Restore")
    pair = restore.before_after
    press(restore)
    choose(tmp_path / "a.png")
    press(restore, pair.figure)
    assert "row noise" in pair.methods.toPlainText()
    restore.inputs.strength.box.value = 2
    press(restore)
    for text in (pair.methods.toPlainText(), restore.status.text()):
        assert "row noise" in text
    assert "strength of 2" in pair.methods.toPlainText()
    viewer.add_image(recorded(20 * mesh(96, 20)))
    press(restore)
    assert "row noise" not in pair.methods.toPlainText()


def test_a_saved_result_keeps_its_warning_and_is_compared_with_its_source(
    viewer, dock, press, qtbot, choose, tmp_path
):
    tifffile.imwrite(source := tmp_path / "a.tif", STRIPED.astype("u2"))
    with pytest.warns(nd.RestorationWarning, match="row noise"):
        nd.restore_file(source, tmp_path / "b.ome.tif")
    restore = dock("Restore")
    with pytest.warns(nd.RestorationWarning, match="row noise.*untick Corrections"):
        viewer.open(tmp_path / "b.ome.tif", plugin="napari-dtgv")
    viewer.add_image(STRIPED.T)  # It has the same shape, but is another image.
    viewer.open(source, plugin="napari-dtgv")
    qtbot.waitUntil(lambda: bool(restore.comparison.table.runs))
    assert "row noise" in restore.status.text()
    pair = restore.before_after
    pair.curtain_button.click()
    np.testing.assert_array_equal(pair.curtain.before[0].data, STRIPED[:, :64])
    pair.profile_button.click()
    qtbot.waitUntil(lambda: bool(pair.plot.after))
    choose(tmp_path / "f.png")
    press(restore, pair.figure)
    assert "row noise" in QApplication.clipboard().text()


def test_the_residual_is_added_after_a_run_and_rows_leave_with_their_result(
    viewer, dock, press, sample
):
    viewer.add_image(sample.image, name="a")
    restore = dock("Restore")
    comparison = restore.comparison
    comparison.heading.click()
    press(restore)
    press(restore)
    comparison.residual.click()
    assert restore.job is None  # The run has kept its residual, and so is not made again.
    expected = nd.restore(sample.image, residual=True).residual
    np.testing.assert_array_equal(viewer.layers["a residual"].data, expected)
    assert comparison.table.item(0, 1).text() == "a restored"
    viewer.layers.remove("a restored")
    assert [run.number for run in comparison.table.runs] == [2]
    assert comparison.table.item(0, 1).text() == "a restored [1]"


def test_a_residual_that_there_was_no_room_to_keep_is_made_again(
    viewer, dock, press, qtbot, sample, monkeypatch
):
    monkeypatch.setattr("napari_dtgv.viewer.restore.restoration.free_memory", lambda: 0)
    viewer.add_image(sample.image, name="a")
    press(restore := dock("Restore"))
    assert restore.comparison.table.chosen.residual is None
    restore.comparison.residual.click()
    qtbot.waitUntil(lambda: "a residual" in viewer.layers)
    expected = nd.restore(sample.image, residual=True).residual
    np.testing.assert_array_equal(viewer.layers["a residual"].data, expected)


def test_the_flat_and_the_dark_are_chosen_from_layers(viewer, dock, press):
    flat, dark = np.linspace(600, 1400, 96) * np.ones((96, 1)), np.full((96, 96), 100.0)
    image = recorded(30 * mesh(96, 20) * (flat - 100) / 900)
    layers = [viewer.add_image(each) for each in (flat, dark, image)]
    restore = dock("Restore")
    restore.options.frames["flat"].value, restore.options.frames["dark"].value = layers[:2]
    press(restore)
    expected = nd.restore(image, flat=flat, dark=dark).image
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    assert restore.options.advanced.heading.text() == "Advanced: 2 changed"


def test_a_folder_under_airy_takes_each_files_own_pixel_size(viewer, dock, qtbot, tmp_path):
    image = recorded(30 * mesh(64, 10)).astype("u2")
    for name, size in (("a", 0.05), ("b", 0.09)):
        sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", image, metadata=sizes)
    viewer.open(tmp_path / "a.ome.tif", plugin="napari-dtgv")
    restore = dock("Restore")
    restore.psf.kind.value, restore.batch.source.value = "Airy", tmp_path
    restore.batch.start.click()
    qtbot.waitUntil(restore.batch.start.isEnabled)
    for name, size in (("a", 50), ("b", 90)):
        used = nd.load_settings(tmp_path / "restored" / f"{name}_restored.ome.tif").psf
        assert np.max(used) == pytest.approx(nd.psf.airy(1.4, 520, size).max(), rel=0.02)


def test_tiles_appear_while_a_result_goes_to_a_zarr(
    viewer, dock, press, choose, tmp_path, monkeypatch
):
    monkeypatch.setattr("napari_dtgv.viewer.restore.widget._IN_MEMORY", 0)
    monkeypatch.setattr("napari_dtgv.viewer.restore.overview._MOST_VALUES", 3 * 25 * 25)
    viewer.add_image(recorded(np.stack([30 * mesh(70, 10)] * 3)), name="a")
    restore, shown = dock("Restore"), []
    viewer.layers.events.inserted.connect(lambda event: shown.append(event.value))
    choose(tmp_path / "out.ome.zarr")
    press(restore)
    coarse, result = shown
    assert (coarse.name, list(coarse.scale), coarse in viewer.layers) == (
        "a so far",
        [1, 3, 3],
        False,
    )
    full = result.data[0] if result.multiscale else result.data
    np.testing.assert_array_equal(coarse.data, np.asarray(full)[:, ::3, ::3])


@pytest.mark.parametrize("key", ["cell", "cell_stack"])
def test_the_cell_is_restored_with_nothing_set_and_scored(viewer, dock, press, key):
    viewer.open_sample("napari-dtgv", key)
    restore = dock("Restore")
    press(restore)
    (run,) = restore.comparison.table.runs
    assert run.scores["ISNR"] > 1.5
    assert not notes(viewer.layers[-1])["warnings"]
