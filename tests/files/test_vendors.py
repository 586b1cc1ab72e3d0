"""ND2, CZI, LIF and LSM, against what was written or what each format's own reader gives."""

from types import SimpleNamespace

import czifile
import liffile
import nd2
import numpy as np
import pytest
import tifffile
from formats import planes, write_czi, write_lif
from reference import real_file

import napari_dtgv as nd
from napari_dtgv.core.light_path import Optics
from napari_dtgv.files.read import Source, read_picture

pytestmark = pytest.mark.usefixtures("either_way")


def every_image(path):
    return [read_picture(path, series=n) for n in range(len(Source(path)))]


def sizes(picture):
    return {axis: pytest.approx(step.size, rel=1e-3) for axis, step in picture.spacing.items()}


def test_a_real_nd2():
    picture = read_picture(path := real_file("nikon_tzc.nd2"))
    np.testing.assert_array_equal(picture.data, nd2.imread(path))
    assert (picture.axes, picture.channel_names) == ("TZCYX", ("5-FAM/pH 9.0", "FM 4-64/2% CHAPS"))
    assert sizes(picture) == {"X": 0.1678, "Y": 0.1678, "Z": 0.5, "T": 10.65}
    assert picture.channel_colours == ("78E90F", "FE0100")
    assert picture.optics[1] == Optics(0.95, 700, 561, 1, None, "confocal")
    assert not isinstance(Source(path).picture().data, np.ndarray)


def test_the_positions_of_an_nd2_that_was_stopped_early(tmp_path, monkeypatch):
    """No library writes ND2, so this stands in for the reader of a file of 3 times at 2 places."""
    frames, points = planes(6), [SimpleNamespace(name=name) for name in ("A1", "B1")]
    file = SimpleNamespace(
        sizes={"T": 3, "P": 2, "Y": 24, "X": 32},
        attributes=SimpleNamespace(sequenceCount=5, compressionType=None),
        experiment=[SimpleNamespace(type="XYPosLoop", parameters=SimpleNamespace(points=points))],
        metadata=SimpleNamespace(channels=[]),
        dtype=frames.dtype,
        is_legacy=False,
        read_frame=frames.__getitem__,
        close=lambda: None,
    )
    monkeypatch.setattr(nd2, "ND2File", lambda _: file)
    (tmp_path / "a.nd2").write_bytes(frames.tobytes())
    with pytest.warns(nd.RestorationWarning, match="2 of 3 planes"):
        first, second = every_image(tmp_path / "a.nd2")
    np.testing.assert_array_equal(first.data, frames[::2])
    np.testing.assert_array_equal(second.data, frames[1:5:2])
    assert (second.axes, second.name) == ("TYX", "B1")


def test_a_real_czi():
    first, second = every_image(path := real_file("zeiss_two_scenes.czi"))
    with czifile.CziFile(path) as file:
        stored = [np.squeeze(each.data()) for each in file.subblocks()]
    np.testing.assert_array_equal([*first.data, *second.data], stored)
    assert (second.axes, second.channel_names) == ("ZYX", ("ChA",))
    assert sizes(second) == {"X": 0.1956, "Y": 0.1956, "Z": 0.3}
    assert second.optics[0][:5] == pytest.approx((1.4, 578.6, 561, 1.518, 8.7), rel=1e-3)


def test_a_real_lif_keeps_its_scans_in_x_and_z():
    xzt, xzy, xz = every_image(path := real_file("leica_xz.lif"))
    with liffile.LifFile(path) as file:
        stored = [each.asarray() for each in file.images]
    assert [each.axes for each in (xzt, xzy, xz)] == ["TCZX", "YCZX", "CZX"]
    np.testing.assert_array_equal(xzt.data, stored[0])
    np.testing.assert_array_equal(xzy.data, stored[1])
    assert sizes(xzt) == {"X": 0.1403, "Z": 0.1403, "T": 0.53}
    assert (xz.name, xz.channel_names, xz.channel_colours) == (
        "xz",
        ("FITC", "TRITC"),
        ("00FF00", "FF0000"),
    )
    assert [(each.na, each.excitation_nm) for each in xz.optics] == [(1.3, 488), (1.3, 552)]


def test_a_real_lsm():
    picture = read_picture(path := real_file("zeiss_16bit.lsm"))
    np.testing.assert_array_equal(picture.data, tifffile.imread(path))
    assert (sizes(picture), picture.channel_names) == ({"X": 0.6919, "Y": 0.6919}, ("ChS1",))
    assert picture.optics[0][:3] == pytest.approx((1.3, 601, 561), rel=1e-3)


@pytest.mark.parametrize(
    "compression", [None, "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"]
)
def test_the_scenes_of_a_czi_are_images_of_their_own_size(tmp_path, compression):
    first, second = planes(2, 2, 3), planes(2, 2, 3, rows=16, columns=20)
    blocks = [
        (
            data[at],
            {"plane": dict(zip("TCZ", at, strict=True)), "scene": n, "location": (900 * n, 7)},
        )
        for n, data in enumerate((first, second))
        for at in np.ndindex(2, 2, 3)
    ]
    write_czi(tmp_path / "a.czi", blocks, compression, channel_names={0: "DAPI", 1: "GFP"})
    for picture, data in zip(every_image(tmp_path / "a.czi"), (first, second), strict=True):
        np.testing.assert_array_equal(picture.data, data)
        assert (picture.axes, picture.channel_names) == ("TCZYX", ("DAPI", "GFP"))
        assert picture.spacing == {"X": (0.1, "µm"), "Y": (0.1, "µm"), "Z": (0.3, "µm")}


