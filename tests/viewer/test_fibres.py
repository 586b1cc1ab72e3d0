"""The Fibres widget."""

import csv

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog
from strands import CROSS, drawn, line, strays

import napari_dtgv as nd
from napari_dtgv.cli import main


def cells(widget, heading):
    model = widget.table.model()
    headings = [model.headerData(n, Qt.Orientation.Horizontal) for n in range(model.columnCount())]
    return [model.index(n, headings.index(heading)).data() for n in range(model.rowCount())]


def exported(widget, press, path):
    press(widget, widget.export)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_fibres_are_drawn_listed_hidden_deleted_and_exported(
    viewer, dock, press, choose, qtbot, tmp_path
):
    image = drawn([*CROSS, line((116, 50), (116, 75))], peaks=(40, 40, 18))
    viewer.add_image(image, name="=a<b>", scale=(0.1, 0.1), units="um", translate=(5, 9))
    press(widget := dock("Fibres"))
    truth, layer = nd.trace_fibres(image), widget.layer
    assert list(map(float, cells(widget, "Length"))) == pytest.approx(
        [each.length / 10 for each in truth], rel=1e-3
    )
    assert len(truth) == widget.histogram.counts.sum() == 3
    assert strays(layer.data[0], truth[0].points) < 1e-3
    assert layer.data_to_world((0, 10)) == pytest.approx((5, 10))

    widget.table.selectRow(0)
    assert viewer.scene.camera.center[1:] == pytest.approx((11, 16.4), abs=0.3)
    assert layer.edge_color[0].tolist() == [1, 0, 1, 1]

    widget.evidence.value = 20
    qtbot.waitUntil(lambda: len(cells(widget, "Length")) == 2)
    assert layer.edge_color[:, 3].tolist() == [each.evidence >= 20 for each in truth]

    layer.selected_data = {0}
    layer.remove_selected()
    qtbot.waitUntil(lambda: len(cells(widget, "Length")) == 1)
    (row,) = exported(widget, press, choose(tmp_path / "f.csv"))
    assert row["image"] == "'=a<b>"
    assert float(row["angle"]) == pytest.approx(45, abs=1)
    viewer.layers.remove(layer)
    assert cells(widget, "Length") == []


def test_one_plane_and_a_shape_keep_their_numbers(viewer, dock, press, choose, tmp_path):
    viewer.add_image(np.array([drawn([]), drawn([]), drawn()]))
    shapes = viewer.add_shapes([[(0, 0), (127, 55)]], shape_type="rectangle")
    viewer.dims.set_point(0, 2)
    widget = dock("Fibres")
    widget.region.value = shapes
    press(widget)
    assert all((path[:, 0] == 2).all() and path[:, 2].max() < 57 for path in widget.layer.data)
    rows = exported(widget, press, choose(tmp_path / "f.csv"))
    assert [(x["plane"], x["label"], x["touches_border"]) for x in rows] == [("2", "1", "1")] * 2


def test_a_volume_is_drawn_in_3d_and_loses_a_deleted_fibre(viewer, dock, press, qtbot):
    paths = line((4, 10, 8), (19, 50, 70)), line((18, 8, 30), (18, 8, 72))
    volume = drawn(paths, (24, 64, 80), spacing=np.array([2, 1, 1]), width=5)
    viewer.add_image(volume, scale=(0.2, 0.1, 0.1), units="um", axis_labels=tuple("zyx"))
    viewer.dims.ndisplay = 3
    press(widget := dock("Fibres"))
    widget.table.selectRow(1)
    widget.delete.click()
    qtbot.waitUntil(lambda: len(cells(widget, "Length")) == 1)
    assert strays(widget.layer.data[:, 0], paths[0]) < 0.4


def test_a_restoration_finds_its_source_as_a_layer_and_as_a_file(viewer, dock, press, tmp_path):
    tifffile.imwrite(source := tmp_path / "raw.tif", drawn())
    result = tmp_path / "result.ome.tif"
    assert main(["restore", str(source), "-o", str(result), "--psf", "gaussian:1"]) == 0
    widget = dock("Fibres")
    viewer.open(result, plugin="napari-dtgv")
    press(widget)
    assert list(map(float, cells(widget, "Raw"))) == pytest.approx([4, 4], rel=0.06)
    viewer.layers.clear()
    viewer.add_image(drawn(width=6))
    press(dock("Restore"))
    press(widget)
    assert list(map(float, cells(widget, "Raw"))) == pytest.approx([6, 6], rel=0.06)
    assert min(map(float, cells(widget, "Evidence"))) > 20


def test_a_study_is_traced_with_nothing_typed(dock, choose, qtbot, tmp_path, monkeypatch):
    for place in (f"study/{condition}/{day}" for condition in "ab" for day in "123"):
        (tmp_path / place).mkdir(parents=True)
        tifffile.imwrite(tmp_path / place / "cell.tif", drawn(seed=int(place[-1])))
    (tmp_path / "study/a/1/broken.tif").write_bytes(b"II*\0 nothing")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "study"))
    folders, _ = dock("Fibres").folders, choose(tmp_path / "f.csv")
    folders.add.click()
    folders.start.click()
    qtbot.waitUntil(folders.start.isEnabled)
    assert "broken.tif" in folders.status.text()
    assert not folders.figure.isHidden()
    assert len((tmp_path / "f_summary.csv").read_text("utf-8").splitlines()) == 7
