"""From a file to a file, and what goes wrong on the way."""

import numpy as np
import pytest
from napari.utils import progress
from qtpy.QtCore import QLocale, QPoint, Qt, QThreadPool
from qtpy.QtWidgets import QLineEdit
from reference import filaments, real_file

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import write_picture
from napari_dtgv.viewer.layers import notes
from napari_dtgv.viewer.restore.widget import RestoreWidget

LIGHTS = 460, 620
PSFS = [nd.psf.airy(1.2, light, 100) for light in LIGHTS]


@pytest.fixture
def cells(tmp_path):
    clean = [nd.phantom((64, 72), angle) for angle in (20, -50)]
    data = np.stack([nd.degrade(x, psf, peak=80).image for x, psf in zip(clean, PSFS, strict=True)])
    about = {"channel_names": ("dapi", "<b>"), "channel_colours": ("0000FF", "FF0000")}
    picture = Picture(data, "CYX", optics=[Optics(1.2, light) for light in LIGHTS], **about)
    write_picture(tmp_path / "cells.ome.tif", data, picture.with_voxel((1, 100, 100)))
    return tmp_path / "cells.ome.tif"


def quick(restore):
    restore.options.model.value, restore.options.numbers["fidelity"].value = "tv", "20"
    return restore


def test_one_press_restores_every_channel_and_one_saves_them(
    viewer, dock, press, choose, cells, run_script
):
    sources, restore = viewer.open(cells, plugin="napari-dtgv"), quick(dock("Restore"))
    press(restore)
    results = viewer.layers[2:]
    expected = nd.restore(read_picture(cells).data, PSFS, channel_axis=0, model="tv", fidelity=20)
    np.testing.assert_array_equal([each.data for each in results], expected.image)
    for source, result in zip(sources, results, strict=True):
        assert (result.colormap.name, result.blending) == (source.colormap.name, source.blending)
    np.testing.assert_array_equal(
        np.moveaxis(run_script(restore)["restored"], -1, 0), expected.image
    )

    choose(cells.with_name("out"))
    press(restore, restore.save)
    saved = read_picture(path := cells.with_name("out.ome.tif"))
    np.testing.assert_array_equal(saved.data, expected.image)
    assert (saved.axes, saved.pixel_size_nm) == ("CYX", pytest.approx((100, 100)))
    assert (saved.channel_names, saved.channel_colours) == (("dapi", "<b>"), ("0000FF", "FF0000"))
    assert nd.load_settings(path) == expected.settings
    press(restore, restore.save)
    assert "out.ome.tif exists" in restore.status.text()
    choose(cells)
    press(restore, restore.save)
    assert "cells" in restore.status.text()
    assert read_picture(cells).provenance is None


def test_the_channels_of_an_array_and_one_channel_alone(viewer, dock, press, sample):
    viewer.add_image(sample.image, name="other")
    sources = viewer.add_image(np.stack([sample.image] * 2), channel_axis=0)
    restore = quick(dock("Restore"))
    assert restore.inputs.layers() == sources
    restore.inputs.channels.value = "None"
    press(restore)
    assert len(viewer.layers) == 4
    assert [each.visible for each in sources] == [True, False]  # Or it would add to its result.


def test_the_preview_shows_every_channel(viewer, dock, qtbot, cells):
    viewer.open(cells, plugin="napari-dtgv")
    preview = quick(dock("Restore")).preview
    preview.heading.click()
    qtbot.waitUntil(lambda: len(preview.layers) == 2)
    assert [each.colormap.name for each in preview.layers] == ["blue", "red"]


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
def test_an_nd2_file_is_restored_and_saved_untouched_and_replays(
    viewer, dock, press, choose, tmp_path
):
    viewer.open(source := real_file("nikon_tzc.nd2"), plugin=None)
    press(restore := dock("Restore"))
    path = choose(tmp_path / "saved.ome.tif")
    press(restore, restore.save)
    again = tmp_path / "again.ome.tif"
    assert main(["restore", str(source), "--settings", str(path), "-o", str(again)]) == 0
    saved, replayed = read_picture(path), read_picture(again)
    assert (saved.axes, saved.voxel_nm) == (replayed.axes, pytest.approx(replayed.voxel_nm))
    assert [np.ndim(each.psf) for each in nd.load_settings(path).channels] == [3, 3]
    np.testing.assert_array_equal(saved.data, replayed.data)


def test_a_result_too_large_for_memory_goes_to_a_zarr(
    viewer, dock, press, choose, cells, monkeypatch
):
    monkeypatch.setattr("napari_dtgv.viewer.restore.widget.free_memory", lambda: 1000)
    viewer.open(cells, plugin="napari-dtgv")
    path = choose(cells.with_name("big.ome.zarr"))
    press(restore := quick(dock("Restore")))
    expected = nd.restore(read_picture(cells).data, PSFS, channel_axis=0, model="tv", fidelity=20)
    np.testing.assert_array_equal(
        [np.asarray(each.data) for each in viewer.layers[2:]], expected.image
    )
    assert {each.source.path for each in viewer.layers[2:]} == {str(path)}
    assert nd.load_settings(path) == expected.settings
    assert restore.comparison.table.rowCount() == 1


