import numpy as np
import pytest
from striped import striped, tissue

import napari_dtgv as nd

IMAGE = striped(tissue((128, 160)), "shadows", 25)[0]


@pytest.fixture
def direction(viewer, dock):
    viewer.add_image(IMAGE, name="sheet", scale=(2, 2))
    direction = dock("Direction")
    direction.stripes.heading.click()
    return direction


def test_what_runs_along_the_line_goes_and_is_shown(viewer, direction, press, qtbot):
    fold = direction.stripes
    direction.angle.box.value = 27  # As drawn by hand.
    fold.strength.box.value = 2
    qtbot.waitUntil(lambda: "sheet stripes preview" in viewer.layers)
    expected = nd.remove_stripes(IMAGE, strength=2)
    np.testing.assert_array_equal(viewer.layers["sheet stripes preview"].data, expected.image)
    press(direction, fold.remove)
    assert "sheet stripes preview" not in viewer.layers
    np.testing.assert_array_equal(viewer.layers["sheet destriped"].data, expected.image)
    np.testing.assert_array_equal(viewer.layers["sheet stripes"].data, expected.stripes)
    assert direction.angle.angle == pytest.approx(expected.angle, abs=0.01)
    fold.curtain.click()
    np.testing.assert_array_equal(viewer.layers["sheet before"].data, IMAGE[:, :80])
    viewer.layers.remove("sheet destriped")
    qtbot.waitUntil(lambda: "sheet before" not in viewer.layers)


def test_the_sample_has_stripes_to_find_and_a_removal_can_be_stopped(viewer, dock, press):
    viewer.open_sample("napari-dtgv", "shadowed")
    direction = dock("Direction")
    press(direction, direction.stripes.find)
    assert direction.angle.angle == pytest.approx(25, abs=0.3)
    direction.stripes.remove.click()
    direction.stripes.stop.click()
    assert (direction.job, direction.status.text()) == (None, "Stopped.")
    assert "shadowed destriped" not in viewer.layers
