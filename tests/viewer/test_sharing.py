"""Loading and saving settings, and Copy as Python."""

import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.viewer.layers import notes


def test_saved_settings_replay_and_load_as_a_recipe(viewer, dock, press, choose, sample, tmp_path):
    viewer.add_image(sample.image)
    restore, path = dock("Restore"), choose(tmp_path / "mine.json")
    restore.psf.kind.value, restore.inputs.strength.box.value = "Gaussian", 1.5
    press(restore, restore.sharing.save)
    assert (nd.load_settings(path).fidelity, nd.load_settings(path).strength) == (None, 1.5)
    press(restore)
    press(restore, restore.sharing.save)
    saved = nd.load_settings(path)
    assert saved == notes(viewer.layers[-1])["settings"]

    restore.psf.kind.value, restore.inputs.strength.box.value = "Disk", 1
    restore.options.numbers["fidelity"].value = "99"
    press(restore, restore.sharing.load)
    other = viewer.add_image(sample.image[::-1]).data
    for strength in (1.5, 3):
        press(restore)
        expected = nd.restore(other, settings=saved.recipe(), strength=strength)
        np.testing.assert_array_equal(viewer.layers[-1].data, expected.image)
        restore.inputs.strength.box.value = 3
    assert expected.settings.angle == pytest.approx(-20, abs=1)

    restore.sharing.reset.click()
    press(restore)
    np.testing.assert_array_equal(viewer.layers[-1].data, nd.restore(other).image)


def test_settings_of_several_channels_load_whole(viewer, dock, press, choose, sample, tmp_path):
    image = np.stack([sample.image, 9 * sample.image[::-1]])
    made = nd.restore(image, [None, sample.psf], channel_axis=0, model="tv", strength=1 / 3)
    nd.save_settings(made.settings, choose(tmp_path / "two.json"))
    viewer.add_image(image, axis_labels=("c", "y", "x"))
    restore = dock("Restore")
    press(restore, restore.sharing.load)
    press(restore)
    np.testing.assert_array_equal(viewer.layers[-1].data, made.image)

    choose(tmp_path / "bad.json").write_text("{")
    press(restore, restore.sharing.load)
    assert "bad.json" in restore.status.text()
    assert restore.options.model.value == "tv"


def test_the_script_of_a_degraded_sample_needs_no_viewer(viewer, dock, press, run_script):
    viewer.open_sample("napari-dtgv", "brick")
    press(dock("Degrade"))
    restore = dock("Restore")
    restore.options.model.value, restore.options.numbers["fidelity"].value = "dtgv", "5"
    press(restore)
    ran = run_script(restore)
    assert "napari" not in ran
    np.testing.assert_array_equal(ran["restored"], viewer.layers[-1].data)

    viewer.layers[1].data[0, 0] += 1
    assert "napari" in run_script(restore)


def test_the_script_reads_a_file(viewer, dock, press, run_script, sample, tmp_path):
    path = tmp_path / "it's µ.tif"
    tifffile.imwrite(path, np.stack([sample.image[::-1], sample.image]))
    viewer.open(path, plugin="napari-dtgv")
    viewer.dims.set_point(0, 1)
    restore = dock("Restore")
    restore.inputs.planes.value, restore.psf.kind.value = "Current", "Motion"
    press(restore)
    ran = run_script(restore)
    assert "napari" not in ran
    np.testing.assert_array_equal(ran["restored"], viewer.layers[-1].data)


def test_a_layer_s_name_stays_text_in_the_script(viewer, dock, press, run_script, sample):
    psf = viewer.add_image(sample.psf)
    picture = (sample.image[..., None] * [200, 150, 100, 99]).astype(np.uint8)
    viewer.add_image(picture, rgb=True, name="a'\"\\\n1/0 # {b}")
    restore = dock("Restore")
    restore.psf.kind.value, restore.options.model.value = psf, "tv"
    press(restore, restore.sharing.copy)
    assert "press Restore first" in restore.status.text()
    press(restore)
    np.testing.assert_array_equal(run_script(restore)["restored"], viewer.layers[-1].data[..., :3])
