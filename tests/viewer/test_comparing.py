import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_dtgv as nd
from napari_dtgv.viewer.layers import notes


def test_dtgv_against_tgv_gives_curves_rows_and_errors_on_one_scale(
    viewer, dock, press, qtbot, choose, sample, tmp_path
):
    viewer.add_image(sample.truth, name="=1+1 <b>")
    press(dock("Degrade"))
    restore = dock("Restore")
    comparison, table = restore.comparison, restore.comparison.table
    comparison.heading.click()
    press(restore, comparison.errors)
    assert "press Restore first" in restore.status.text()
    press(restore, comparison.rivals)
    results = list(viewer.layers[2:])
    assert [label.text for _, label in restore.plot.legend.items] == ["1 TGV", "2 DTGV"]

    path = choose(tmp_path / "runs.csv")
    press(restore, comparison.export)
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    assert rows[0]["layer"] == "'=1+1 <b> degraded restored TGV"
    for n, model in enumerate(["tgv", "dtgv"]):
        expected = nd.restore(sample.image, sample.psf, model=model, truth=sample.truth)
        np.testing.assert_array_equal(results[n].data, expected.image)
        curve = restore.plot.curves[f"{n + 1} {model.upper()}"].yData
        assert list(curve[1:]) == [record.rmse for record in expected.history]
        figures = {
            "weight": expected.settings.fidelity,
            "rmse": nd.metrics.rmse(expected.image, sample.truth),
            "isnr_db": nd.metrics.isnr(expected.image, sample.truth, sample.image),
            "mssim": nd.metrics.mssim(expected.image, sample.truth),
            "iterations": expected.iterations,
        }
        assert {name: float(rows[n][name]) for name in figures} == figures
        shown = [float(table.item(n, column).text()) for column in range(3, 8)]
        assert shown == pytest.approx(list(figures.values()), rel=5e-3)
        assert (table.item(n, 2).text(), float(rows[n]["seconds"]) > 0) == (model.upper(), True)
    assert "&lt;b&gt;" in table.item(0, 0).toolTip()
    assert not table.horizontalScrollBar().isVisible()

    first_row = table.visualItemRect(table.item(0, 1)).center()
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=first_row)
    assert [layer.visible for layer in results] == [True, False]

    for _ in range(2):
        press(restore, comparison.errors)
    errors = viewer.layers[4:]
    for error, layer in zip(errors, viewer.layers[1:4], strict=True):
        np.testing.assert_array_equal(error.data, np.abs(layer.data - sample.truth))
    assert len({tuple(error.contrast_limits) for error in errors}) == 1
    errors[0].contrast_limits = 0, 0.01
    assert list(errors[2].contrast_limits) == [0, 0.01]

    comparison.clear.click()
    assert (table.rowCount(), restore.plot.curves) == (0, {})


def test_curves_of_another_image_are_not_drawn_together(viewer, dock, press, sample):
    restore = dock("Restore")
    restore.options.model.value = "tv"
    for image in (sample.image, sample.image.T):
        viewer.add_image(image)
        press(restore)
    assert list(restore.plot.curves) == ["2 TV"]
    assert restore.comparison.table.item(1, 4).text() == "–"


def test_a_bounded_stack_of_iterates_lies_on_its_source(viewer, dock, press, sample):
    source = viewer.add_image(
        sample.image, scale=(2, 0.5), translate=(7, -3), rotate=25, shear=[0.2]
    )
    restore = dock("Restore")
    restore.comparison.iterates.setChecked(True)
    restore.options.model.value = "tv"
    restore.options.numbers["tolerance"].value = "0"
    restore.options.numbers["max_iterations"].value = "101"
    press(restore)
    stack, steps = (
        viewer.layers[-1],
        nd.iterate(sample.image, model="tv", tolerance=0, max_iterations=101),
    )
    every = [sample.image, *(step.image for step in steps)]
    assert notes(stack)["iterations"] == [*range(0, 101, 4), 101]
    np.testing.assert_array_equal(stack.data, np.array(every)[notes(stack)["iterations"]])
    np.testing.assert_allclose(stack.data_to_world((2, 9, 5)), (8, *source.data_to_world((9, 5))))
    assert viewer.dims.current_step[0] == len(stack.data) - 1
    assert restore.image.value is source
