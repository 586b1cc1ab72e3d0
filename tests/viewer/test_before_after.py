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
    path = choose(tmp_path / "figure.png")
    press(restore, restore.before_after.figure)
    with Image.open(path) as figure:
        grey, note = np.asarray(figure)[..., 0], figure.text["Description"]
    for panel, layer in zip((grey[:576, :640], grey[:576, -640:]), (source, result), strict=True):
        expected = 255 * np.clip((layer.data[1] - 0.1) / 0.8, 0, 1)
        np.testing.assert_allclose(panel[1::4, 1::4], expected, atol=1)
    bar = grey[576:, ::-1][grey[576:, -1] == 0][0]
    assert np.argmax(bar > 0) == 4 * 50  # 5 µm.
    text = QApplication.clipboard().text()
    assert text == restore.before_after.methods.toPlainText() == note
    for words in (nd.__version__, "Gaussian with σ of 2 pixels", "weight of 10", "jimaging7060099"):
        assert words in text
