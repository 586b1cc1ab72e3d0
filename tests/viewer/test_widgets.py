import numpy as np
import plain_richardson_lucy
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt

import napari_dtgv as nd
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.viewer import demo
from napari_dtgv.viewer.layers import notes

RINGS = nd.degrade(1.5 + np.sin(np.hypot(*np.indices((128, 128)) - 63.5) / 2), peak=50).image


def slope_of(line):
    (row, column), (end_row, end_column) = line.data[0]
    return np.degrees(np.arctan((row - end_row) / (end_column - column)))


def test_three_buttons_restore_the_phantom(viewer, dock, press):
    (clean,) = viewer.open_sample("napari-dtgv", "phantom")
    direction, degrade, restore = map(dock, ["Direction", "Degrade", "Restore"])
    assert [w.button.text() for w in (direction, degrade, restore)] == [
        "Estimate",
        "Degrade",
        "Restore",
    ]

    press(degrade)
    degraded = viewer.layers["phantom degraded"]
    np.testing.assert_array_equal(
        degraded.data, nd.degrade(clean.data, nd.psf.gaussian(2), peak=200).image
    )
    assert (direction.image.value, restore.image.value) == (degraded, degraded)
    assert degrade.image.value is clean

    press(direction)
    assert slope_of(viewer.layers[-1]) == pytest.approx(20, abs=1)
    assert direction.status.text().startswith("20.0°, confidence")

    seen = []
    viewer.layers.events.inserted.connect(
        lambda added: added.value.events.data.connect(lambda event: seen.append(event.value.copy()))
    )
    press(restore)
    restored = viewer.layers[-2]
    assert len(viewer.layers) == 4
    assert len({image.tobytes() for image in seen}) >= 4
    assert nd.metrics.isnr(restored.data, clean.data, degraded.data) >= 3
    _, curve = restore.plot.curves["1 auto DTGV"].getData()
    assert len(curve) == len(notes(restored)["history"]) + 1
    assert curve[0] == pytest.approx(nd.metrics.rmse(degraded.data, clean.data))
    assert curve[-1] == pytest.approx(nd.metrics.rmse(restored.data, clean.data))
    assert all(
        word in restore.status.text() for word in ("Converged", "RMSE", "PSNR", "ISNR", "MSSIM")
    )
    assert restore.bar.value() == 100
    direction, noise, *_ = restore.status.text().splitlines()[1].split(", ")
    assert direction == "One direction at 20.0° (DTGV)"
    assert float(noise.removesuffix(" counts per photon")) == pytest.approx(1 / 200, rel=0.05)
    errors = {name: dots.data["y"] for name, dots in restore.search_plot.series.items()}
    assert errors["One"].min() < errors["No"].min()
    assert not errors["Local"].size  # One direction wins by far.


def test_the_search_plot_shows_that_local_directions_suit_rings(viewer, dock, press):
    rings = 0.55 + 0.45 * np.sin(np.hypot(*np.indices((160, 160)) - 80) / 2)
    viewer.add_image(nd.degrade(rings, peak=20).image)
    press(restore := dock("Restore"))
    errors = {name: dots.data["y"] for name, dots in restore.search_plot.series.items()}
    assert errors["Local"].min() < errors["No"].min()


def test_the_demo_opens_ready_for_restore(viewer, dock, qtbot):
    demo.set_up(viewer)
    qtbot.waitUntil(lambda: len(viewer.layers) == 3)
    assert slope_of(viewer.layers[-1]) == pytest.approx(25, abs=6)
    restore = dock("Restore")
    assert (restore.psf.kind.value, len(restore.inputs.layers())) == ("From the file's optics", 2)


@pytest.mark.parametrize("key", ["brick", "grass", "retina"])
def test_the_samples_open(viewer, key):
    (layer,) = viewer.open_sample("napari-dtgv", key)
    assert layer.data.ndim == 2
    assert layer.data.std() > 10


