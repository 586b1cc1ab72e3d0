"""A widefield z stack, from opening it to a preview, a result, a figure in xz and a file."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from qtpy.QtWidgets import QApplication
from scenes import OPTICS, filaments, imaged, recorded

import napari_dtgv as nd
from napari_dtgv.viewer.layers import notes

TRUE = nd.psf.widefield(**OPTICS, medium=1.42, depth_um=6)
STACK = recorded(imaged(filaments((24, 64, 88)), TRUE, peak=500)[0]).astype("u2")
SIZES = {"PhysicalSizeZ": 0.25, "PhysicalSizeY": 0.09, "PhysicalSizeX": 0.09}


@pytest.fixture
def restore(viewer, dock, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, metadata={"axes": "ZYX", **SIZES})
    viewer.open(path, plugin="napari-dtgv")
    restore = dock("Restore")
    restore.psf.kind.value = "Widefield"
    restore.psf.medium.value, restore.psf.depth_um.value = "1,42", "6"
    return restore


def test_the_preview_goes_through_the_depth_as_the_result_does(viewer, restore, press, qtbot):
    restore.preview.heading.click()
    qtbot.waitUntil(lambda: restore.preview.layer is not None)
    box = restore.preview.layer
    data, corner = box.data, np.rint(box.translate / box.scale).astype(int)
    assert data.shape == (16, 36, 54)
    restore.preview.heading.click()
    press(restore)
    result = viewer.layers["a restored"]
    assert notes(result)["settings"].microscope.depth_um == 6
    same = result.data[tuple(map(slice, corner, corner + data.shape))]
    assert np.std(data - same) < 0.15 * same.std()


@pytest.mark.parametrize(
    ("view", "is_projected"), [("xz", False), ("yz", False), ("xy", True), ("xz", True)]
)
def test_curtain_profile_and_figure_show_the_depth(
    viewer, restore, press, qtbot, choose, tmp_path, view, is_projected
):
    restore.options.model.value, restore.options.numbers["max_iterations"].value = "rl-dtv", "20"
    press(restore)
    (source, result), pair = viewer.layers, restore.before_after
    pair.view.value, axis = view, ["xy", "xz", "yz"].index(view)
    pair.projected.setChecked(is_projected)
    pair.curtain_button.click()
    pair.profile_button.click()
    qtbot.waitUntil(lambda: pair.curtain is not None and bool(pair.plot.after))
    pair.place.setValue(5)
    raw, restored = (
        each.data.max(axis) if is_projected else each.data.take(5, axis)
        for each in (source, result)
    )
    (section,), (before,) = pair.sections.results, pair.curtain.before
    qtbot.waitUntil(lambda: np.array_equal(section.data, restored))
    np.testing.assert_array_equal(before.data, raw[:, : raw.shape[1] // 2])
    assert section.scale == pytest.approx(np.delete(source.scale, axis))
    assert not result.visible
    for layer, plane in ((before, raw), (section, restored)):  # Both can be seen.
        assert layer.contrast_limits[0] < np.median(plane) < layer.contrast_limits[1]

    path = choose(tmp_path / "f.png")
    press(restore, pair.figure)
    with Image.open(path) as figure:
        grey = np.asarray(figure)[:100, :, 0]
    assert min(np.ptp(half[:, 20:-20]) for half in np.array_split(grey, 2, axis=1)) > 40
    caption = QApplication.clipboard().text()
    assert f"in {view}." in caption
    assert f"the restored one from {float(f'{section.contrast_limits[0]:.4g}'):g} to" in caption
    pair.close_soon()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2)
    assert result.visible


def test_a_curtain_follows_axes_that_were_rolled(viewer, restore, press, qtbot):
    press(restore)
    viewer.dims.order = 1, 0, 2
    restore.before_after.curtain_button.click()
    qtbot.waitUntil(lambda: restore.before_after.curtain is not None)
    assert restore.before_after.sections.view.name == "xz"


def test_the_thumbnail_shows_the_aberration_that_was_found(viewer, restore, press, qtbot):
    psf = nd.psf.widefield(**OPTICS, medium=1.42, depth_um=8)
    image = recorded(imaged(filaments((32, 80, 80), 40), psf)[0])
    viewer.add_image(image, scale=(0.25, 0.09, 0.09), units=("um",) * 3)
    restore.psf.medium.value = restore.psf.depth_um.value = ""
    restore.options.model.value, restore.options.numbers["max_iterations"].value = "rl-dtv", "2"
    press(restore)
    assert "Fitted: as at" in restore.psf.thumbnail.caption.text()


def test_a_3d_psf_in_a_layer_goes_back_to_3d(viewer, restore):
    source, layer = restore.image.value, viewer.add_image(nd.psf.gaussian((1, 1, 1)))
    restore.image.value, restore.psf.kind.value = source, "Airy"
    assert not restore.inputs.extent.in_3d
    restore.psf.kind.value = layer
    assert restore.inputs.extent.in_3d
