import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import check_output, write_picture
from napari_dtgv.imaging.picture import Picture

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (12, 10), np.uint8)
COLOUR = RNG.integers(0, 65536, (12, 10, 3), np.uint16)
PALETTE = RNG.integers(0, 256, (3, 256), np.uint16) * 257


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (GREY[None], {"compression": "lzw"}, GREY),
        (GREY, {"photometric": "miniswhite"}, 255 - GREY),
        (GREY, {"colormap": PALETTE}, PALETTE.T[GREY] // 257),
        (GREY, {"colormap": PALETTE, "imagej": True}, GREY),
        (COLOUR, {"byteorder": ">", "bigtiff": True}, COLOUR),
        (np.moveaxis(COLOUR, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}, COLOUR),
        (np.moveaxis(COLOUR, 2, 0), {"imagej": True, "metadata": {"axes": "CYX"}}, COLOUR),
    ],
)
def test_a_tiff_gives_its_intensities(tmp_path, stored, options, expected):
    tifffile.imwrite(tmp_path / "é 细胞.TIF", stored, **options)
    np.testing.assert_array_equal(read_picture(tmp_path / "é 细胞.TIF").light, expected)


def test_a_16_bit_colour_png_keeps_its_bits(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(COLOUR))
    np.testing.assert_array_equal(read_picture(tmp_path / "a.png").light, COLOUR)


def test_a_jpeg_is_read(tmp_path):
    iio.imwrite(tmp_path / "a.jpg", GREY, quality=100)
    np.testing.assert_allclose(read_picture(tmp_path / "a.jpg").light, GREY.astype(int), atol=3)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.5])
def test_a_file_cut_short_is_named(tmp_path, name, kept):
    path = tmp_path / name
    iio.imwrite(path, np.tile(GREY, (9, 9)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"Cannot read .*{name}"):
        read_picture(path)


def test_a_stack_is_not_mistaken_for_channels(tmp_path):
    tifffile.imwrite(
        tmp_path / "z.tif", np.stack([GREY] * 3), imagej=True, metadata={"axes": "ZYX"}
    )
    with pytest.raises(ValueError, match="stack of 3 × 12 × 10"):
        read_picture(tmp_path / "z.tif")


@pytest.mark.parametrize(
    ("name", "channels", "has_alpha"),
    [("a.tif", 2, True), ("a.tif", 4, True), ("a.tif", 4, False), ("a.png", 4, True)],
)
def test_channels_and_alpha_survive_writing(tmp_path, name, channels, has_alpha):
    picture = Picture(RNG.integers(0, 200, (12, 10, channels), np.uint8), -1, has_alpha)
    write_picture(tmp_path / name, picture.light + np.float32(1), picture)
    again = read_picture(tmp_path / name)
    assert again.has_alpha == has_alpha
    np.testing.assert_array_equal(again.light, picture.light + 1)
    np.testing.assert_array_equal(again.data[..., -1], picture.data[..., -1] + (not has_alpha))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_png_clips_with_a_warning_and_refuses_floats(tmp_path):
    with pytest.warns(nd.RestorationWarning, match="clipped"):
        write_picture(tmp_path / "a.png", GREY + np.float32(300), Picture(GREY))
    assert (iio.imread(tmp_path / "a.png") == 255).all()
    with pytest.raises(ValueError, match=r"write a \.tif"):
        check_output(tmp_path / "b.png", Picture(GREY / 255), [], overwrite=False)
