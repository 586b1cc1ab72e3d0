"""`measure` on folders of conditions, with folders of masks."""

import csv
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from reference import real_file
from scenes import mesh, recorded

import napari_dtgv as nd
from napari_dtgv.cli import main

HALVES = (1 + np.indices((96, 96))[1] // 48).astype("u1")


@pytest.fixture(autouse=True)
def experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, spread in (("control", 180), ("$treated$", 20)):
        Path("masks", folder).mkdir(parents=True)
        Path(folder).mkdir()
        for n in (1, 2):
            image = recorded(30 * mesh(96, 40, 30, spread, n)).astype("u2")
            tifffile.imwrite(f"{folder}/cell{n}.ome.tif", image)
            iio.imwrite(f"masks/{folder}/Cell{n}_mask.png", HALVES * n)


def measure(arguments):
    return main(f"measure {arguments} -o t.csv --overwrite".split())


def table(name="t.csv"):
    return list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))


def test_two_folders_and_their_masks_give_tables_and_a_figure():
    assert measure("control $treated$ --labels masks --histograms h.csv --figure f.svg") == 0
    rows = table()
    assert [(row["folder"], row["label"]) for row in rows] == [
        (folder, label) for folder in ("control", "$treated$") for label in "1224"
    ]
    orders = [float(row["order"]) for row in rows]
    assert max(orders[:4]) < 0.5 < min(orders[4:])
    shares = np.reshape([float(row["angle_share"]) for row in table("h.csv")], (8, 36))
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-3)
    assert "$treated$ (n = 2)" in Path("f.svg").read_text("utf-8")


def test_a_missing_or_ill_fitting_mask_is_named_and_the_rest_carry_on(capsys):
    Path("masks/control/Cell1_mask.png").unlink()
    iio.imwrite("masks/control/Cell2_mask.png", HALVES[:50])
    assert measure("control $treated$ --labels masks --figure f.png") == 1
    missing, misfit = capsys.readouterr().err.splitlines()
    assert "cell1.ome.tif: It has no mask" in missing
    assert "Cell2_mask.png does not fit" in misfit
    assert len(table()) == 4
    assert iio.imread("f.png").std() > 0


def test_one_mask_never_serves_two_conditions_by_its_name(capsys):
    assert measure("control $treated$ --labels masks/control") == 1
    assert capsys.readouterr().err.count("a folder of the same name") == 4
    assert measure("control $treated$ --labels masks/control --labels masks/$treated$") == 0


def test_masks_may_lie_among_the_images_or_in_a_folder_of_each():
    Path("masks/control").rename("control/own")
    assert measure("control --labels own") == 0
    rows = table()
    for each in list(Path("control/own").iterdir()):
        each.rename(Path("control", each.name))
    assert measure("control --labels control") == 0
    assert table() == rows


def test_outlines_give_bands():
    iio.imwrite("edge.png", np.dstack([255 * (HALVES == 1).astype("u1")] * 3))
    assert measure("$treated$ --outline edge.png --bands=-30,0,30 --figure f.png") == 0
    assert [(row["band_from"], row["band_to"]) for row in table()[:2]] == [
        ("-30", "0"),
        ("0", "30"),
    ]
    assert [float(row["angle"]) for row in table()] == pytest.approx([-60] * 4, abs=6)


def test_a_volume_has_its_tensor_whatever_the_order_of_its_axes():
    volume = recorded(40 * nd.phantom((20, 48, 48), 0, elevation=45, spacing=(2, 1, 1)))
    series = np.stack([volume, volume[::-1]], axis=1).astype("u2")
    tifffile.imwrite("v.ome.tif", series, metadata={"axes": "ZTYX"})
    assert measure("v.ome.tif --dimensions 3") == 1
    assert measure("v.ome.tif --dimensions 3 --spacing 200,100,100 --histograms h.csv") == 0
    assert [float(row["tensor_zx"]) for row in table()] == pytest.approx([0.5, -0.5], abs=0.05)
    assert "elevation_share" in table("h.csv")[0]


def test_a_grey_picture_saved_as_rgb_is_one_row():
    iio.imwrite("grey.png", np.dstack([recorded(20 * mesh(96, 20)).astype("u1")] * 3))
    assert measure("grey.png") == 0
    assert len(table()) == 1


def test_a_linked_set_is_measured_once():
    assert measure(real_file("ome_companion")) == 0
    assert len(table()) == 5


def test_two_families_are_printed(capsys):
    tifffile.imwrite("weave.tif", recorded(30 * (mesh(192, 50, 0, 10) + mesh(192, 40, 60, 10, 1))))
    assert main(["direction", "weave.tif"]) == 0
    assert "two families" in capsys.readouterr().out
