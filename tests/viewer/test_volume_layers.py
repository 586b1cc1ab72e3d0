import numpy as np
import pytest
import tifffile
from napari.layers import Shapes, Vectors

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture
from napari_dtgv.viewer.layers import notes

VOXEL = 0.25, 0.09, 0.09
MICRONS = {"scale": VOXEL, "units": ("um",) * 3}
CLEAN = nd.phantom((16, 56, 56), 30, elevation=20, spacing=VOXEL)
NOISY = nd.degrade(CLEAN + 0.1, peak=60).image
ALONG = np.array([0.342, -0.470, 0.814])


def degrees_from_the_fibres(steps):
    in_specimen = steps * VOXEL
    cosines = np.abs(in_specimen @ ALONG) / np.linalg.norm(in_specimen, axis=-1)
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


@pytest.mark.parametrize(
    ("place", "in_3d"),
    [
        (MICRONS, True),
        ({"scale": VOXEL, "axis_labels": tuple("zyx")}, True),
        ({"scale": VOXEL}, False),
        ({"axis_labels": tuple("zyx")}, False),
        ({"scale": VOXEL, "units": ("s", "um", "um")}, False),
    ],
)
def test_only_a_z_stack_with_a_step_starts_in_3d(viewer, dock, place, in_3d):
    viewer.add_image(NOISY, **place)
    restore = dock("Restore")
    assert restore.inputs.extent.in_3d == in_3d


def test_a_volume_is_degraded_restored_and_copied(viewer, dock, press, run_script, qtbot):
    viewer.add_image(CLEAN, **MICRONS)
    degrade, restore = dock("Degrade"), dock("Restore")
    degrade.psf.kind.value = "Confocal"
    thumbnail = degrade.psf.thumbnail
    qtbot.waitUntil(lambda: "voxels" in thumbnail.caption.text())
    assert thumbnail.picture.pixmap().width() == 2 * thumbnail.picture.pixmap().height()
    press(degrade)
    degraded = viewer.layers[-1]
    np.testing.assert_allclose(notes(degraded)["psf"], nd.psf.confocal(1.4, 520, (250, 90, 90)))

    restore.options.model.value, frames = "tgv", []
    viewer.layers.events.inserted.connect(lambda e: e.value.events.data.connect(frames.append))
    press(restore)
    result = viewer.layers[-1]
    assert "TGV in 3D" in restore.status.text()
    assert nd.metrics.isnr(result.data, CLEAN, degraded.data) > 3
    assert len(frames) > 3
    (errors,) = (curve.yData for curve in restore.plot.curves.values())
    assert errors[-1] == pytest.approx(nd.metrics.rmse(result.data, CLEAN))
    copied = run_script(restore)
    assert "nd.psf.confocal(" in copied["script"]
    np.testing.assert_array_equal(copied["restored"], result.data)


def test_a_missing_z_step_is_asked_for_and_saved(viewer, dock, press, tmp_path):
    viewer.add_image(NOISY)
    restore = dock("Restore")
    planes = restore.inputs.extent
    planes.menu.value, restore.options.model.value = "3D", "tv"
    restore.options.numbers["fidelity"].value = "5"
    press(restore)
    assert "no z step and no pixel size" in restore.status.text()
    assert len(viewer.layers) == 1
    assert not planes.step.native.isHidden()
    planes.step.value, planes.pixel.value = 250, 90
    press(restore)
    expected = nd.restore(NOISY, model="tv", fidelity=5, dimensions=3, spacing=(250, 90, 90))
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.image)
    viewer.layers[-1].save(str(tmp_path / "out.ome.tif"), plugin="napari-dtgv")
    assert read_picture(tmp_path / "out.ome.tif").voxel_nm == pytest.approx((250, 90, 90))


def test_z_need_not_be_next_to_the_rows(viewer, dock, press, run_script):
    image = np.stack([NOISY[:8], NOISY[8:]], axis=1)
    viewer.add_image(image, scale=(0.25, 1, 0.09, 0.09), axis_labels=tuple("ztyx"))
    restore = dock("Restore")
    restore.options.model.value = "tv"
    press(restore)
    expected = nd.restore(image.swapaxes(0, 1), model="tv", dimensions=3, spacing=VOXEL).image
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.swapaxes(0, 1))
    np.testing.assert_array_equal(run_script(restore)["restored"], viewer.layers[-1].data)


def test_the_psf_decides_between_planes_and_volumes(viewer, dock, tmp_path):
    viewer.add_image(NOISY, **MICRONS)
    restore = dock("Restore")
    restore.psf.kind.value = "Airy"
    assert restore.inputs.planes.value == "All"
    restore.psf.kind.value = "Widefield"
    np.testing.assert_allclose(restore.psf.maker()(), nd.psf.widefield(1.4, 520, (250, 90, 90)))
    tifffile.imwrite(tmp_path / "psf.tif", psf := nd.psf.gaussian((2, 1, 1)))
    restore.psf.kind.value, restore.psf.file.value = "File", tmp_path / "psf.tif"
    np.testing.assert_allclose(restore.psf.maker()(), psf)


def test_the_direction_is_a_line_in_3d_that_restore_follows(viewer, dock, press):
    viewer.add_image(NOISY, name="stack", **MICRONS)
    direction, restore = dock("Direction"), dock("Restore")
    press(direction)
    line, shadow = viewer.layers["stack direction in 3D"], viewer.layers["stack direction"]
    assert isinstance(line, Shapes)
    assert degrees_from_the_fibres(np.diff(line.data[0], axis=0)) < 3
    assert (shadow.visible, line.visible) == (True, False)
    viewer.dims.ndisplay = 3
    assert (shadow.visible, line.visible) == (False, True)

    direction.angle.elevation.value = 0
    assert np.ptp(line.data[0][:, 0]) == pytest.approx(0, abs=1e-3)
    direction.angle.elevation.value, restore.options.model.value = 21, "dtgv"
    press(restore)
    settings = notes(viewer.layers["stack restored"])["settings"]
    assert (settings.angle, settings.elevation) == (direction.angle.box.value, 21)

    press(direction, direction.map)
    vectors = viewer.layers["stack local directions"]
    assert isinstance(vectors, Vectors)
    assert np.median(degrees_from_the_fibres(vectors.data[:, 1])) < 8


def test_a_series_is_restored_across_time(viewer, dock, press):
    series = nd.degrade(np.stack([nd.phantom((48, 48))] * 5), peak=20).image
    viewer.add_image(series)
    restore = dock("Restore")
    restore.inputs.across_time.value, restore.options.model.value = True, "tv"
    press(restore)
    assert "across time" in restore.status.text()
    expected = nd.restore(series, model="tv", time_axis=0).image
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
