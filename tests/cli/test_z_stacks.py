from pathlib import Path

import numpy as np
import pytest
import tifffile
from reference import VOXEL, real_file

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import write_picture
from napari_dtgv.optics.psf import prepare_psf

QUICK = "--model tv --fidelity 20 --max-iterations 3"
PLAIN = {"model": "tv", "fidelity": 20, "max_iterations": 3}
NM = 250, 90, 90
IMAGE = np.random.default_rng(0).poisson(50 * nd.phantom((10, 48, 48), spacing=VOXEL) + 5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.ome.tif", IMAGE, "ZYX")


def write(name, data, axes, **about):
    data = data.astype("u2")
    write_picture(Path(name), data, Picture(data, axes, **about).with_voxel(NM))


def restored(arguments):
    assert main(f"restore {arguments} -o out.ome.tif --overwrite {QUICK}".split()) == 0
    return np.asarray(read_picture(Path("out.ome.tif")).data), nd.load_settings("out.ome.tif")


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_computed_psfs_are_3d_where_the_file_has_a_step(kind):
    expected = nd.restore(IMAGE, getattr(nd.psf, kind)(1.4, 520, NM), spacing=NM, **PLAIN)
    np.testing.assert_allclose(
        restored(f"a.ome.tif --psf {kind}:1.4,520")[0], expected.image, atol=0.01
    )
    assert restored(f"a.ome.tif --psf {kind}:1.4,520 --dimensions 2")[1].dimensions == 2


def test_a_psf_stack_is_2d_unless_3d_is_asked_for(capsys):
    tifffile.imwrite("psf.tif", psf := nd.psf.gaussian((1.5, 1, 1)))
    assert restored("a.ome.tif --psf psf.tif")[1].dimensions == 2
    assert "--dimensions 3" in capsys.readouterr().err
    np.testing.assert_allclose(restored("a.ome.tif --psf psf.tif --dimensions 3")[1].psf, psf)


def test_a_missing_z_step_is_asked_for(capsys):
    tifffile.imwrite("bare.tif", IMAGE.astype("u2"))
    assert main(f"restore bare.tif -o b.tif --dimensions 3 {QUICK}".split()) != 0
    assert "z step is not known" in capsys.readouterr().err
    assert restored("bare.tif --dimensions 3 --spacing 250,90,90")[1].spacing == NM


def test_optics_gives_each_channel_its_3d_psf_whatever_the_order_of_the_axes():
    optics = [Optics(1.4, light, None, 1.515, 1, "confocal") for light in (520, 620)]
    write("c.ome.tif", np.stack([IMAGE, IMAGE[::-1]], axis=1), "ZCYX", optics=optics)
    image, settings = restored("c.ome.tif --psf optics")
    for channel, light in zip(settings.channels, (520, 620), strict=True):
        np.testing.assert_allclose(channel.psf, nd.psf.confocal(1.4, light, NM), atol=1e-6)
    alone = nd.restore(IMAGE[::-1].astype("u2"), settings=settings.channels[1]).image
    np.testing.assert_array_equal(image[:, 1], alone)


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
def test_a_real_file_is_restored_in_3d_with_its_optics():
    settings = nd.restore_file(real_file("nikon_tzc.nd2"), "out.ome.tif", "optics", **PLAIN)
    assert [np.ndim(each.psf) for each in settings.channels] == [3, 3]


def test_across_time_takes_the_files_time_axis():
    write("t.ome.tif", np.stack([IMAGE[:5], IMAGE[5:]], axis=1), "TZYX")
    assert restored("t.ome.tif --across-time")[1].time_axis == 0


def test_the_direction_of_a_volume_is_printed(capsys):
    assert main(["direction", "a.ome.tif", "--dimensions", "3"]) == 0
    assert "elevation" in capsys.readouterr().out


def test_a_medium_and_a_depth_are_given_to_the_computed_psf(capsys):
    settings = restored("a.ome.tif --psf confocal:1.4,520 --medium 1.42 --depth -6")[1]
    expected = nd.psf.confocal(1.4, 520, NM, medium=1.42, depth_um=-6)
    np.testing.assert_allclose(settings.psf, prepare_psf(expected, IMAGE.shape), atol=1e-6)
    assert main(["restore", "a.ome.tif", "--psf", "gaussian:1", "--depth", "6"]) != 0
    assert "computed" in capsys.readouterr().err


def test_a_computed_psf_lies_on_no_background_in_a_plane(capsys):
    write("plane.ome.tif", IMAGE[4:5], "ZYX")
    restored("plane.ome.tif --psf widefield:1.4,520 --dimensions 2")
    assert "background" not in capsys.readouterr().err


def test_calibration_frames_and_corrections_have_flags(capsys):
    flat = np.linspace(500, 1500, 48) * np.ones((48, 1))
    tifffile.imwrite("flat.tif", flat)
    tifffile.imwrite("dark.tif", dark := np.zeros((48, 48)))
    expected = nd.restore(IMAGE.astype("u2"), flat=flat, dark=dark, **PLAIN).image
    np.testing.assert_array_equal(
        restored("a.ome.tif --flat flat.tif --dark dark.tif")[0], expected
    )

    write("warm.ome.tif", IMAGE + 200 * np.pad([[1]], (20, 27)), "ZYX")
    assert restored("warm.ome.tif")[1].corrections
    assert "--no-corrections" in capsys.readouterr().err
    assert not restored("warm.ome.tif --no-corrections")[1].corrections
    assert "Warm" not in capsys.readouterr().err
