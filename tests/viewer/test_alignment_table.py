import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt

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
