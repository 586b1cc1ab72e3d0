"""What the writers of TIFF and zarr mean by their tags."""

import json

import numpy as np
import pytest
import tifffile
import zarr
from formats import planes, write_metaseries, write_scanimage, write_stk
from reference import real_file

import napari_dtgv as nd
from napari_dtgv.files.read import Source, read_picture

pytestmark = pytest.mark.usefixtures("either_way")

STACK = planes(3)
BYTES = np.arange(256, dtype=np.uint8).reshape(16, 16)


@pytest.mark.parametrize(("z_step", "axis", "step"), [(0.5, "Z", (0.5, "µm")), (0, "T", (2, "s"))])
def test_stk(tmp_path, z_step, axis, step):
    write_stk(tmp_path / "a.stk", STACK, z_step, seconds=2)
    picture = read_picture(tmp_path / "a.stk")
    np.testing.assert_array_equal(picture.data, STACK)
    assert picture.spacing == {"X": (0.125, "µm"), "Y": (0.125, "µm"), axis: step}


@pytest.mark.parametrize(
    ("key", "values", "axis", "step"),
    [
        ("z-position", (7.0, 6.5, 6.0), "Z", (0.5, "µm")),
        ("acquisition-time-local", [f"20260105 09:0{n}:00.000" for n in range(3)], "T", (60, "s")),
        ("wavelength", (447.0, 520.0, 624.0), "C", None),
    ],
)
def test_metaseries_runs_along_what_changes(tmp_path, key, values, axis, step):
    write_metaseries(tmp_path / "a.tif", STACK, *({key: each} for each in values))
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.spacing.get(axis)) == (axis + "YX", step)
    assert (picture.square_pixel_nm, picture.optics[0][:2]) == (320, (0.75, 447))


def test_metaseries_without_a_calibration_has_no_pixel_size(tmp_path):
    write_metaseries(tmp_path / "a.tif", STACK[:1], {"spatial-calibration-state": "off"})
    assert not read_picture(tmp_path / "a.tif").spacing


def test_a_real_scanimage_file_is_a_time_series():
    picture = read_picture(path := real_file("scanimage_time.tif"))
    np.testing.assert_array_equal(picture.data, tifffile.imread(path))
    assert (picture.axes, picture.spacing["T"]) == ("TYX", (pytest.approx(0.12288), "s"))


def test_scanimage_volumes_lose_their_flyback_and_keep_their_channels(tmp_path):
    data = planes(2, 4, 2)
    write_scanimage(
        tmp_path / "a.tif",
        data.reshape(-1, 24, 32),
        hChannels_channelSave="[1;3]",
        hFastZ_enable="true",
        hFastZ_numDiscardFlybackFrames=1,
        hStackManager_numSlices=3,
        hStackManager_framesPerSlice=1,
        hStackManager_stackZStepSize=2,
        hRoiManager_scanFrameRate=8,
        hRoiManager_imagingFovUm="[-8 -6;8 -6;8 6;-8 6]",
    )
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.data, data[:, :3])
    assert (picture.axes, picture.channel_names) == ("TZCYX", ("Channel 1", "Channel 3"))
    assert [picture.spacing[axis].size for axis in "TZYX"] == [0.5, 2, 0.5, 0.5]


def test_a_slow_scanimage_stack_has_its_frames_within_its_slices(tmp_path):
    data = planes(3, 2)
    settings = {"hStackManager_numSlices": 3, "hStackManager_framesPerSlice": 2}
    write_scanimage(tmp_path / "a.tif", data.reshape(-1, 24, 32), **settings)
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.data, data.swapaxes(0, 1))
    assert picture.axes == "TZYX"


@pytest.mark.parametrize(
    ("data", "table"),
    [
        (STACK[0], np.random.default_rng(0).integers(0, 2**16, (3, 2**16))),
        (BYTES, np.outer([0, 1, 0], np.arange(256) * 257)),
        (BYTES, np.outer([1, 0.5, 0], np.clip(4 * (np.arange(256) - 20), 0, 255) * 256)),
    ],
)
def test_a_table_for_display_leaves_the_stored_values(tmp_path, data, table):
    tifffile.imwrite(tmp_path / "a.tif", data, colormap=table.astype(np.uint16), metadata=None)
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif").data, data)


# As ImageJ 1.53t shows the stored values 10 and 200, by the number of its function.
SHOWN = {
    0: (2.3, 8), 1: (502.3, 200008), 2: (300502.3, 2.4002e9), 3: (301502.3, 2.5602e9),
    4: (2.69972, 806.858), 5: (2.14304, 2.34456), 6: (-2.40795, 3.58352), 7: (152.549, 159.236),
    8: (957.172, 4.7186e9), 9: (2.04828, 2.15819), 10: (0, 3.87088e10), 11: (6.48164, 5.00496),
    13: (5.51836, 6.99504), 20: (10, 200), 21: (1.40654, 0.10551),
}  # fmt: skip