def test_a_czi_mosaic_in_colour_is_laid_out_as_zeiss_does(tmp_path):
    from pylibCZIrw import czi

    tiles = np.random.default_rng(0).integers(1, 256, (3, 24, 32, 3), np.uint8)
    corners = (-10, 5), (15, 8), (0, 25)
    write_czi(
        path := tmp_path / "a.czi",
        [(t, {"location": c}) for t, c in zip(tiles, corners, strict=True)],
    )
    with czi.open_czi(str(path)) as file:
        expected = file.read()[..., ::-1]  # It gives blue first.
    picture = Source(path).picture()
    assert picture.axes == "YXS"
    np.testing.assert_array_equal(picture.data, expected)
    np.testing.assert_array_equal(picture.data[30:3:-2, 20], expected[30:3:-2, 20])


def test_planes_that_a_czi_lacks_are_not_zeros(tmp_path):
    data = planes(2, 2)
    blocks = [(data[t, c], {"plane": {"T": t, "C": c}}) for t, c in [(0, 0), (0, 1), (1, 0)]]
    write_czi(tmp_path / "a.czi", blocks)
    with pytest.warns(nd.RestorationWarning, match="3 of 4 planes"):
        read = np.asarray(read_picture(tmp_path / "a.czi").data)
    np.testing.assert_array_equal(read.reshape(4, -1)[:3], data.reshape(4, -1)[:3])
    assert np.isnan(read[1, 1]).all()


def test_every_image_and_tile_of_a_lif_is_read_even_under_one_name(tmp_path):
    tiles, stack, colour = planes(2, 2), planes(3), planes(2, 3).transpose(0, 2, 3, 1).copy()
    images = [("a", "MCYX", tiles), ("a", "TYX", stack), ("b", "ZYXS", colour)]
    write_lif(tmp_path / "a.lif", images)
    found = every_image(tmp_path / "a.lif")
    assert [each.axes for each in found] == ["CYX", "CYX", "TYX", "ZYXS"]
    for picture, data in zip(found, (*tiles, stack, colour[..., ::-1]), strict=True):
        np.testing.assert_array_equal(picture.data, data)
    assert found[2].spacing == {"T": (3, "s"), "Y": (0.2, "µm"), "X": (0.2, "µm")}


def test_a_scan_in_wavelength_gives_channels_and_no_z(tmp_path):
    one, two = planes(3), planes(3, 2)
    write_lif(tmp_path / "a.lif", [("a", "λYX", one), ("b", "λCYX", two)])
    first, second = every_image(tmp_path / "a.lif")
    assert (first.axes, first.channel_names) == ("CYX", ("500 nm", "510 nm", "520 nm"))
    np.testing.assert_array_equal(second.data, two.swapaxes(0, 1).reshape(6, 24, 32))
    assert [each.emission_nm for each in second.optics] == [500, 510, 520] * 2


def test_a_sequential_scan_gives_each_channel_its_own_laser(tmp_path):
    def scan(channel, laser):
        return (
            f'<ATLConfocalSettingDefinition><DetectorList><Detector Channel="{channel}" '
            f'IsActive="1"/></DetectorList><LaserLineSetting LaserLine="{laser}" IntensityDev="2"/>'
            "</ATLConfocalSettingDefinition>"
        )

    settings = (
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.4">'
        '<MultiBand Channel="1" LeftWorld="420" RightWorld="480" DyeName="Leica/DAPI"/>'
        '<MultiBand Channel="2" LeftWorld="650" RightWorld="700" DyeName="Leica/Cy5"/>'
        "</ATLConfocalSettingDefinition><LDM_Block_Sequential><LDM_Block_Sequential_List>"
        f"{scan(2, 633)}{scan(1, 405)}</LDM_Block_Sequential_List></LDM_Block_Sequential>"
        "</Attachment>"
    )
    write_lif(tmp_path / "a.lif", [("a", "CYX", planes(2), settings)])
    picture = read_picture(tmp_path / "a.lif")
    assert picture.channel_names == ("Cy5", "DAPI")
    assert [each[:3] for each in picture.optics] == [(1.4, 675, 633), (1.4, 450, 405)]


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_a_scan_in_x_and_z_is_restored_in_that_plane_and_written_so(tmp_path, name):
    data = planes(2, 2)
    write_lif(tmp_path / "a.lif", [("a", "TCZX", data)])
    quick = {"model": "tv", "fidelity": 5, "max_iterations": 5}
    nd.restore_file(tmp_path / "a.lif", tmp_path / name, **quick)
    result = read_picture(tmp_path / name)
    assert (result.axes, result.spacing["Z"]) == ("TCZX", (0.2, "µm"))
    np.testing.assert_array_equal(result.data, nd.restore(data, channel_axis=1, **quick).image)
    if name.endswith("tif"):
        with tifffile.TiffFile(tmp_path / name) as file:
            assert (file.series[0].axes, file.series[0].shape) == ("TCZYX", (2, 2, 24, 1, 32))


def test_metadata_or_an_image_that_cannot_be_read_bars_no_other_pixels(tmp_path):
    quirk = (
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition>'
        '<LaserLineSetting IntensityDev="high"/></ATLConfocalSettingDefinition></Attachment>'
    )
    write_lif(path := tmp_path / "a.lif", [("a", "YX", planes(), quirk), ("b", "ZYX", planes(2))])
    old, new = (f'Size="{size}"'.encode("utf-16-le") for size in (planes(2).nbytes, "0000"))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.warns(nd.RestorationWarning, match="optics could not be read"):
        source = Source(path)
    np.testing.assert_array_equal(source.picture(0).data, planes())
    with pytest.raises(ValueError, match="'b' cannot be read: it was not acquired whole"):
        source.picture(1)
