import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.cli import main

IMAGE = np.stack([nd.phantom((64, 96), angle) for angle in (30, -60)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tags = {"axes": "CYX", "Channel": {"Name": ["actin", "=1+1"]}}
    tifffile.imwrite("=a.ome.tif", IMAGE, metadata=tags)
    tifffile.imwrite("labels.tif", (np.indices((64, 96))[1] // 32).astype("u1"))


def table():
    return list(csv.DictReader(Path("t.csv").read_text("utf-8").splitlines()))


def test_the_table_has_a_row_for_each_region_and_channel_and_names_stay_text():
    assert main(["measure", ".", "--labels", "labels.tif", "-o", "t.csv"]) == 0
    found = [(row["image"], row["label"], row["channel_name"], row["area"]) for row in table()]
    assert found == [("'=a.ome.tif", n, name, "2048") for n in "12" for name in ("actin", "'=1+1")]
    assert [float(row["angle"]) for row in table()] == pytest.approx([30, -60] * 2, abs=2)


def test_a_file_that_fails_leaves_the_others_and_no_table_is_lost(capsys):
    Path("bad.tif").write_text("no image")
    assert main(["measure", "bad.tif", "=a.ome.tif", "-o", "t.csv"]) == 1
    assert "bad.tif" in capsys.readouterr().err
    assert len(table()) == 2
    assert main(["measure", "labels.tif", "-o", "t.csv"]) == 1
    assert len(table()) == 2


def test_a_restored_image_gets_a_warning(capsys):
    nd.restore_file("labels.tif", "r.tif", model="tv", fidelity=1, noise="gaussian")
    assert main(["measure", "r.tif", "-o", "t.csv"]) == 0
    assert "Measure the raw image" in capsys.readouterr().err
