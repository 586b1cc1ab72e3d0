"""Opening microscopes' files as layers, and saving layers."""

import dask.array
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from formats import planes, write_lif
from reference import real_file

import napari_dtgv as nd
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import write_picture

OURS = {"plugin": "napari-dtgv"}


def test_a_dropped_file_gives_a_layer_for_each_image_and_channel(viewer, tmp_path):
    first, second = planes(3, 2), planes(2)
    write_lif(tmp_path / "a.lif", [("top", "ZCYX", first), ("side", "TZX", second)])
    green, red, side = viewer.open(tmp_path / "a.lif", plugin=None)  # As a drop does.
    assert [(each.name, each.visible) for each in (red, side)] == [
        ("a top 2", False),
        ("a side", True),
    ]
    assert (green.colormap.name, red.colormap.name) == ("green", "red")
    assert (side.axis_labels, tuple(side.scale)) == (("t", "z", "x"), (3, 0.2, 0.2))
    np.testing.assert_array_equal(red.data, first[:, 1])
    assert red.contrast_limits == [first[:, 1].min(), first[:, 1].max()]

    side.save(str(tmp_path / "side.ome.tif"), **OURS)
    assert read_picture(tmp_path / "side.ome.tif").axes == "TZX"


def test_files_open_as_a_stack(viewer, tmp_path):
    for number, plane in enumerate(planes(3), 9):
        tifffile.imwrite(tmp_path / f"z{number}.tif", plane)
    for paths, stack in [(sorted(tmp_path.iterdir()), True), (tmp_path, False)]:
        (layer,) = viewer.open(paths, stack=stack, **OURS)
        np.testing.assert_array_equal(layer.data, planes(3))


def test_the_boxes_take_each_layers_optics_and_guess_none(viewer, dock, tmp_path, sample):
    optics = Optics(0.95, 525, 488, modality="confocal"), Optics(0.95, 700), Optics(0.95)
    picture = Picture(
        planes(3), "CYX", spacing=dict.fromkeys("YX", Spacing(80, "nm")), optics=optics
    )
    write_picture(tmp_path / "a.ome.tif", picture.data, picture)
    plain = viewer.add_image(sample.image, scale=(50, 50), units=("nm", "nm"))
    restore = dock("Restore")
    restore.psf.kind.value, restore.psf.optics["na"].value = "Airy", 1.1
    confocal, widefield, unknown = viewer.open(tmp_path / "a.ome.tif", **OURS)
    expected = [(confocal, (0.95, 488, 80)), (widefield, (0.95, 700, 80)), (plain, (1.1, 520, 50))]
    for restore.image.value, values in expected:
        restore.inputs.channels.value = "None"
        np.testing.assert_allclose(restore.psf.maker()(), nd.psf.airy(*values))
    restore.image.value = unknown
    restore.button.click()
    assert "a wavelength in nm for each of the 3 channels" in restore.status.text()
    assert restore.psf.lights.value == "488 700 ?"
    restore.psf.lights.value = "488 700 600"
    for psf, light in zip(restore.psf.maker()(), (488, 700, 600), strict=True):
        np.testing.assert_allclose(psf, nd.psf.airy(0.95, light, 80))
    restore.image.value = confocal
    np.testing.assert_allclose(restore.psf.maker()()[2], nd.psf.airy(0.95, 600, 80))


def test_a_real_nd2_is_restored_and_saved_with_its_optics(viewer, dock, press, tmp_path):
    _, layer = viewer.open(real_file("nikon_tzc.nd2"), plugin=None)
    restore = dock("Restore")
    restore.psf.kind.value, restore.options.model.value = "Airy", "tv"
    restore.options.numbers["max_iterations"].value = "10"
    shown = [box.value for box in restore.psf.optics.values() if not box.native.isHidden()]
    assert shown == pytest.approx([0.95, 561, 167.8], abs=0.05)
    press(restore)
    viewer.layers[-1].save(str(tmp_path / "a.ome.tif"), **OURS)
    saved = read_picture(tmp_path / "a.ome.tif")
    assert (saved.axes, saved.channel_names, saved.optics[0].na) == (
        "TZYX",
        ("FM 4-64/2% CHAPS",),
        0.95,
    )
    assert saved.data.mean() == pytest.approx(np.asarray(layer.data).mean(), rel=0.02)


