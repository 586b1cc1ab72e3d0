"""Checking the direction by eye."""

import colorsys
import csv

import numpy as np
import pytest
from napari.layers import Vectors
from qtpy.QtCore import QPointF, Qt

import napari_dtgv as nd
from napari_dtgv.viewer.layers import notes

PLACE = {"scale": (2, 0.5), "translate": (7, -30), "rotate": 25}


def stripes(angle):
    rows, columns = np.indices((128, 128))
    return np.sin((rows * np.cos(np.radians(angle)) + columns * np.sin(np.radians(angle))) / 2)


HALVES = np.hstack([stripes(30), stripes(-60)])


def angle_of(step):
    return np.degrees(np.arctan(-step[..., -2] / step[..., -1]))


def test_the_angle_follows_a_drag_and_a_new_line_in_both_widgets(
    viewer, dock, press, drag, qtbot, sample
):
    viewer.add_image(sample.image)
    direction, restore = dock("Direction"), dock("Restore")
    press(direction)
    line = viewer.layers[-1]
    assert restore.options.advanced.heading.text() == "Advanced"

    start, end = line.data[0]
    drag(line, end, start + np.array([-50, 50]))
    assert direction.angle.box.value == restore.options.angle.box.value == 45
    assert direction.plot.line.value() == 45
    assert restore.options.advanced.heading.text() == "Advanced: auto, at 45°"

    press(direction, direction.redraw)
    drag(line, (20, 20), (100, 100))
    qtbot.waitUntil(lambda: len(line.data) == 1)
    assert direction.status.text() == "-45.0°, set by you"
    press(restore)
    assert notes(viewer.layers[-2])["settings"].angle == -45

    press(direction)
    assert restore.options.advanced.heading.text() == "Advanced"


def test_the_line_follows_a_typed_angle(viewer, dock, qtbot, sample):
    source = viewer.add_image(sample.image, **PLACE)
    direction, restore = dock("Direction"), dock("Restore")
    for typed, other, angle in [
        (direction, restore.options, -12.5),
        (restore.options, direction, 70),
    ]:
        typed.angle.box.native.selectAll()
        qtbot.keyClicks(typed.angle.box.native, f"{angle}\r")
        (line,) = viewer.layers[1:]
        start, end = (np.array(source.world_to_data(line.data_to_world(p))) for p in line.data[0])
        assert angle_of(end - start) == pytest.approx(angle, abs=1e-3)
        assert other.angle.box.value == restore.options.arguments()["angle"] == angle
    viewer.layers.remove(line)
    assert restore.options.arguments()["angle"] is None


def test_the_scores_of_all_methods_are_plotted_and_marked(viewer, dock, press, sample):
    viewer.add_image(sample.image)
    direction = dock("Direction")
    press(direction)
    press(direction, direction.compare)
    plot = direction.plot
    for method, curve in plot.curves.items():
        expected = nd.estimate_direction(sample.image, method)
        np.testing.assert_array_equal(curve.xData, expected.angles)
        assert np.corrcoef(curve.yData, expected.scores)[0, 1] == pytest.approx(1)
        assert list(plot.marks[method].xData) == [expected.angle]
    assert len({curve.opts["pen"].color().name() for curve in plot.curves.values()}) == 4
    assert len(plot.legend.items) == 4

    viewer.add_image(HALVES)
    assert (plot.isHidden(), direction.status.text()) == (True, "")


def test_the_hough_figure_shows_the_masked_edges_and_the_votes(viewer, dock, press):
    viewer.add_image(stripes(30), name="s")
    direction = dock("Direction")
    for _ in range(2):
        press(direction, direction.hough)
    _, edges = viewer.layers
    assert 55 < np.hypot(*(np.argwhere(edges.data) - 63.5).T).max() <= 64
    votes = direction.votes.picture
    best = votes.mapToView(QPointF(votes.image.max(axis=0).argmax() + 0.5, 0))
    assert best.x() == pytest.approx(30, abs=1)
    assert direction.image.value.name == "s"