def test_the_line_and_the_result_lie_on_a_transformed_layer(viewer, dock, press, sample):
    source = viewer.add_image(
        sample.image, scale=(2, 0.5), translate=(7, -30), rotate=25, units="um"
    )
    source.affine = [[1, 0.1, 5], [0, 1, 9], [0, 0, 1]]
    direction = dock("Direction")
    press(direction)
    press(dock("Restore"))
    for layer in viewer.layers[1:]:
        assert layer.units == source.units
        for corner in [(0, 0), (143, 0), (143, 159)]:
            np.testing.assert_allclose(layer.data_to_world(corner), source.data_to_world(corner))
    np.testing.assert_allclose(viewer.layers[-1].data[0].mean(axis=0), [71.5, 79.5], atol=1e-3)
    assert slope_of(viewer.layers[-1]) == pytest.approx(20, abs=1)
    assert "as shown" in direction.status.text()


def test_under_auto_the_line_binds_only_once_it_is_set(viewer, dock, press):
    viewer.add_image(RINGS)
    direction, restore = dock("Direction"), dock("Restore")
    press(direction)
    assert "no single direction" in direction.status.text()
    line = viewer.layers[-1]

    def restored_with(model):
        restore.options.model.value = model
        press(restore)
        settings = notes(viewer.layers[-2])["settings"]
        return settings.model, settings.angle, settings.angle_estimated

    assert restored_with("auto") == ("dtgv", "local", False)
    assert restored_with("dtgv") == (
        "dtgv",
        pytest.approx(notes(line)["estimate"], abs=0.01),
        False,
    )
    line.data = [np.array([[100, 20], [20, 100]])]
    assert direction.status.text() == "45.0°, set by you"
    assert restored_with("auto") == ("dtgv", pytest.approx(45), False)
    assert restored_with("tgv") == ("tgv", None, False)


def test_a_new_image_inherits_neither_psf_nor_truth(viewer, dock, press, sample):
    viewer.add_image(sample.truth)
    press(dock("Degrade"))
    restore = dock("Restore")
    assert restore.psf.kind.current_choice == "Gaussian 2, as degraded"
    viewer.add_image(RINGS)
    press(restore)
    np.testing.assert_array_equal(viewer.layers[-1].data, nd.restore(RINGS).image)
    assert restore.plot.getAxis("left").labelText == "Residual / noise"


def test_the_controls_reach_the_library(viewer, dock, press, sample):
    psf = viewer.add_image(sample.psf)
    viewer.add_image([sample.image, sample.image[::2, ::2]], multiscale=True)
    restore = dock("Restore")
    restore.psf.kind.value, restore.inputs.strength.box.value = psf, 2
    restore.options.model.value, restore.options.menus["boundary"].value = "tgv", "periodic"
    restore.options.numbers["balance"].value = " 0.4"
    press(restore)
    expected = nd.restore(
        sample.image, sample.psf, model="tgv", strength=2, balance=0.4, boundary="periodic"
    )
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.image)


def test_colour_is_restored_and_alpha_passes_through(viewer, dock, press, sample):
    picture = (sample.truth[..., None] * [250, 200, 100, 255]).astype(np.uint8)
    viewer.add_image(picture, rgb=True)
    for name in ("Degrade", "Direction", "Restore"):
        press(dock(name))
    _, degraded, restored, _ = (layer.data for layer in viewer.layers)
    np.testing.assert_array_equal(restored[..., 3], picture[..., 3])
    assert nd.metrics.isnr(restored, picture, degraded) > 3


@pytest.mark.parametrize("name", ["Direction", "Degrade", "Restore"])
def test_bad_input_gets_a_sentence_and_leaves_the_layers(viewer, dock, press, name):
    widget = dock(name)
    with notification_manager:
        press(widget)
        assert widget.status.text().startswith("No image is chosen")
        viewer.add_image(np.full((20, 20), np.nan), name="<b>void</b>", contrast_limits=(0, 1))
        press(widget)
        assert (
            widget.status.text()
            == "The image has no usable pixel: all are NaN, infinite or masked."
        )
        assert notification_manager.records[-1].message == widget.status.text()
    assert len(viewer.layers) == 1
    assert widget.status.textFormat() == Qt.TextFormat.PlainText


