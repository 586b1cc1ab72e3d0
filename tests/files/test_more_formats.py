"""Imaris, DeltaVision and MRC, as their makers' libraries write them, and bioio's formats."""

import shutil
import struct
import sys
from pathlib import Path

import h5py
import imagecodecs
import imageio.v3 as iio
import mrc
import mrcfile
import numpy as np
import pytest
import tifffile
from files.imaris.write import pixels
from formats import IMARIS, planes, write_deltavision, write_mrc

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import Optics
from napari_dtgv.files.read import Source, read_picture
from napari_dtgv.files.vendors.hdf5_lz4 import read_box

pytestmark = pytest.mark.usefixtures("either_way")


def sizes(picture):
    return {
        axis: (pytest.approx(size, rel=1e-5), unit)
        for axis, (size, unit) in picture.spacing.items()
    }


def test_imaris():
    picture = read_picture(IMARIS / "gzip.ims")
    np.testing.assert_array_equal(picture.data, pixels())
    assert (picture.axes, picture.channel_names) == ("TCZYX", ("α-tubulin", "actin"))
    assert sizes(picture) == {"X": (0.1, "µm"), "Y": (0.1, "µm"), "Z": (0.3, "µm"), "T": (2, "s")}
    assert picture.channel_colours == ("00FF00", "FF00FF")
    assert picture.optics == tuple(Optics(1.4, nm, modality="spinning disk") for nm in (525, 587.5))
    part = Source(IMARIS / "gzip.ims").picture().data[1, :, 2:4, 5:, :9]
    np.testing.assert_array_equal(part.compute(), pixels()[1, :, 2:4, 5:, :9])


def test_imaris_packed_by_lz4_and_without_names():
    picture = read_picture(IMARIS / "lz4.ims")
    np.testing.assert_array_equal(picture.data, pixels()[0, 0])
    assert (picture.axes, picture.channel_names, picture.optics) == ("ZYX", (), (Optics(),))


def test_each_data_set_of_an_imaris_file_is_an_image(tmp_path):
    path = shutil.copyfile(IMARIS / "gzip.ims", tmp_path / "a.ims")
    with h5py.File(path, "r+") as file, h5py.File(IMARIS / "lz4.ims") as other:
        for name in ("DataSet", "DataSetInfo"):
            other.copy(name, file, f"{name}1")
    assert [read_picture(path, series=n).axes for n in range(2)] == ["TCZYX", "ZYX"]


def test_other_hdf5_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["values"] = planes()
    with pytest.raises(ValueError, match=r"a\.h5: it is an HDF5 file, but none of Imaris"):
        read_picture(tmp_path / "a.h5")


@pytest.mark.parametrize(("order", "axes"), [("wtz", "CTZYX"), ("tzw", "TZCYX"), ("twz", "TCZYX")])
def test_deltavision(tmp_path, order, axes):
    data = planes(*({"w": 2, "t": 3, "z": 4}[each] for each in order))
    write_deltavision(
        path := tmp_path / "a.dv", data, order, wave=[528, -50, 0, 0, 0], LensNum=10612
    )
    picture = read_picture(path)
    with mrc.DVFile(path) as file:
        assert (picture.axes, "60X/1.42" in file.lens) == (file.axes, True)
        np.testing.assert_array_equal(picture.data, file.asarray())
    np.testing.assert_array_equal(picture.data, data)
    assert picture.axes == axes
    assert sizes(picture) == {"X": (0.08, "µm"), "Y": (0.08, "µm"), "Z": (0.2, "µm")}
    assert picture.optics[0] == Optics(1.42, 528, None, 1.515, None, "widefield")
    assert picture.optics[1].is_transmitted


def test_deltavision_gives_the_time_and_the_laser_of_its_planes(tmp_path):
    write_deltavision(path := tmp_path / "a.dv", planes(3, 1, 2), "tzw", wave=[528, 617, 0, 0, 0])
    whole, extended = bytearray(path.read_bytes()), np.zeros((3, 2, 8 + 32), "<f4")
    extended[..., 8 + 1], extended[..., 8 + 10] = [[0, 1], [5, 6], [10, 11]], [490, 555]
    struct.pack_into("<i", whole, 92, extended.nbytes)
    struct.pack_into("<hh", whole, 128, 8, 32)
    path.write_bytes(whole[:1024] + extended.tobytes() + whole[1024:])
    picture = read_picture(path)
    np.testing.assert_array_equal(picture.data, planes(3, 2))
    assert (picture.axes, picture.spacing["T"]) == ("TCYX", (5, "s"))
    assert [each.excitation_nm for each in picture.optics] == [490, 555]


