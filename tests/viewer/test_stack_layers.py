import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture
from napari_dtgv.viewer.layers import notes

CLEAN = np.stack([nd.phantom((96, 112), angle=angle) for angle in (20, -50, 80)])


def test_the_three_widgets_take_a_stack(viewer, dock, press):
    viewer.add_image(CLEAN, name="series", scale=(3, 0.5, 0.5), translate=(6, 1, 2))
    degrade, direction, restore = map(dock, ["Degrade", "Direction", "Restore"])
    press(degrade)
    degraded = viewer.layers[1]
    viewer.dims.set_point(0, 9)
    press(direction)
    assert float(direction.status.text().partition("°")[0]) == pytest.approx(-50, abs=1)

    restore.options.model.value = "dtgv"
    press(restore)
    whole = viewer.layers[-2]
    assert notes(whole)["settings"].angles == pytest.approx((20, -50, 80), abs=1.5)
    assert min(map(nd.metrics.isnr, whole.data, CLEAN, degraded.data)) > 3
    assert "ISNR" in restore.status.text()

    restore.inputs.planes.value = "Current"
    press(restore)
    one = viewer.layers[-2]
    assert nd.metrics.isnr(one.data, CLEAN[1:2], degraded.data[1:2]) > 3
    np.testing.assert_allclose(one.data_to_world((0, 4, 5)), degraded.data_to_world((1, 4, 5)))


def test_only_the_current_plane_of_a_lazy_multiscale_layer_is_read(viewer, dock, press, sample):
    read = []

    def plane(block_id):
        read.append(block_id[0])
        return sample.image[None]

    full = da.map_blocks(
        plane,
        chunks=((1,) * 50, *((n,) for n in sample.image.shape)),
        meta=np.empty((0, 0, 0), "f4"),
    )
    viewer.add_image([full, np.zeros((50, 72, 80), "f4")], contrast_limits=(0, 1))
    viewer.dims.set_point(0, 7)
    restore = dock("Restore")
    restore.inputs.planes.value, restore.options.model.value = "Current", "tv"
    read.clear()
    press(restore)
    assert set(read) == {7}
    np.testing.assert_array_equal(
        viewer.layers[-1].data[0], nd.restore(sample.image, model="tv").image
    )


def test_an_axis_of_channels_and_colour_are_restored_apart(viewer, dock, press):
    image = nd.degrade(CLEAN, peak=50).image[None] * np.reshape([1, 100, 5], (3, 1, 1))
    viewer.add_image(image, axis_labels=("t", "c", "y", "x"))
    restore = dock("Restore")
    restore.options.model.value = "tv"
    press(restore)
    expected = nd.restore(image, channel_axis=1, model="tv").image
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)

    viewer.layers.clear()
    colour = np.stack([np.moveaxis(image[0], 0, -1)] * 2).astype(np.float32)
    viewer.add_image(colour, rgb=True)
    press(restore)
    np.testing.assert_array_equal(
        viewer.layers[-1].data, nd.restore(colour, channel_axis=-1, model="tv").image
    )


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_a_file_opens_with_its_sizes_and_a_result_saves_with_its_settings(
    viewer, dock, press, tmp_path, name
):
    tags = {"axes": "ZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.4}
    image = nd.degrade(np.stack([CLEAN] * 2, axis=1), peak=50).image
    tifffile.imwrite(
        tmp_path / "in.ome.tif", image, metadata=tags | {"Channel": {"Name": ["a", "b"]}}
    )
    layers = viewer.open(tmp_path / "in.ome.tif", plugin="napari-dtgv")
    assert [layer.name for layer in layers] == ["in a", "in b"]
    restore = dock("Restore")
    restore.options.model.value = "tv"
    press(restore)
    result = viewer.layers[-1]
    assert notes(result)["version"] == nd.__version__

    result.save(str(tmp_path / name), plugin="napari-dtgv")
    saved = read_picture(tmp_path / name)
    np.testing.assert_array_equal(saved.data, result.data)
    assert saved.spacing == {"Z": (0.4, "µm"), "Y": (0.1, "µm"), "X": (0.1, "µm")}
    (again,) = viewer.open(tmp_path / name, plugin="napari-dtgv")
    assert notes(again)["settings"] == notes(result)["settings"]
