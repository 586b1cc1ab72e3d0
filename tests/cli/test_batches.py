import csv
import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from platforms import COMMAND

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.files.read import read_picture

QUICK = ["--model", "tgv", "--fidelity", "3"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", sample.image)
    tifffile.imwrite("in/b é.TIFF", sample.image[::-1])


def summary(folder="out"):
    with Path(folder, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def test_a_bad_file_is_reported_and_the_rest_carry_on(capsys, sample):
    Path("in/aa.tif").write_bytes(b"II*\0broken")
    Path("in/notes.txt").touch()
    np.save("in/a.npy", sample.image)
    assert main(["restore", "in", "-o", "out", *QUICK]) == 1
    assert "aa.tif" in capsys.readouterr().err
    rows = summary()
    assert list(rows[0]) == ["file", "angle", "confidence", "model", "weight", "status"]
    assert [row["status"][:6] for row in rows] == ["ok", "ok", "failed", "ok"]
    assert (float(rows[3]["angle"]), rows[3]["weight"]) == (pytest.approx(-20, abs=1), "3")
    names = {"a_restored.ome.tif", "a_2_restored.ome.tif", "b é_restored.ome.tif", "summary.csv"}
    assert {path.name for path in Path("out").iterdir()} == names


def test_a_name_cannot_become_a_formula(sample):
    names = ["=1+1.tif", "@a.tif", "+a;=2.tif", " -a.tif"]
    for name in names:
        tifffile.imwrite(name, sample.image)
    assert main(["restore", *names, "-o", "out", *QUICK]) == 0
    assert [row["file"] for row in summary()] == [f"'{name}" for name in names]


def test_resume_keeps_only_what_the_same_request_made(sample):
    command = ["restore", "in", "-o", "in", *QUICK]
    assert main(command) == 0
    before, made = contents("in"), Path("in/a_restored.ome.tif").stat().st_mtime_ns
    assert main(command) == 1
    assert main([*command, "--resume"]) == 0
    assert (contents("in"), Path("in/a_restored.ome.tif").stat().st_mtime_ns) == (before, made)
    assert main([*command, "--resume", "--strength", "2"]) == 1
    tifffile.imwrite("in/a.tif", sample.image * 2)
    assert main([*command, "--resume"]) == 1
    assert [row["status"] == "ok" for row in summary("in")] == [False, True]
    assert main([*command, "--resume", "--overwrite"]) == 0


@pytest.mark.parametrize("kind", ["tiff", "zarr"])
def test_a_batch_killed_and_resumed_is_the_same_as_one_left_alone(sample, kind):
    tifffile.imwrite("in/aa.tif", np.stack([sample.image] * 12))
    command = ["restore", "in", "--format", kind, *QUICK, "-o"]
    with subprocess.Popen([*COMMAND, *command, "cut"]) as run:
        while run.poll() is None and not list(Path().glob("cut/.aa*.partial")):
            time.sleep(0.005)
        run.kill()
    assert [path.name[:2] for path in Path("cut").glob("[!.]*restored*")] == ["a_"]
    assert main([*command, "cut", "--resume"]) == main([*command, "whole"]) == 0
    assert contents("cut") == contents("whole")


def test_settings_come_from_a_file_or_a_result_as_a_recipe_or_exactly():
    assert (
        main(
            [
                "restore",
                "in/a.tif",
                "-o",
                "a.tif",
                "--psf",
                "gaussian:2",
                "--save-settings",
                "a.json",
            ]
        )
        == 0
    )
    first = nd.load_settings("a.tif")
    for flags, angle in [(["a.json"], -first.angle), (["a.tif", "--exact"], first.angle)]:
        assert (
            main(["restore", "in/b é.TIFF", "-o", "b.tif", "--overwrite", "--settings", *flags])
            == 0
        )
        again = nd.load_settings("b.tif")
        assert again.angle == pytest.approx(angle, abs=0.1)
        assert again.replace(angle=first.angle, floor=first.floor) == first


def test_a_series_keeps_its_metadata_and_takes_a_psf_for_each_channel(sample, capsys):
    tags = {
        "axes": "TCYX",
        "PhysicalSizeX": 0.1,
        "PhysicalSizeY": 0.1,
        "Channel": {"Name": ["a", "b"]},
    }
    series = np.rint(200 * np.tile(sample.image, (3, 2, 1, 1))).astype(np.uint16)
    tifffile.imwrite("t.ome.tif", series, metadata=tags)
    tifffile.imwrite(
        "psf.tif",
        nd.psf.gaussian(4).astype(np.float32),
        imagej=True,
        resolution=(0.02, 0.02),
        metadata={"unit": "nm"},
    )
    flags = ["--psf", "psf.tif", "--psf", "airy:1.4,520", "--dtype", "uint16", *QUICK]
    assert main(["restore", "t.ome.tif", "-o", "out.tif", *flags]) == 0
    assert "resampled" in capsys.readouterr().err
    source, result = (read_picture(Path(name)) for name in ("t.ome.tif", "out.tif"))
    assert (result.axes, result.spacing, result.channel_names) == (
        "TCYX",
        source.spacing,
        ("a", "b"),
    )
    settings = nd.load_settings("out.tif")
    measured, airy = (np.array(each.psf) for each in settings.channels)
    np.testing.assert_allclose(measured, nd.psf.gaussian(2), atol=1e-3)
    np.testing.assert_allclose(airy, nd.psf.airy(1.4, 520, 100))
    expected = nd.restore(series, settings=settings, channel_axis=1).image
    np.testing.assert_array_equal(result.data, np.rint(expected).clip(0))

    assert main(["degrade", "t.ome.tif", "-o", "worse.zarr", "--peak", "20"]) == 0
    capsys.readouterr()
    assert main(["direction", "worse.zarr", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [each["angle"] for each in (found, *found["planes"])] == pytest.approx([20] * 4, abs=1)
