import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from reference import DATA

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (12, 10), np.uint8)
COLOUR = RNG.integers(0, 65536, (12, 10, 3), np.uint16)
PLANAR = np.moveaxis(COLOUR, 2, 0)
STACK = RNG.integers(0, 256, (2, 5, 3, 32, 48), np.uint8)
PLANES = STACK[0, :, 0]
PALETTE = RNG.integers(0, 256, (3, 256), np.uint16) * 257
PLAIN = {"photometric": "minisblack", "metadata": None}


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("stored", "options", "expected", "axes"),
    [
        (GREY[None], {"compression": "lzw"}, GREY, "YX"),
        (GREY, {"photometric": "miniswhite"}, 255 - GREY, "YX"),
        (GREY, {"colormap": PALETTE}, PALETTE.T[GREY] // 257, "YXS"),
        (PLANES, {"colormap": PALETTE, "imagej": True, "metadata": {"axes": "ZYX"}}, PLANES, "ZYX"),
        (COLOUR, {"byteorder": ">", "bigtiff": True}, COLOUR, "YXS"),
        (COLOUR >> 4, {"bitspersample": 12}, COLOUR >> 4, "YXS"),
        (PLANAR, {"photometric": "rgb", "planarconfig": 2, "tile": (16, 16)}, COLOUR, "YXS"),
        (PLANAR, {"imagej": True, "metadata": {"axes": "CYX"}}, PLANAR, "CYX"),
        (PLANAR, {"imagej": True, "metadata": {"axes": "ZYX"}}, PLANAR, "ZYX"),
        (STACK, {"imagej": True, "truncate": True, "metadata": {"axes": "TZCYX"}}, STACK, "TZCYX"),
        (STACK, {"ome": True, **PLAIN, "metadata": {"axes": "CTZYX"}}, STACK, "CTZYX"),
        *(
            (PLANES, {"compression": c, **PLAIN}, PLANES, "ZYX")
            for c in ("zlib", "zstd", "packbits")
        ),
    ],
)
def test_a_tiff_gives_its_intensities_and_axes(tmp_path, stored, options, expected, axes):
    tifffile.imwrite(tmp_path / "é 细胞.TIF", stored, **options)
    picture = read_picture(tmp_path / "é 细胞.TIF")
    np.testing.assert_array_equal(picture.light, expected)
    assert picture.axes == axes


def test_a_fourth_sample_is_alpha_only_where_the_file_says_so(tmp_path):
    four = STACK[0, :4, 0].transpose(1, 2, 0)
    for extra, channels in [("unassalpha", 3), ("unspecified", 4)]:
        tifffile.imwrite(tmp_path / "a.tiff", four, photometric="rgb", extrasamples=[extra])
        picture = read_picture(tmp_path / "a.tiff")
        assert picture.light.shape[picture.channel_axis] == channels


def test_appended_pages_are_a_stack_and_other_images_are_named(tmp_path):
    for plane in PLANES:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif").data, PLANES)
    with tifffile.TiffWriter(tmp_path / "b.tif", ome=True) as file:
        file.write(PLANES[0])
        file.write(PLANES[1])
    with pytest.warns(nd.RestorationWarning, match="2 separate images"):
        read_picture(tmp_path / "b.tif")


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej_gives_its_sizes_and_channel_names(tmp_path, unit):
    tags = {
        "axes": "TZCYX",
        "unit": unit,
        "spacing": 0.3,
        "finterval": 2,
        "Labels": list("abc") * 10,
    }
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(10, 5), metadata=tags)
    picture = read_picture(tmp_path / "a.tif")
    assert picture.spacing == {"X": (0.1, "µm"), "Y": (0.2, "µm"), "Z": (0.3, "µm"), "T": (2, "s")}
    assert picture.channel_names == ("a", "b", "c")


@pytest.mark.parametrize("imagej", [False, True])
@pytest.mark.parametrize(
    ("resolution", "unit", "nanometres"),
    [(72, "inch", None), (1, "inch", None), (0, "centimeter", None), (1e5, "centimeter", 100)],
)
def test_only_a_real_resolution_is_a_pixel_size(tmp_path, resolution, unit, nanometres, imagej):
    options = {"resolution": (resolution,) * 2, "resolutionunit": unit, "imagej": imagej}
    tifffile.imwrite(tmp_path / "a.tif", GREY, **options)
    assert read_picture(tmp_path / "a.tif").square_pixel_nm == pytest.approx(nanometres)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_as_its_specification_has_it(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2 + (version == "0.5"))
    group.create_array("full", data=STACK[:, 0])
    group.create_array("half", data=STACK[:, 0, :, ::2, ::2])
    axes = [
        {"name": "when", "type": "time", "unit": "millisecond"},
        {"name": "dye", "type": "channel"},
    ]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    moves = [
        {"type": "scale", "scale": [1, 1, 50, 60]},
        {"type": "translation", "translation": [0, 0, 7, 0]},
    ]
    scales = {
        "axes": axes,
        "datasets": [
            {"path": path, "coordinateTransformations": moves} for path in ("full", "half")
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [20, 1, 2, 2]}],
    }
    ome = {"multiscales": [scales], "omero": {"channels": [{"label": each} for each in "abc"]}}
    group.attrs.update(ome if version == "0.4" else {"ome": ome | {"version": version}})
    picture = read_picture(tmp_path / "a.zarr")
    np.testing.assert_array_equal(picture.data, STACK[:, 0])
    assert (picture.axes, picture.channel_names, picture.origin) == (
        "TCYX",
        tuple("abc"),
        {"Y": 14},
    )
    assert picture.spacing == {"T": (20, "ms"), "Y": (100, "nm"), "X": (120, "nm")}


@pytest.mark.usefixtures("either_way")
def test_npy_needs_to_be_told_of_colour_and_runs_no_code(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(COLOUR.astype(">u2")))
    with pytest.raises(ValueError, match="channel axis"):
        read_picture(tmp_path / "a.npy")
    picture = read_picture(tmp_path / "a.npy", channel_axis=-1)
    np.testing.assert_array_equal(picture.data, COLOUR)
    assert picture.axes == "YXC"
    np.save(tmp_path / "b.npy", np.array([[{}]]))
    with pytest.raises(ValueError, match=r"Cannot read .*b\.npy"):
        read_picture(tmp_path / "b.npy")


def test_a_16_bit_colour_png_keeps_its_bits(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(COLOUR))
    np.testing.assert_array_equal(read_picture(tmp_path / "a.png").light, COLOUR)


def test_a_jpeg_is_read(tmp_path):
    iio.imwrite(tmp_path / "a.jpg", GREY, quality=100)
    np.testing.assert_allclose(read_picture(tmp_path / "a.jpg").light, GREY.astype(int), atol=3)


@pytest.mark.skipif(not DATA.exists(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("name", "scale"), [("lzw_tiled_planar", 1), ("lzw_12bps", 255 / 4095), ("multi_size", 1)]
)
def test_real_encodings_of_one_picture_agree(name, scale):
    plain, other = (
        read_picture(DATA / f"files/shapes_{n}.tif").data for n in ("uncompressed", name)
    )
    np.testing.assert_allclose(other * scale, plain, atol=1)