def test_warnings_and_errors_of_the_worker_are_shown(viewer, dock, press, sample, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("out of order")

    viewer.add_image(np.where(sample.image > 1, np.nan, sample.image))
    restore = dock("Restore")
    with notification_manager:
        press(restore)
        assert "missing" in restore.status.text()
        monkeypatch.setattr("napari_dtgv.viewer.restore.restoration.run", broken)
        press(restore)
        assert "out of order" in notification_manager.records[-1].message
    assert restore.status.text() == "Failed with RuntimeError: out of order"


def test_only_the_controls_of_the_chosen_model_show_and_count(viewer, dock, press, qtbot, sample):
    viewer.add_image(sample.image[:48, :48])
    restore = dock("Restore")
    options = restore.options
    options.advanced.heading.click()
    qtbot.waitUntil(restore.isVisible)
    options.numbers["max_iterations"].value, options.numbers["fidelity"].value = "3", "50"
    options.numbers["balance"].value, options.numbers["neighbours"].value = "0.5", "5"
    for name, model in MODELS.items():
        options.model.value = name
        controls = options.numbers | {"angle": options.direction}
        shown = {key for key in PARAMETERS if controls[key].native.isVisible()}
        assert shown == set(model.parameters)
        assert options.good_for.text() == model.good_for
        press(restore)
        if model.method.why_unsuited(2, "auto", "open"):
            assert "is for a volume" in restore.status.text()
            continue
        settings = notes(viewer.layers[-1])["settings"]
        assert settings.model == name
        assert settings.neighbours == (5 if "neighbours" in shown else None)
    options.model.value, options.direction.value = "dtgv", "Local"
    press(restore)
    assert "Local directions (DTGV)" in restore.status.text()


def test_a_camera_and_a_residual_on_request(viewer, dock, press, sample):
    viewer.add_image(sample.image, name="frame", scale=(2, 3))
    restore = dock("Restore")
    restore.options.camera["gain"].value = "0.005"
    press(restore)
    assert "or none of the three" in restore.status.text()
    restore.options.camera["offset"].value = restore.options.camera["read_noise"].value = "0"
    restore.comparison.residual.setChecked(True)
    press(restore)
    expected = nd.restore(sample.image, camera=nd.Camera(0.005), residual=True)
    layer = viewer.layers["frame residual"]
    np.testing.assert_array_equal(layer.data, expected.residual)
    assert (list(layer.scale), restore.image.value.name) == ([2, 3], "frame")


def test_a_renamed_layer_stays_chosen(viewer, dock, sample):
    psf, _, image = (viewer.add_image(each) for each in (sample.psf, sample.truth, sample.image))
    restore = dock("Restore")
    restore.image.value = restore.comparison.truth.value = viewer.layers[1]
    restore.psf.kind.value = psf
    viewer.layers[1].name, psf.name = "mine", "beads"
    chosen = restore.image, restore.comparison.truth, restore.psf.kind
    assert [each.current_choice for each in chosen] == ["mine", "Layer: mine", "Layer: beads"]
    del viewer.layers[1]
    assert restore.image.value == image


def test_a_method_that_was_added_by_one_line_runs(viewer, dock, press, sample, monkeypatch):
    monkeypatch.setitem(MODELS, "rl", plain_richardson_lucy.MODEL)
    viewer.add_image(sample.image)
    restore = dock("Restore")
    restore.options.model.value, restore.psf.kind.value = "rl", "Gaussian"
    press(restore)
    result = viewer.layers[-1]
    assert "Ended after 10 iterations" in restore.status.text()
    expected = nd.restore(sample.image, notes(result)["settings"].psf, model="rl")
    np.testing.assert_array_equal(result.data, expected.image)
