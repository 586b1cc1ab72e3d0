"""What we write, as other programs read it."""

import errno
import os

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from formats import planes
from ome_zarr_models.v04.image import Image as ZarrImage
from PIL import Image, ImageOps

import napari_dtgv as nd
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import write_picture

QUICK = {"model": "tv", "fidelity": 50, "max_iterations": 3}
NAMES = ('"GFP" & <α>', "it's\tred")
PICTURES = {
    "channels": Picture(
        planes(2, 3, 2),
        "TZCYX",
        spacing={"T": Spacing(2, "min"), "Z": Spacing(3, None), "X": Spacing(65, "nm")},
        channel_names=NAMES,
        channel_colours=("00FF00", "FF0080"),
        optics=(Optics(1.4, 520, 488, 1.5, None, "confocal"), Optics(1.4, 610, None, 1.5)),
        name='well "A"',
    ),
    "plane": Picture(planes()),
    "colour": Picture(np.moveaxis(planes(2, 4), 1, -1), "TYXS", has_alpha=True),
    "x and z": Picture(planes(2), "CZX", spacing={"Z": Spacing(0.2, "µm")}),
    "line in time": Picture(planes(), "TX", spacing={"T": Spacing(2, "ms")}),
    "seconds on a space axis": Picture(planes(2), "ZYX", spacing={"Z": Spacing(2, "s")}),
}


def valid_ome(path):
    with tifffile.TiffFile(path) as file:
        return ome_types.from_xml(file.ome_metadata, validate=True)


@pytest.mark.parametrize("name", PICTURES)
def test_both_formats_are_valid_and_read_back(tmp_path, name):
    picture = PICTURES[name]
    for path in (tmp_path / "a.ome.tif", tmp_path / "a.ome.zarr"):
        write_picture(path, picture.light, picture, '{"source": "a & <b>.tif"}')
        again = read_picture(path)
        axes = again.axes.replace("C", "S") if "S" in picture.axes else again.axes
        np.testing.assert_array_equal(
            again.data.transpose([*map(axes.index, picture.axes)]), picture.data
        )
        assert again.provenance == '{"source": "a & <b>.tif"}'
    pixels = valid_ome(tmp_path / "a.ome.tif").images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_y) == tuple(map(picture.length, "TZY"))
    ZarrImage.from_zarr(zarr.open_group(tmp_path / "a.ome.zarr", mode="r"))


def test_channels_keep_their_names_colours_and_optics(tmp_path):
    picture = PICTURES["channels"]
    write_picture(tmp_path / "a.ome.tif", picture.data, picture)
    ome = valid_ome(tmp_path / "a.ome.tif")
    first, second = ome.images[0].pixels.channels
    assert (first.name, second.name) == (NAMES[0], "it's red")
    assert (second.color.as_rgb_tuple(), second.emission_wavelength) == ((255, 0, 128), 610)
    assert ome.instruments[0].objectives[0].lens_na == 1.4
    again = read_picture(tmp_path / "a.ome.tif")
    assert (again.optics, again.channel_colours) == (picture.optics, picture.channel_colours)


def test_each_file_has_a_uuid_of_its_own(tmp_path):
    (tmp_path / "in").mkdir()
    first, second = planes(2)
    for name, plane in [("a.tif", first), ("b.tif", first), ("in/a.tif", second)]:
        write_picture(tmp_path / name, plane, Picture(plane))
    assert len({valid_ome(path).uuid for path in tmp_path.rglob("*.tif")}) == 3


def test_a_colour_result_has_only_what_plain_imagej_reads(tmp_path):
    """It reads several samples a pixel only in 8 and 16 bits."""
    colour = np.moveaxis(planes(3), 0, -1)
    tifffile.imwrite(tmp_path / "a.tif", colour)
    nd.restore_file(tmp_path / "a.tif", tmp_path / "b.tif", **QUICK)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert [(page.samplesperpixel, page.dtype) for page in file.pages] == [(1, "f4")] * 3
        assert (file.imagej_metadata["channels"], file.imagej_metadata["mode"]) == (3, "composite")
    expected = nd.restore(colour, channel_axis=-1, **QUICK).image
    np.testing.assert_array_equal(read_picture(tmp_path / "b.tif").data, expected)
    nd.restore_file(tmp_path / "a.tif", tmp_path / "c.tif", dtype="uint16", **QUICK)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "c.tif"), np.rint(expected))
    assert valid_ome(tmp_path / "c.tif").images[0].pixels.size_c == 3


@pytest.mark.filterwarnings("ignore:JPEG adds")
@pytest.mark.parametrize("output", ["b.tif", "b.png", "b.jpg"])
@pytest.mark.parametrize("source", ["a.tif", "a.png", "a.jpg"])
def test_a_result_is_shown_the_same_way_up(tmp_path, source, output):
    exif = Image.Exif()
    exif[274] = 6
    ramp = np.add.outer(4 * np.arange(24), np.arange(32)) + planes() % 5
    Image.fromarray(ramp.astype(np.uint8)).save(tmp_path / source, exif=exif)
    nd.restore_file(
        tmp_path / source, tmp_path / output, dtype="uint8", **QUICK | {"fidelity": 1e6}
    )
    shown = []
    for name in (source, output):
        with (tmp_path / name).open("rb") as file:
            shown.append(np.array(ImageOps.exif_transpose(Image.open(file)), float))
    assert shown[0].shape == (32, 24)
    np.testing.assert_allclose(*shown, atol=8)


@pytest.mark.parametrize("lack", ["absent", errno.EOPNOTSUPP, errno.EINVAL])
def test_a_file_system_without_fallocate_takes_the_file(tmp_path, monkeypatch, lack):
    def refuse(*_):
        raise OSError(lack, os.strerror(lack))

    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    if lack == "absent":
        monkeypatch.delattr(os, "posix_fallocate")
    write_picture(tmp_path / "a.tif", planes(2), Picture(planes(2), "ZYX"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), planes(2))