def test_a_first_axis_in_seconds_is_saved_as_time(viewer, tmp_path):
    layer = viewer.add_image(planes(2), scale=(5, 0.1, 0.1), units=("s", "um", "um"))
    layer.save(str(tmp_path / "a.ome.tif"), **OURS)
    pixels = ome_types.from_tiff(tmp_path / "a.ome.tif", validate=True).images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.time_increment) == (2, 1, 5)


@pytest.mark.parametrize("opened", ["by us", "as zarr", "as dask"])
def test_no_save_replaces_what_a_layer_reads(viewer, tmp_path, opened):
    write_picture(path := tmp_path / "a.ome.zarr", planes(2), Picture(planes(2), "ZYX"))
    tifffile.imwrite(tmp_path / "b.tif", planes())
    if opened == "by us":
        (layer,) = viewer.open(path, **OURS)
    else:
        array = zarr.open_array(path / "0", mode="r")
        layer = viewer.add_image(array if opened == "as zarr" else dask.array.from_zarr(array) + 0)
    other = viewer.add_image(planes())
    saves = [
        lambda: layer.save(str(path), **OURS),
        lambda: other.save(str(path), **OURS),
        lambda: nd.restore_file(tmp_path / "b.tif", path, overwrite=True),
    ]
    for save in saves:
        with pytest.raises((OSError, ValueError), match="reads from"):
            save()
    np.testing.assert_array_equal(layer.data, planes(2))
    viewer.layers.remove(layer)
    other.save(str(path), **OURS)
    np.testing.assert_array_equal(read_picture(path).data, planes())


def open_with(viewer, path, *optics):
    spacing = dict.fromkeys("YX", Spacing(80, "nm"))
    picture = Picture(
        planes(len(optics), rows=48, columns=48), "CYX", False, spacing, optics=optics
    )
    write_picture(path, picture.data, picture)
    return viewer.open(path, **OURS)


def test_a_kind_without_a_computed_psf_is_named_and_starts_without_one(
    viewer, dock, qtbot, tmp_path
):
    open_with(viewer, tmp_path / "a.tif", Optics(1.4, 660, modality="STED"))
    psf = dock("Restore").psf
    qtbot.waitUntil(lambda: "by STED microscopy" in psf.thumbnail.caption.text())
    caption = psf.thumbnail.caption
    assert (psf.kind.value, caption.isVisible()) == ("None", True)
    qtbot.waitUntil(lambda: caption.visibleRegion().boundingRect().height() == caption.height())
    assert caption.height() > 3.5 * caption.fontMetrics().lineSpacing()  # It grew for the sentence.


def test_a_two_photon_laser_is_typed_in_and_transmitted_light_gets_no_psf(viewer, dock, tmp_path):
    light = Optics(1.05, modality="transmitted light")
    layers = open_with(viewer, tmp_path / "a.tif", Optics(1.05, 520, modality="multiphoton"), light)
    restore = dock("Restore")
    restore.image.value, restore.psf.kind.value = layers[0], "Two-photon"
    restore.button.click()
    assert "no laser wavelength: type it in" in restore.status.text()
    restore.psf.optics["excitation_nm"].value = 920
    two_photon, none = restore.psf.maker()()
    spot = nd.psf.airy(1.05, 920, 80) ** 2
    assert (two_photon.max(), none) == (pytest.approx(spot.max() / spot.sum(), rel=0.1), None)


def test_transmitted_light_on_top_does_not_bar_the_files_optics(viewer, dock, press, tmp_path):
    optics = Optics(1.4, 520, modality="widefield"), Optics(1.4, modality="transmitted light")
    restore = dock("Restore")
    *_, restore.image.value = open_with(viewer, tmp_path / "a.tif", *optics)
    press(restore)
    psfs = [each.metadata["napari-dtgv"]["settings"].psf for each in viewer.layers[-2:]]
    np.testing.assert_allclose(psfs[0], nd.psf.airy(1.4, 520, 80), atol=1e-6)
    assert psfs[1] is None
    assert "transmitted light, so it is only denoised" in restore.status.text()