def test_a_priism_file_without_sizes_or_counts_and_a_sim_reconstruction(tmp_path):
    write_deltavision(path := tmp_path / "a_SIR.mrc", planes(3), "z", dx=1, dy=1, dz=1)
    picture = read_picture(path)
    np.testing.assert_array_equal(picture.data, planes(3))
    assert (picture.axes, picture.spacing, picture.optics[0].modality) == ("ZYX", {}, "SIM")


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", "<f2", "<f4", ">f4"])
@pytest.mark.parametrize(("leading", "axes"), [((), "YX"), ((3,), "ZYX"), ((2, 3), "TZYX")])
def test_mrc(tmp_path, dtype, leading, axes):
    data = (planes(*leading, columns=112) // 12 - 20 * ("u" not in dtype) * np.int16(1)).astype(
        dtype
    )
    write_mrc(path := tmp_path / "a.map", data)
    picture = read_picture(path)
    np.testing.assert_array_equal(picture.data, mrcfile.read(path))
    steps = {"X": (4.0, "Å"), "Y": (5.0, "Å"), "Z": (6.0, "Å")}
    assert (picture.axes, sizes(picture)) == (axes, {a: steps[a] for a in steps if a in axes})


def test_mrc_of_separate_images_of_turned_axes_and_of_imods_unsigned_bytes(tmp_path):
    write_mrc(path := tmp_path / "a.st", np.full((3, 8, 9), -56, np.int8))
    with mrcfile.open(path, "r+") as file:
        file.header.ispg, file.header.mapc, file.header.mapr = 0, 2, 1
        file.header.map = b""  # As before 2014.
    whole = bytearray(path.read_bytes())
    struct.pack_into("<ii", whole, 152, 1146047817, 0)
    path.write_bytes(whole)
    picture = read_picture(path)
    assert (sizes(picture), picture.data.mean()) == ({"X": (5.0, "Å"), "Y": (4.0, "Å")}, 200)


@pytest.mark.parametrize("name", ["a.ims", "a.dv", "a.mrc"])
def test_each_is_restored_with_no_option(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copyfile(IMARIS / "lz4.ims", "a.ims")
    write_deltavision("a.dv", planes(2), "z")
    write_mrc("a.mrc", planes(2).astype(">f4"))
    assert main(["restore", name]) == 0
    source, result = (read_picture(Path(each)) for each in (name, "a_restored.ome.tif"))
    assert (result.axes, result.spacing) == (source.axes, source.spacing)
    assert float(result.data.mean()) == pytest.approx(float(source.data.mean()), rel=0.01)


def test_another_format_is_read_through_bioio(tmp_path):
    image = (planes() // 2).astype(np.uint8)
    iio.imwrite(tmp_path / "a.bmp", image)
    nd.restore_file(tmp_path / "a.bmp", tmp_path / "b.tif", model="tv", fidelity=3)
    expected = nd.restore(image, model="tv", fidelity=3).image
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), expected)


@pytest.mark.parametrize("name", ["a.oir", "a.vsi", "a.other"])
@pytest.mark.parametrize("has_bioio", [True, False])
def test_without_a_reader_the_error_names_bioio(tmp_path, monkeypatch, name, has_bioio):
    if not has_bioio:
        monkeypatch.setitem(sys.modules, "bioio", None)
    (tmp_path / name).write_bytes(b"OLYMPUSRAWFORMAT")
    tifffile.imwrite(tmp_path / "a.vsi", planes())  # Its thumbnail must not pass for the image.
    with pytest.raises(ValueError, match=f"Cannot read .*{name}: .*install bioio and its reader"):
        read_picture(tmp_path / name)


@pytest.mark.parametrize("shuffles", [False, True])
def test_lz4_is_read_across_chunks_of_which_some_are_plain_or_missing(tmp_path, shuffles):
    values = np.random.default_rng(0).integers(1, 999, (4, 16, 24), "u2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        packing = {"compression": 32004, "allow_unknown_filter": True, "shuffle": shuffles}
        dataset = file.create_dataset("a", values.shape, "u2", chunks=(2, 8, 8), **packing)
        for number, box in enumerate(dataset.iter_chunks()):
            stored = np.ascontiguousarray(values[box]).view("u1").reshape(-1, 2)
            stored = (stored.T if shuffles else stored).tobytes()
            corner = tuple(each.start for each in box)
            if number == 4:
                values[box] = 0
            elif number % 3:
                dataset.id.write_direct_chunk(corner, imagecodecs.lz4h5_encode(stored))
            else:
                dataset.id.write_direct_chunk(corner, stored, filter_mask=1 << shuffles)
    with h5py.File(tmp_path / "a.h5") as file:
        box = np.s_[1:4, 3:15, 5:23]
        np.testing.assert_array_equal(read_box(file["a"], box), values[box])
