"""Shadows, curtains and scan lines go, and the specimen stays."""

from pathlib import Path

import dask.array
import numpy as np
import pytest
import tifffile
from scenes import restored, rmse
from scipy import ndimage
from striped import striped, tangle, tissue

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.destripe.shear import Shear
from napari_dtgv.files.read import read_picture
from napari_dtgv.reports.methods import methods

LIGHT = tissue()
IMAGE, TRUTH = striped(LIGHT, "shadows", 25)


def left(result, image, truth):
    """The share of the stripes' RMS that is still there."""
    return np.nanstd(result - truth) / np.nanstd(image - truth)


@pytest.mark.parametrize(
    ("kind", "angle"),
    [
        ("shadows", 0),
        ("shadows", -63),
        ("curtains", 44),
        ("curtains", 90),
        ("lines", 0),
        ("lines", 90),
    ],
)
def test_the_angle_is_found_and_the_stripes_go(kind, angle):
    image, truth = striped(LIGHT, kind, angle)
    clean = nd.remove_stripes(image)
    assert clean.angle == pytest.approx(angle, abs=0.3)
    assert left(clean.image, image, truth) < 0.7
    np.testing.assert_allclose(clean.image + clean.stripes, image, atol=1e-4)
    # What was taken follows the light only where it is a shadow.
    bright, dim = (clean.stripes[each].std() for each in (LIGHT > 400, LIGHT < 200))
    assert (bright > 1.6 * dim) == (kind == "shadows")


@pytest.mark.parametrize("angle", [0, 17.5, -45, 70])
def test_the_shear_makes_a_wave_level_and_brings_it_back(angle):
    (y, x), turn = np.indices((90, 123)), np.radians(angle)
    wave = np.sin((y * np.cos(turn) + x * np.sin(turn)) / 2).astype("f4")
    shear = Shear(wave.shape, angle)
    np.testing.assert_allclose(
        shear.back(shear.level(wave))[9:-9, 9:-9], wave[9:-9, 9:-9], atol=0.02
    )


@pytest.mark.parametrize("image", [TRUTH, striped(tangle(), "lines", 0)[1], np.ones((40, 40))])
def test_an_image_without_stripes_is_left_as_it_is(image):
    with pytest.warns(nd.RestorationWarning, match="No stripes were found"):
        clean = nd.remove_stripes(image)
    assert clean.angle is None
    np.testing.assert_array_equal(clean.image, image)
    assert not clean.stripes.any()


def test_a_tilted_afm_scan_gets_no_step():
    rng, rows = np.random.default_rng(0), np.arange(192)[:, None]
    offsets = rng.normal(0, 3, (192, 1)) + 4 * rows + 40 * (rows > 70)
    flat = nd.remove_stripes(rng.normal(0, 1, (192, 192)) + offsets).image.mean(axis=1)
    assert np.abs(np.diff(flat, 2)).max() < 2


def test_the_strength_says_how_much_goes_and_the_unit_nothing():
    weak, usual, strong = (nd.remove_stripes(IMAGE, 25, each).stripes for each in (0.2, 1, 5))
    assert weak.std() < usual.std() < strong.std()
    scaled = nd.remove_stripes((IMAGE.astype(float) - 3000) * 1e-12, 25).stripes
    assert rmse(scaled * 1e12, usual) < 0.01 * usual.std()


def test_missing_saturated_and_filled_pixels_stay():
    image = np.minimum(IMAGE, 650)
    image[60:90, 50:120], image[:, :30] = np.nan, 0
    clean, is_flag = nd.remove_stripes(image), ~np.isfinite(image) | np.isin(image, (0, 650))
    np.testing.assert_array_equal(clean.image[is_flag], image[is_flag])
    assert not clean.stripes[is_flag].any()
    assert left(*(each[~is_flag] for each in (clean.image, image, TRUTH))) < 0.7


