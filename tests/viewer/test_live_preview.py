import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QSlider

import napari_dtgv as nd
from napari_dtgv.choose.by_search import SearchPolicy
from napari_dtgv.viewer.layers import notes


@pytest.fixture
def searches(monkeypatch):
    """A list that grows with each search that begins."""
    begun, choose = [], SearchPolicy.choose
    monkeypatch.setattr(
        SearchPolicy, "choose", lambda s: begun.extend([1] * s.searches) or choose(s)
    )
    return begun


@pytest.fixture
def refreshed(qtbot):
    """Do something, and wait for the preview that it calls for."""

    def refreshed(restore, action):
        preview = restore.preview
        before = preview.layer and preview.layer.data
        action()
        qtbot.waitUntil(lambda: preview.layer is not None and preview.layer.data is not before)
        return preview.layer

    return refreshed


def share_apart(preview, whole, source):
    """The RMS difference where the preview lies, over the range of the result."""
    corner = np.rint(source.world_to_data(preview.data_to_world([0] * source.ndim))).astype(int)
    key = tuple(slice(at, at + n) for at, n in zip(corner, preview.data.shape, strict=False))
    return nd.metrics.rmse(preview.data, whole[key]) / np.ptp(whole)


def test_one_search_serves_every_preview_and_the_result(
    viewer, dock, press, drag, refreshed, searches, sample
):
    source = viewer.add_image(sample.image, scale=(2, 0.5), translate=(7, -30), rotate=25)
    restore = dock("Restore")
    restore.psf.kind.value = "Gaussian"
    layer = refreshed(restore, restore.preview.heading.click)
    box = restore.preview.box
    assert viewer.layers.selection.active == box
    refreshed(restore, lambda: setattr(box, "data", [np.array([[9.5, 19.5], [69.5, 99.5]])]))
    refreshed(restore, lambda: drag(box, (40, 50), (70, 90)))
    np.testing.assert_allclose(layer.data_to_world((0, 0)), source.data_to_world((40, 60)))
    weak = layer.data
    refreshed(
        restore, lambda: restore.inputs.strength.slider.native.findChild(QSlider).setValue(16)
    )
    assert (layer.data.shape, restore.inputs.strength.box.value) == ((60, 80), 4)
    assert restore.image.value is source

    press(restore)
    result = next(each for each in viewer.layers if "settings" in notes(each))
    assert searches == [1]
    np.testing.assert_array_equal(
        result.data, nd.restore(sample.image, sample.psf, strength=4).image
    )
    assert share_apart(layer, result.data, source) < 0.003
    assert nd.metrics.rmse(weak, layer.data) > 0.01

    restore.preview.heading.click()
    assert list(viewer.layers) == [source, result]


def test_a_newer_request_cancels_the_older_and_keeps_its_search(
    viewer, dock, qtbot, refreshed, searches, sample
):
    source = viewer.add_image(sample.image)
    restore = dock("Restore")
    preview, numbers = restore.preview, restore.options.numbers
    restore.options.model.value = "tgv"
    numbers["tolerance"].value, numbers["max_iterations"].value = "0", "1000000"
    preview.heading.click()
    for strength in (2, 3):
        qtbot.waitUntil(lambda: bool(searches) and preview.watcher.job is not None)
        job, restore.inputs.strength.box.value = preview.watcher.job, strength
        qtbot.waitUntil(lambda job=job: job.ended)
        assert (job.result, job.error) == (None, None)
    assert (preview.layer, searches) == (None, [1])

    layer = refreshed(restore, lambda: setattr(numbers["tolerance"], "value", ""))
    assert (
        share_apart(layer, nd.restore(sample.image, model="tgv", strength=3).image, source) < 0.003
    )
    numbers["fidelity"].value = "-1"
    qtbot.waitUntil(lambda: "fidelity must be greater than 0" in preview.status.text())
    assert not layer.visible


def test_new_pixels_get_new_choices(viewer, dock, press, sample):
    source = viewer.add_image(sample.image.copy())
    restore = dock("Restore")
    restore.options.model.value = "tv"
    press(restore)
    source.data[:] *= 50
    press(restore)
    np.testing.assert_array_equal(viewer.layers[-1].data, nd.restore(source.data, model="tv").image)


def test_the_preview_follows_the_plane_and_reads_only_that(viewer, dock, refreshed, sample):
    read = []

    def plane(block_id):
        read.append(block_id[0])
        return (1 + block_id[0]) * np.stack([sample.image] * 3, axis=-1)[None]

    chunks = (1,) * 9, *((n,) for n in sample.image.shape), (3,)
    stack = da.map_blocks(plane, chunks=chunks, meta=np.empty((0,) * 4, "f4"))
    source = viewer.add_image(stack, rgb=True, contrast_limits=(0, 9))
    restore = dock("Restore")
    restore.inputs.planes.value, restore.options.model.value = "Current", "tv"
    refreshed(restore, restore.preview.heading.click)
    read.clear()
    layer = refreshed(restore, lambda: viewer.dims.set_point(0, 7))
    assert (set(read), layer.translate[0], layer.rgb) == ({7}, 7, True)
    whole = np.zeros(stack.shape)
    whole[7] = nd.restore(stack[7], channel_axis=-1, model="tv").image
    assert share_apart(layer, whole, source) < 0.003


@pytest.mark.parametrize("ending", ["source", "box", "dock"])
def test_the_preview_ends_with_what_it_needs(viewer, dock, qtbot, sample, ending):
    source = viewer.add_image(sample.image)
    restore = dock("Restore")
    restore.options.numbers["tolerance"].value = "0"
    restore.options.numbers["max_iterations"].value = "1000000"
    restore.preview.heading.click()
    qtbot.waitUntil(lambda: restore.preview.watcher.job is not None)
    job = restore.preview.watcher.job
    if ending == "dock":
        viewer.window.remove_dock_widget(restore)
    else:
        viewer.layers.remove(source if ending == "source" else restore.preview.box)
    left = [] if ending == "source" else [source]
    qtbot.waitUntil(lambda: job.ended and list(viewer.layers) == left)
