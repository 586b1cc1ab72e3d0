import csv

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog
from scenes import mesh, recorded

import napari_dtgv as nd

ANGLES = (20, -50), (70, 0)
STACK = np.array([np.hstack([nd.phantom((64, 64), angle) for angle in two]) for two in ANGLES])


@pytest.fixture
def direction(viewer, dock):
    viewer.add_image(nd.degrade(STACK, peak=50).image, name="=cells", scale=(2, 0.5, 0.5))
    direction = dock("Direction")
    direction.alignment.heading.click()
    return direction


def click(qtbot, table, row):
    place = table.visualItemRect(table.item(row, 1)).center()
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)


def test_labels_give_rows_that_show_their_region_and_export(
    viewer, direction, press, qtbot, choose, tmp_path
):
    fold = direction.alignment
    fold.regions.value = labels = viewer.add_labels(
        3 + np.indices(STACK.shape)[2] // 64, scale=(2, 0.5, 0.5)
    )
    press(direction, fold.measure)
    assert [row.angle for row in fold.rows] == pytest.approx([20, 70, -50, 0], abs=2)
    click(qtbot, fold.table, 3)
    assert (labels.selected_label, labels.show_selected_label, viewer.dims.point[0]) == (4, True, 2)
    qtbot.waitUntil(lambda: viewer.scene.camera.center[-1] == pytest.approx(47.75))
    path = choose(tmp_path / "table.csv")
    press(direction, fold.export)
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    assert [(row["image"], float(row["order"])) for row in rows] == [
        ("'=cells", r.order) for r in fold.rows
    ]


def test_shapes_may_overlap_and_lie_on_one_plane_or_on_all(viewer, direction, press, qtbot):
    fold, box = direction.alignment, np.array([[1, 33], [31, 63]])
    fold.regions.value = flat = viewer.add_shapes([box, box], shape_type=["rectangle", "rectangle"])
    flat.add_ellipses([np.array([[16, 16], [14, 14]])])
    press(direction, fold.measure)
    assert [row.angle for row in fold.rows] == pytest.approx([-50, 0, -50, 0, 20, 70], abs=2)
    assert fold.rows[-1].area == pytest.approx(np.pi * 28**2, rel=0.02)
    click(qtbot, fold.table, 2)
    assert set(flat.selected_data) == {1}

    corners = [[2, 1, 1], [2, 1, 31], [2, 31, 31], [2, 31, 1]]
    fold.regions.value = viewer.add_shapes([np.array(corners)], shape_type="polygon")
    press(direction, fold.measure)
    assert [(row.plane, row.angle) for row in fold.rows] == [(1, pytest.approx(70, abs=2))]


def test_every_button_keeps_to_the_one_region(viewer, direction, press):
    right = (np.indices(STACK.shape[1:])[1] >= 64) * 7
    direction.region.value = viewer.add_labels(right, scale=(0.5, 0.5))
    viewer.dims.set_current_step(0, 0)
    press(direction)
    assert direction.angle.angle == pytest.approx(-50, abs=1)
    press(direction, direction.map)
    assert viewer.layers["=cells direction colours"].data.shape == (1, 64, 64, 3)
    press(direction, direction.alignment.measure)
    assert [row.angle for row in direction.alignment.rows] == pytest.approx([-50, 0], abs=2)


def test_angles_against_a_drawn_outline(viewer, direction, press, choose, tmp_path):
    fold = direction.alignment
    fold.outline.value = viewer.add_shapes([np.array([[-5, -5], [40, 31.75]])])
    fold.bands.value = "−30, 0, 30"
    press(direction, fold.measure)
    assert [row.band for row in fold.rows[:2]] == [(-30, 0), (0, 30)]
    assert [row.angle for row in fold.rows[:2]] == pytest.approx([-70, 40], abs=3)
    assert not fold.plot.isHidden()
    path = choose(tmp_path / "h.csv")
    press(direction, fold.export_histograms)
    assert len(path.read_text("utf-8").splitlines()) == 1 + 4 * 36


def test_a_volume_is_measured_and_mapped_in_3d(viewer, dock, press, qtbot):
    volume = nd.phantom((20, 48, 48), 0, elevation=60, spacing=(2, 1, 1))
    viewer.add_image(nd.degrade(volume, peak=50).image, name="v")
    direction = dock("Direction")
    direction.alignment.heading.click()
    direction.planes.choose(in_3d=True)
    direction.planes.step.value, direction.planes.pixel.value = 200, 100
    direction.region.value = viewer.add_labels(np.ones(volume.shape, int))
    press(direction, direction.alignment.measure)
    (row,) = direction.alignment.rows
    assert (row.area, row.elevation) == (volume.size, pytest.approx(60, abs=3))
    click(qtbot, direction.alignment.table, 0)
    qtbot.waitUntil(direction.button.isEnabled)
    press(direction, direction.map)
    red, green, blue, _ = viewer.layers["v local directions"].edge_color.mean(axis=0)
    assert blue > red > green
    assert not direction.key.isHidden()


def test_no_direction_two_families_and_what_was_left_out_are_shown(viewer, dock, press):
    direction, tangle = dock("Direction"), recorded(30 * mesh())
    tangle[180:184, 20:90] = 4000
    viewer.add_image(tangle, name="a")
    press(direction)
    assert "no single direction" in direction.status.text()
    assert "burnt into" in direction.status.text()
    assert viewer.layers["a left out"].data[180:184, 20:90].all()
    direction.corrections.value = False
    press(direction)
    assert "a left out" not in viewer.layers

    viewer.add_image(recorded(30 * (mesh(192, 50, 0, 10) + mesh(192, 40, 60, 10, 1))), name="b")
    press(direction)
    assert "two families" in direction.status.text()
    assert "b second direction" in viewer.layers
    doubtful, sure = (viewer.layers[f"{name} direction"].edge_width[0] for name in "ab")
    assert doubtful < sure


def test_folders_go_to_a_table_and_a_figure_with_nothing_typed(
    direction, qtbot, choose, tmp_path, monkeypatch
):
    fold = direction.folders
    for name in ("control", "treated"):
        (tmp_path / name / "masks").mkdir(parents=True)
        tifffile.imwrite(tmp_path / name / "a.tif", STACK[0])
        tifffile.imwrite(tmp_path / name / "lone.tif", STACK[1])
        tifffile.imwrite(tmp_path / name / "masks" / "a.tif", 1 + np.indices((64, 128))[1] // 64)
        monkeypatch.setattr(
            QFileDialog, "getExistingDirectory", lambda *_, n=name: str(tmp_path / n)
        )
        fold.add.click()
    path = choose(tmp_path / "t.csv")
    fold.start.click()
    fold.stop.click()
    assert fold.status.text() == "Stopped."
    fold.start.click()
    qtbot.waitUntil(fold.start.isEnabled)
    assert fold.status.text().count("lone.tif: It has no mask") == 2
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    assert [row["folder"] for row in rows] == ["control"] * 2 + ["treated"] * 2
    assert (tmp_path / "t_figure.png").exists()