def test_local_directions_come_as_vectors_and_as_colours(viewer, dock, press):
    source = viewer.add_image(np.stack([0 * HALVES, HALVES]), scale=(3, 2, 0.5), rotate=25)
    viewer.dims.set_point(0, 3)
    direction = dock("Direction")
    press(direction, direction.map)
    _, seam, colours, vectors = viewer.layers
    assert seam.data[..., 127:129].all()
    assert isinstance(vectors, Vectors)
    key = direction.key.picture.image[-1]
    for angle, columns in [(30, range(20, 108)), (-60, range(148, 236))]:
        starts, steps = vectors.data.swapaxes(0, 1)
        inside = np.isin(starts[:, 2].round(), columns) & (np.abs(starts[:, 1] - 64) < 44)
        np.testing.assert_allclose(angle_of(steps[inside]), angle, atol=1)
        brightest = max(colours.data[0, 64, columns] / 255, key=max)
        hue, saturation, _ = colorsys.rgb_to_hsv(*brightest)
        assert (hue, saturation) == pytest.approx((angle / 180 + 0.5, 1), abs=0.01)
        np.testing.assert_allclose(key[2 * angle + 179] / 255, brightest, atol=0.05)
    for layer in (colours, vectors):
        np.testing.assert_allclose(layer.data_to_world((0, 9, 5)), source.data_to_world((1, 9, 5)))
    assert not direction.key.isHidden()


def test_an_estimate_inside_a_drawn_rectangle(viewer, dock, press, drag):
    source = viewer.add_image(HALVES, scale=(2, 0.5), translate=(7, -30))
    direction = dock("Direction")
    press(direction, direction.draw)
    region = viewer.layers[-1]
    press(direction)
    assert "has no rectangle" in direction.status.text()
    for corners, angle in [([(5, 5), (120, 120)], 30), ([(10, 140), (200, 300)], -60)]:
        press(direction, direction.draw)
        drag(region, *corners)
        press(direction)
        assert direction.angle.angle == pytest.approx(angle, abs=0.5), direction.status.text()

    # Its bounding box would reach into the other half.
    turned = np.array([[64, 30], [0, 94], [64, 158], [128, 94]])
    own = viewer.add_shapes([[source.data_to_world(p) for p in turned]])
    direction.region.value = own
    press(direction)
    assert direction.angle.angle == pytest.approx(30, abs=1)
    assert "no single direction" not in direction.status.text()
    own.data = [np.array([[900, 900], [990, 990]])]
    press(direction)
    assert "must cover at least" in direction.status.text()


def test_the_histogram_exports_as_csv(viewer, dock, press, choose, tmp_path):
    viewer.add_image(HALVES)
    direction, path = dock("Direction"), choose(tmp_path / "angles.csv")
    press(direction, direction.export)
    header, *rows = csv.reader(path.read_text().splitlines(), quoting=csv.QUOTE_NONNUMERIC)
    angles, shares, scores = np.transpose(rows)
    assert header == ["angle_degrees", "tensor_share", "auto_score"]
    with pytest.warns(nd.RestorationWarning, match="seams"):
        np.testing.assert_array_equal(scores, nd.estimate_direction(HALVES).scores)
    assert shares.sum() == pytest.approx(1)
    for angle in (30, -60):
        assert shares[np.abs(angles - angle) < 5].sum() == pytest.approx(0.47, abs=0.04)


def test_an_image_without_a_line_shows_no_angle_until_one_is_entered(
    viewer, dock, press, qtbot, sample
):
    viewer.add_image(sample.image)
    direction = dock("Direction")
    press(direction)
    box = direction.angle.box.native
    assert float(box.text()) == pytest.approx(20, abs=1)
    viewer.add_image(HALVES)
    assert box.text() == "0.00 (no line yet)"
    qtbot.keyClick(box, Qt.Key.Key_Return)
    assert (box.text(), direction.angle.angle) == ("0.00", 0)
