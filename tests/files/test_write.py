import json
from collections import namedtuple
from contextlib import suppress
from xml.etree import ElementTree

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr

import napari_dtgv as nd
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import Target, check_output, write_picture

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (12, 10), np.uint8)
NAMES = ("<α & β>", '"GFP"')
SERIES = Picture(
    RNG.random((3, 4, 2, 12, 10), np.float32),
    "TZCYX",
    spacing={
        "X": Spacing(65, "nm"),
        "Y": Spacing(0.07, "µm"),
        "Z": Spacing(0.3, "µm"),
        "T": Spacing(2, "min"),
    },
    channel_names=NAMES,
)


def test_an_ome_tiff_holds_the_axes_the_sizes_and_the_names(tmp_path):
    write_picture(tmp_path / "a.ome.tif", SERIES.data, SERIES)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        np.testing.assert_array_equal(file.asarray(), SERIES.data)
        pixels = ElementTree.fromstring(file.ome_metadata).find("{*}Image/{*}Pixels")
    wanted = {
        "DimensionOrder": "XYCZT",
        "Type": "float",
        "PhysicalSizeX": "65",
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeZ": "0.3",
        "TimeIncrementUnit": "min",
    }
    assert wanted.items() <= pixels.attrib.items()
    assert tuple(each.get("Name") for each in pixels.findall("{*}Channel")) == NAMES
    again = read_picture(tmp_path / "a.ome.tif")
    assert (again.axes, again.spacing, again.channel_names) == ("TZCYX", SERIES.spacing, NAMES)


def test_an_ome_zarr_has_the_order_and_the_levels_that_its_specification_asks(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("napari_dtgv.files.ome_zarr_writer._LARGEST_LEVEL", 8)
    write_picture(tmp_path / "a.zarr", SERIES.data, SERIES)
    attributes = json.loads((tmp_path / "a.zarr/.zattrs").read_text())
    (scales,) = attributes["multiscales"]
    assert [tuple(axis.values()) for axis in scales["axes"]] == [
        ("t", "time", "minute"),
        ("c", "channel"),
        ("z", "space", "micrometer"),
        ("y", "space", "micrometer"),
        ("x", "space", "nanometer"),
    ]
    sizes = [each["coordinateTransformations"][0]["scale"] for each in scales["datasets"]]
    assert sizes == [[2, 1, 0.3, 0.07, 65], [2, 1, 0.3, 0.14, 130]]
    assert tuple(each["label"] for each in attributes["omero"]["channels"]) == NAMES
    full, half = (zarr.open_array(tmp_path / "a.zarr" / level)[...] for level in "01")
    np.testing.assert_array_equal(full, SERIES.data.swapaxes(1, 2))
    np.testing.assert_allclose(half[..., 1, 2], full[..., 2:4, 4:6].mean(axis=(3, 4)), rtol=1e-6)
    assert read_picture(tmp_path / "a.zarr").spacing == SERIES.spacing


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.png"])
@pytest.mark.parametrize(("axes", "channels"), [("YXC", 2), ("YXS", 4)])
def test_alpha_passes_through(tmp_path, name, axes, channels):
    picture = Picture(RNG.integers(0, 200, (12, 10, channels), np.uint8), axes, has_alpha=True)
    write_picture(tmp_path / name, picture.light + np.float32(1), picture, "{}")
    again = read_picture(tmp_path / name)
    assert again.has_alpha
    expected = picture.data + (np.arange(channels) < channels - 1)
    np.testing.assert_array_equal(np.moveaxis(again.data, again.channel_axis, -1), expected)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_integer_type_rounds_and_warns_of_what_it_clips(tmp_path):
    target = Target(tmp_path / "a.tif", Picture(np.empty((1, 5))), "uint8")
    with pytest.warns(nd.RestorationWarning, match="3 values"), target.opened():
        target[...] = np.array([[-3, 1.6, 255.4, 300, np.nan]])
    assert tifffile.imread(tmp_path / "a.tif").tolist() == [[0, 2, 255, 255, 0]]


def test_a_png_keeps_the_type_of_its_source_and_refuses_what_it_cannot_hold(tmp_path):
    write_picture(tmp_path / "a.png", GREY + np.float32(0.2), Picture(GREY))
    np.testing.assert_array_equal(iio.imread(tmp_path / "a.png"), GREY)
    for picture in (Picture(GREY / 255), Picture(np.stack([GREY] * 3), "ZYX")):
        with pytest.raises(ValueError, match=r"write a \.tif"):
            Target(tmp_path / "b.png", picture)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path, name):
    write_picture(tmp_path / name, GREY, Picture(GREY))
    target = Target(tmp_path / name, Picture(GREY))

    def interrupted():
        with target.opened():
            target[:6, :] = np.zeros((6, 10))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    np.testing.assert_array_equal(read_picture(tmp_path / name).data, GREY)
    write_picture(tmp_path / name, GREY / 2, Picture(GREY))
    np.testing.assert_array_equal(read_picture(tmp_path / name).data, GREY / 2)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_no_folder_and_no_part_of_an_input_is_replaced(tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    write_picture(source := tmp_path / "in.zarr", GREY, Picture(GREY))
    for name, cause in [("mine.zarr", "is a folder"), ("in.zarr/a.tif", "input")]:
        with pytest.raises(ValueError, match=cause):
            check_output(tmp_path / name, [source], overwrite=True)
    with pytest.raises(ValueError, match="input"):
        check_output(source, [source / "0"], overwrite=True)


def test_nor_is_a_link_to_an_input(tmp_path):
    write_picture(source := tmp_path / "in.zarr", GREY, Picture(GREY))
    with suppress(OSError):
        (tmp_path / "link.zarr").symlink_to(source)
    if not (tmp_path / "link.zarr").is_symlink():
        pytest.skip("Wine makes no symbolic link, and Windows only for an administrator")
    with pytest.raises(ValueError, match="input"):
        check_output(tmp_path / "link.zarr", [source], overwrite=True)


def test_a_result_too_large_for_the_disk_is_refused_with_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: namedtuple("Usage", "free")(2e9))
    with pytest.raises(ValueError, match=r"needs 40\.0 GB of disk, but 2\.0 GB is free"):
        Target(tmp_path / "a.tif", Picture(np.broadcast_to(0, (100_000, 100_000))))