def test_planes_share_an_angle_and_a_clean_channel_stays():
    planes = [striped(tissue((128, 160), n), "curtains", -30, n) for n in range(3)]
    stack = np.moveaxis(planes, 1, -1)
    with pytest.warns(nd.RestorationWarning, match=r"No stripes.*Channel 2"):
        clean = nd.remove_stripes(stack, channel_axis=-1)
    np.testing.assert_array_equal(clean.image[..., 1], stack[..., 1])
    assert all(left(x[..., 0], *pair) < 0.7 for x, pair in zip(clean.image, planes, strict=True))
    with pytest.warns(nd.RestorationWarning):
        lazy = nd.remove_stripes(dask.array.from_array(stack), channel_axis=-1)
    assert isinstance(lazy.stripes, dask.array.Array)
    np.testing.assert_array_equal([lazy.image, lazy.stripes], [clean.image, clean.stripes])


def test_tiles_show_no_seams(monkeypatch):
    image, truth = striped(tissue((420, 500)), "shadows", 12)
    whole = nd.remove_stripes(image).image
    monkeypatch.setattr("napari_dtgv.destripe.remover._TILE", 320)
    tiled = nd.remove_stripes(image).image
    assert left(tiled, image, truth) < left(whole, image, truth) + 0.08
    steps = np.abs(np.diff(tiled - whole, axis=1)).mean(axis=0)
    assert (steps / ndimage.median_filter(steps, 21)).max() < 1.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((IMAGE, "steep"), "angle in degrees"),
        ((IMAGE, np.nan), "angle in degrees"),
        ((IMAGE, 0, 0), "strength must be greater"),
        ((IMAGE[:20],), r"\(20 × 192\) is too small"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nd.remove_stripes(*arguments)


def test_a_restoration_removes_them_first_and_stores_their_angle(tmp_path):
    plain, result = (restored(IMAGE, model="tgv", stripes=each) for each in (None, "auto"))
    assert left(result.image, plain.image, LIGHT) < 0.7
    nd.save_settings(result.settings, tmp_path / "a.json")
    stored = nd.load_settings(tmp_path / "a.json")
    assert (stored.stripes, stored.recipe().stripes) == (pytest.approx(25, abs=0.3), "auto")
    np.testing.assert_array_equal(restored(IMAGE, settings=stored).image, result.image)
    assert f"stripes at {stored.stripes:.1f}° were removed" in methods(stored, "", "")
    assert restored(IMAGE, settings=stored, stripes=False).settings.stripes is None


def test_a_volume_in_tiles_loses_them_too():
    stack, quick = np.stack([IMAGE] * 3), {"model": "tv", "fidelity": 20, "max_iterations": 3}
    first = restored(nd.remove_stripes(stack, 25).image, dimensions=3, tile=128, **quick)
    within = restored(stack, dimensions=3, tile=128, stripes=25, **quick)
    assert rmse(within.image, first.image) < 0.5


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
@pytest.mark.parametrize("kind", ["shadows", "curtains"])
def test_the_order_of_fibres_comes_back(kind):
    image, truth = striped(tangle(), kind, -35)
    (true,), (spoilt,) = nd.measure_alignment(truth), nd.measure_alignment(image)
    (mended,) = nd.measure_alignment(image, stripes="auto")
    assert abs(spoilt.order - true.order) > 0.1
    assert (mended.order, mended.angle / 100) == pytest.approx(
        (true.order, true.angle / 100), abs=0.04
    )


def test_the_command_does_files_and_folders(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    sizes = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("in/a.ome.tif", IMAGE, metadata=sizes)
    Path("in/0.tif").write_bytes(b"II*\0broken")
    assert main(["destripe", "in", "-o", "out"]) == 1
    said = capsys.readouterr()
    assert "0.tif" in said.err
    assert "Removed shadows at 25" in said.out
    result = read_picture(Path("out/a_destriped.ome.tif"))
    np.testing.assert_array_equal(result.data, nd.remove_stripes(IMAGE).image)
    assert result.square_pixel_nm == 500
    assert (
        main(["destripe", "in/a.ome.tif", "-o", "b.zarr", "--angle", "25", "--strength", "2"]) == 0
    )
    expected = nd.remove_stripes(IMAGE, 25, 2).image
    np.testing.assert_array_equal(read_picture(Path("b.zarr")).data, expected)
    assert main(["destripe", "in/a.ome.tif", "-o", "b.zarr"]) == 1
    assert (
        main(
            [
                "restore",
                "in/a.ome.tif",
                "-o",
                "c.tif",
                "--stripes",
                "25",
                "--model",
                "tv",
                "--fidelity",
                "9",
            ]
        )
        == 0
    )
    assert nd.load_settings("c.tif").stripes == 25
