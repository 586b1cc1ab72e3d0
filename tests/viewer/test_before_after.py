import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_dtgv as nd


@pytest.fixture
def restore(viewer, dock, press, sample):
    stack = np.stack([sample.image, sample.image[::-1]])
    viewer.add_image(stack, scale=(1, 0.1, 0.1), translate=(0, 3, 5), units=("s", "um", "um"))
    viewer.dims.set_point(0, 1)
    restore = dock("Restore")
    restore.psf.kind.value, restore.options.model.value = "Gaussian", "dtgv"
    restore.options.numbers["fidelity"].value = "10"
    press(restore)
    return restore


def test_the_curtain_is_dragged_and_shares_the_contrast(viewer, restore, drag, qtbot):
    source, result = viewer.layers
    restore.before_after.curtain_button.click()
    before, edge = viewer.layers[2:]
    drag(edge, (20, 0), (20, -40))
    column = before.data.shape[-1]
    assert column < 60
    np.testing.assert_array_equal(before.data, source.data[..., :column])
    np.testing.assert_allclose(before.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert result.world_to_data(edge.data_to_world(edge.data[0][0]))[-1] == pytest.approx(
        column - 0.5
    )
    result.contrast_limits = 0.2, 0.7
    assert before.contrast_limits == [0.2, 0.7]
    viewer.layers.remove(result)
    qtbot.waitUntil(lambda: list(viewer.layers) == [source])
    assert not restore.before_after.curtain_button.isChecked()
    restore.before_after.curtain_button.click()
    assert "no result yet" in restore.status.text()


def test_the_profile_follows_its_line_and_the_plane(viewer, restore, qtbot):
    fold, (source, result) = restore.before_after, viewer.layers
    fold.profile_button.click()
    fold.line.data = [(np.array([[10, 30], [60, 30]]), "line")]
    for plane in (1, 0):
        viewer.dims.set_point(0, plane)
        expected = source.data[plane, 10:61, 30]

        def is_shown(expected=expected):
            shown = fold.plot.before[0].yData if fold.plot.before else []
            return len(shown) == 51 and np.allclose(shown, expected, atol=1e-4)

        qtbot.waitUntil(is_shown)
        np.testing.assert_allclose(
            fold.plot.after[0].yData, result.data[plane, 10:61, 30], atol=1e-4
        )
    assert fold.plot.after[0].xData[-1] == pytest.approx(5)
    fold.profile_button.click()
    assert len(viewer.layers) == 2


def test_the_figure_has_one_contrast_a_true_scale_bar_and_its_methods(
    viewer, restore, press, choose, tmp_path
):
    source, result = viewer.layers
    result.contrast_limits = 0.1, 0.9
    viewer.reset_view()
    path = choose(tmp_path / "figure.png")
    press(restore, restore.before_after.figure)
    with Image.open(path) as figure:
        grey, note = np.asarray(figure)[..., 0], figure.text["Description"]
    for panel, layer in zip((grey[:864, :960], grey[:864, -960:]), (source, result), strict=True):
        expected = 255 * np.clip((layer.data[1] - 0.1) / 0.8, 0, 1)
        np.testing.assert_allclose(panel[3::6, 3::6], expected, atol=1)
    bar = grey[864:, ::-1][grey[864:, -1] == 0][0]
    assert np.argmax(bar > 0) == 6 * 50  # 5 µm.
    text = QApplication.clipboard().text()
    assert text == restore.before_after.methods.toPlainText() == note
    for words in (nd.__version__, "Gaussian with σ of 2 pixels", "weight of 10", "jimaging7060099"):
        assert words in text


def test_the_figure_is_what_the_screen_shows_in_every_format(
    viewer, restore, press, choose, tmp_path
):
    result, camera = viewer.layers[1], viewer.scene.camera
    result.contrast_limits, result.gamma = (0.1, 0.9), 0.5
    camera.center, camera.zoom = result.data_to_world((1, 49.5, 70)), viewer.canvas.size[0] / 4
    for suffix in ("svg", "pdf", "tif"):
        choose(tmp_path / f"f.{suffix}")
        press(restore, restore.before_after.figure)
    caption = QApplication.clipboard().text()
    assert "at frame 1, counted from 0. The figure shows the rows 30 to 69" in caption
    assert "from 0.1 to 0.9, with a gamma of 0.5" in caption
    left, right = map(int, re.search(r"columns (\d+) to (\d+)", caption).groups())
    svg = (tmp_path / "f.svg").read_text("utf-8")
    assert ">Restored</text>" in svg
    with Image.open(io.BytesIO(base64.b64decode(re.findall('base64,([^"]*)', svg)[1]))) as panel:
        shown = np.clip((result.data[1, 30:70, left : right + 1] - 0.1) / 0.8, 0, 1) ** 0.5
        np.testing.assert_allclose(np.asarray(panel)[..., 0], 255 * shown, atol=1)
    assert b"/FontFile2" in (tmp_path / "f.pdf").read_bytes()
    with Image.open(tmp_path / "f.tif") as figure:
        assert figure.info["dpi"] == (300, 300)

    restore.before_after.inset.setChecked(True)
    path = choose(tmp_path / "inset.svg")
    camera.zoom *= 2
    press(restore, restore.before_after.figure)
    assert path.read_text("utf-8").count("<image") == 4
    assert "The inset shows the rows 40 to 59" in QApplication.clipboard().text()


def test_channels_apart_have_their_names_as_text(viewer, dock, press, choose, sample, tmp_path):
    viewer.add_image(np.stack([sample.image] * 2), channel_axis=0, name=["$a_1$", "<b>"])
    restore = dock("Restore")
    restore.options.model.value = "tv"
    press(restore)
    restore.before_after.apart.setChecked(True)
    path = choose(tmp_path / "f.svg")
    press(restore, restore.before_after.figure)
    texts = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    assert {"Raw: $a_1$", "Restored: <b>", "Restored"} <= {each.text for each in texts}