@pytest.mark.parametrize("function", SHOWN)
def test_imagej_calibrates_values(tmp_path, function):
    tags = {"cf": function, "c0": 2, "c1": 0.03, "c2": 5, "c3": 300, "c4": 0.1, "vunit": "OD"}
    tifffile.imwrite(tmp_path / "a.tif", BYTES, imagej=True, metadata=tags)
    values = np.ravel(read_picture(tmp_path / "a.tif").data)
    np.testing.assert_allclose(values[[10, 200]], SHOWN[function], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("raised", [True, False])
def test_imagej_signed_values_and_micrometres_in_centimetres(tmp_path, raised):
    signed = STACK.astype(np.int16) - 400
    tags = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value", "unit": "um"}
    stored = (signed.astype(int) + 32768).astype(np.uint16) if raised else signed
    options = {"resolution": (1e5, 1e5), "resolutionunit": "centimeter", "metadata": tags}
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, **options)
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.data, signed)
    assert picture.square_pixel_nm == pytest.approx(100)


@pytest.mark.parametrize("imagej", [False, True])
@pytest.mark.parametrize(
    ("dots", "unit", "micrometres"),
    [
        *((dpi, "inch", None) for dpi in (150, 220, 300, 299.9994, 600, 2400)),
        *((dots, "centimeter", None) for dots in (118, 118.11, 59.055, 37.8)),
        (2540, "inch", 10),
        (200, "centimeter", 50),
        (254000, "inch", 0.1),
    ],
)
def test_a_print_resolution_is_no_pixel_size(tmp_path, dots, unit, micrometres, imagej):
    tags = {"unit": {"inch": "inch", "centimeter": "cm"}[unit]} if imagej else None
    options = {"resolution": (dots, dots), "resolutionunit": unit, "metadata": tags}
    tifffile.imwrite(tmp_path / "a.tif", BYTES, imagej=imagej, **options)
    expected = micrometres and pytest.approx(1000 * micrometres)
    assert read_picture(tmp_path / "a.tif").square_pixel_nm == expected


def ome_zarr(path, version, scales):
    later = version >= "0.5"
    group = zarr.open_group(path, mode="w", zarr_format=2 + later)
    nested = {"name": "default" if later else "v2", "separator": "/"}
    data = STACK if "axes" in scales or later else STACK[None, None]
    group.create_array(
        "0", data=data, chunks=(*[1] * (data.ndim - 2), 16, 16), chunk_key_encoding=nested
    )
    ome = {"multiscales": [{"datasets": [{"path": "0"}], "version": version} | scales]}
    group.attrs.update({"ome": ome | {"version": version}} if later else ome)


SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in ("depth", "row", "c")]
SCALE = {"type": "scale", "scale": [0.5, 0.2, 0.1]}


def test_ome_zarr_space_axes_have_any_names(tmp_path):
    datasets = [{"path": "0", "coordinateTransformations": [SCALE]}]
    ome_zarr(tmp_path / "a.zarr", "0.4", {"axes": SPACE, "datasets": datasets})
    picture = read_picture(tmp_path / "a.zarr")
    assert (picture.axes, picture.pixel_size_nm) == ("ZYX", (200, 100))


def test_ome_zarr_0_2_nests_its_chunks_without_saying_so(tmp_path):
    ome_zarr(tmp_path / "a.zarr", "0.2", {})
    about = json.loads((header := tmp_path / "a.zarr/0/.zarray").read_text())
    del about["dimension_separator"]
    header.write_text(json.dumps(about))
    np.testing.assert_array_equal(read_picture(tmp_path / "a.zarr").data[0, 0], STACK)


@pytest.mark.parametrize("output", ["own", {"name": "own"}])
def test_ome_zarr_0_6_has_its_axes_in_a_coordinate_system(tmp_path, output):
    systems = [{"name": "atlas", "axes": SPACE[:2]}, {"name": "own", "axes": SPACE}]
    moves = [SCALE, {"type": "translation", "translation": [0, 4, 0]}]
    sequence = {
        "type": "sequence",
        "input": {"path": "0"},
        "output": output,
        "transformations": moves,
    }
    scales = {
        "coordinateSystems": systems,
        "datasets": [{"path": "0", "coordinateTransformations": [sequence]}],
        "coordinateTransformations": [{"type": "scale", "scale": [9, 9, 9], "output": "atlas"}],
    }
    ome_zarr(tmp_path / "a.zarr", "0.6", scales)
    picture = read_picture(tmp_path / "a.zarr")
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.pixel_size_nm, picture.origin) == ("ZYX", (200, 100), {"Y": 4})


@pytest.mark.parametrize("version", ["0.7", "1.0"])
def test_a_later_ome_zarr_is_refused_by_its_number(tmp_path, version):
    ome_zarr(tmp_path / "a.zarr", version, {"axes": SPACE})
    with pytest.raises(ValueError, match=f"a.zarr: it is OME-Zarr {version}"):
        nd.restore_file(tmp_path / "a.zarr", tmp_path / "b.zarr")


def test_each_field_of_a_plate_is_an_image(tmp_path):
    plate = zarr.open_group(tmp_path / "p.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    for well in ("A/1", "B/2"):
        plate.create_group(well).attrs["well"] = {"images": [{"path": "0"}]}
        ome_zarr(tmp_path / "p.zarr" / well / "0", "0.4", {"axes": SPACE})
    source = Source(tmp_path / "p.zarr")
    assert [source.picture(n).name for n in range(len(source))] == ["A/1/0", "B/2/0"]