@pytest.mark.parametrize("locale", ["en_US", "de_DE"])
@pytest.mark.parametrize("mark", ",.")
def test_a_number_box_takes_a_comma_or_a_point(viewer, dock, qtbot, sample, locale, mark):
    viewer.add_image(sample.image)
    before = QLocale()
    QLocale.setDefault(QLocale(locale))
    try:
        restore = dock("Restore")
    finally:
        QLocale.setDefault(before)
    for box, value in [(restore.inputs.strength.box, 0.5), (restore.psf.optics["na"], 1.3)]:
        box.native.selectAll()
        qtbot.keyClicks(box.native, str(value).replace(".", mark))
        qtbot.keyClick(box.native, Qt.Key.Key_Return)
        assert box.value == value
    restore.psf.optics["na"].native.selectAll()
    restore.psf.optics["na"].native.findChild(QLineEdit).insert(f"1{mark}25")  # As pasting does.
    assert restore.psf.optics["na"].value == 1.25
    restore.options.numbers["fidelity"].value = f"0{mark}125"
    assert restore.inputs.task().search.call().asked.fidelity == 0.125 / 0.5
    restore.options.numbers["max_iterations"].value = "1,000"
    restore.button.click()
    assert "may mean 1000 or 1.000" in restore.status.text()


def test_rolled_axes_get_a_sentence_and_no_line_across_the_fibres(viewer, dock, press):
    viewer.add_image(nd.degrade(np.stack([nd.phantom((64, 64), 30)] * 9), peak=99).image)
    direction, restore = dock("Direction"), quick(dock("Restore"))
    restore.inputs.planes.value = "Current"
    for widget in (direction, restore):
        viewer.dims.order = 1, 0, 2
        press(widget)
        assert "turned back to y and x" in widget.status.text()
        assert viewer.dims.displayed == (1, 2)
    assert direction.angle.angle == pytest.approx(30, abs=1)
    viewer.dims.order = 1, 0, 2
    assert viewer.layers["Image direction"].opacity == 0


def test_the_rival_follows_local_directions_where_fibres_run_many_ways(viewer, dock, press):
    viewer.add_image(nd.degrade(filaments(96), peak=50).image)
    restore = dock("Restore")
    press(restore, restore.comparison.rivals)
    assert [run.settings.angle for run in restore.comparison.table.runs] == [None, "local"]


def test_a_row_shows_its_layer_and_its_sentence_also_after_errors(
    viewer, dock, press, qtbot, sample
):
    viewer.add_image(sample.truth)
    press(dock("Degrade"))
    restore, said = quick(dock("Restore")), []
    for restore.psf.kind.value, restore.psf.size.value in [("Gaussian", 5), ("None", 1)]:
        press(restore)
        said.append(restore.status.text())
    assert "too wide" in said[0]
    first, second = viewer.layers[2:]
    restore.comparison.heading.click()
    press(restore, restore.comparison.errors)
    table = restore.comparison.table
    row = table.visualItemRect(table.item(0, 1)).center()
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=row)
    assert [each for each in viewer.layers[2:] if each.visible] == [first]
    assert (viewer.layers.selection.active, restore.status.text()) == (first, said[0])
    assert any("too wide" in each for each in notes(first)["warnings"])
    viewer.layers.selection.active = second
    assert restore.status.text() == said[1]


def test_no_message_or_plot_outlives_a_reset_or_another_image(viewer, dock, press, sample):
    viewer.add_image(sample.image)
    direction, restore = dock("Direction"), dock("Restore")
    for action in (restore.sharing.reset.click, lambda: viewer.add_image(sample.truth)):
        press(direction)
        press(quick(restore))
        assert restore.status.text()
        action()
        assert (restore.status.text(), restore.plots.isHidden()) == ("", True)
    assert (direction.status.text(), direction.plot.isHidden()) == ("", True)


def test_on_a_small_screen_no_button_is_hidden_or_moved_by_a_message(viewer, dock, qtbot, sample):
    viewer.window.resize(1366, 700)
    viewer.add_image(sample.image)
    widgets = [dock(name) for name in ("Restore", "Direction", "Degrade")]
    qtbot.wait(200)

    def places():
        found = []
        for widget in widgets:
            widget.parent().raise_()
            qtbot.wait(100)
            assert widget.button.visibleRegion().boundingRect().size() == widget.button.size()
            parts = widget.button, widget.image.native
            found += [each.mapTo(each.window(), QPoint()) for each in parts]
        return found

    before = places()
    for widget in widgets:
        widget.say("A message that goes on and on. " * 40)
    assert places() == before


def test_a_run_shows_in_the_activity_dock_and_a_paused_one_blocks_no_other(
    viewer, qtbot, press, sample
):
    viewer.add_image(sample.image)
    *endless, last = widgets = [quick(RestoreWidget(viewer)) for _ in range(3)]
    pool = QThreadPool.globalInstance()
    most = pool.maxThreadCount()
    pool.setMaxThreadCount(1)
    try:
        for widget in widgets:
            viewer.window.add_dock_widget(widget)
        for widget in endless:
            widget.options.numbers["tolerance"].value = "0"
            widget.options.numbers["max_iterations"].value = "1000000"
            widget.button.click()
            widget.pause.click()
        qtbot.waitUntil(lambda: len(progress._all_instances) == 2)
        press(last)
        assert "Removed noise" in last.status.text()
    finally:
        pool.setMaxThreadCount(most)
        for widget in endless:
            widget.stop.click()
    assert not progress._all_instances


def test_an_axis_that_was_chosen_as_the_channels_is_saved_as_such(
    viewer, dock, press, choose, tmp_path
):
    viewer.add_image(nd.degrade(np.stack([nd.phantom((48, 48))] * 2), peak=50).image)
    restore = quick(dock("Restore"))
    restore.inputs.channels.value = 0
    press(restore)
    path = choose(tmp_path / "a.ome.tif")
    press(restore, restore.save)
    assert read_picture(path).axes == "CYX"
