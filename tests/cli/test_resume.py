import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from platforms import COMMAND

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.read import read_picture
from napari_dtgv.run import stack

QUICK = ["--model", "tgv", "--fidelity", "3", "--tile", "48"]


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch, sample):
    """Of 12 tiles."""
    monkeypatch.chdir(tmp_path)
    return zarr.create_array("a.zarr", data=sample.image, chunks=(64, 64))


@pytest.fixture
def tiles(monkeypatch, in_tiles):
    """It counts those restored, and interrupts the run after `tiles.limit`."""

    class Tiles:
        count, limit = 0, None

    def counted(calls, *arguments, results=stack.results):
        Tiles.count = 0
        for each in results(calls, *arguments):
            if isinstance(each, Progress):
                continue
            if Tiles.count == Tiles.limit:
                Tiles.limit = None
                raise KeyboardInterrupt
            Tiles.count += 1
            yield each

    monkeypatch.setattr(stack, "results", counted)
    monkeypatch.setattr("napari_dtgv.jobs.checkpoint._WORK_PER_SAVING", 0)
    return Tiles


def restore(output, *flags):
    Path(output).parent.mkdir(exist_ok=True)
    return main(["restore", "a.zarr", "-o", output, *flags])


def interrupt(tiles, after, *arguments):
    tiles.limit = after
    assert restore(*arguments) == 130


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def test_a_zarr_killed_half_way_and_resumed_is_the_same_as_one_left_alone(sample, capsys):
    zarr.create_array("a.zarr", data=np.stack([sample.image] * 6), overwrite=True)
    flags = ["--tile", "80"]
    Path("cut").mkdir()
    with subprocess.Popen([*COMMAND, "restore", "a.zarr", "-o", "cut/b.zarr", *flags]) as run:
        while run.poll() is None and not Path("cut/.b.zarr.checkpoint").exists():
            time.sleep(0.005)
        run.kill()
    assert not Path("cut/b.zarr").exists()
    assert restore("cut/b.zarr", *flags, "--resume") == restore("whole/b.zarr", *flags) == 0
    assert "Kept the" in capsys.readouterr().out
    assert contents("cut") == contents("whole")


@pytest.mark.parametrize("name", ["b.zarr", "b.tif"])
def test_no_finished_tile_is_restored_again(tiles, sample, name):
    image = np.stack([[sample.image, sample.image[::-1]]] * 2)
    zarr.create_array("a.zarr", data=200 * image, overwrite=True)
    flags = *QUICK, "--channel-axis", "1", "--dtype", "uint16"
    interrupt(tiles, 6, f"cut/{name}", *flags)
    interrupt(tiles, 11, f"cut/{name}", *flags, "--resume")
    assert (restore(f"cut/{name}", *flags, "--resume"), tiles.count) == (0, 24 - 6 - 11)
    assert restore(f"whole/{name}", *flags) == 0
    assert contents("cut") == contents("whole")


@pytest.mark.parametrize("event", ["source", "options", "lost", "checkpoint", "copied"])
def test_tiles_are_kept_only_while_they_are_right(tiles, source, capsys, event):
    interrupt(tiles, 7, "cut/b.zarr", *QUICK)
    flags = [*QUICK, "--strength", "2"] if event == "options" else QUICK
    if event == "source":
        source[3, 3] += 0.1
    elif event == "lost":
        Path("cut/.b.zarr.partial/0/0/0").unlink()
    elif event == "checkpoint":
        Path("cut/.b.zarr.checkpoint").write_bytes(b"PK")
    elif event == "copied":  # As to a node's scratch disk, which gives every file a new date.
        shutil.copytree(shutil.move("a.zarr", "old"), "a.zarr", copy_function=shutil.copy)
    assert (restore("cut/b.zarr", *flags, "--resume"), tiles.count) == (
        0,
        5 if event == "copied" else 12,
    )
    assert ("restored again" in capsys.readouterr().err) == (event != "copied")
    assert restore("whole/b.zarr", *flags) == 0
    assert contents("cut") == contents("whole")


def test_a_zarr_that_has_changed_is_restored_again(source, capsys):
    assert restore("b.zarr", *QUICK) == restore("b.zarr", *QUICK, "--resume") == 0
    assert "restored already" in capsys.readouterr().out
    source[100:] = source[100:] + 1
    assert restore("b.zarr", *QUICK, "--resume") == 0
    assert read_picture(Path("b.zarr")).data.mean() == pytest.approx(np.mean(source[...]), rel=0.01)

    zarr.create_array("elsewhere/a.zarr", data=source[...] * 2)
    assert main(["restore", "elsewhere/a.zarr", "-o", "b.zarr", *QUICK, "--resume"]) == 1


@pytest.mark.parametrize("format_version", [1, 2, 3, 4])
def test_a_result_of_each_format_is_known_as_done(capsys, format_version):
    shutil.copytree(Path(__file__).parents[1] / f"released/batch_{format_version}", "old")
    command = ["restore", "old/a.tif", "-o", "old/a_restored.ome.tif", "--model", "tv", "--resume"]
    assert main(command) == 0
    assert "restored already" in capsys.readouterr().out
    assert nd.load_settings("old/a_restored.ome.tif").model == "tv"
    tifffile.imwrite("old/a.tif", tifffile.imread("old/a.tif") + 1)
    assert main(command) == 1


@pytest.mark.parametrize(
    ("shape", "flags", "after"),
    [
        ((6, 130, 130), "--dimensions 3 --spacing 3,1,1 --psf gaussian:1,1,1", 5),
        ((70, 24, 24), "--across-time", 66),
    ],
    ids=["volume", "series"],
)
def test_a_volume_and_a_series_are_taken_up_again(tiles, capsys, shape, flags, after):
    image = np.random.default_rng(0).poisson(30 * nd.phantom(shape) + 5)
    zarr.create_array("a.zarr", data=image.astype("u2"), overwrite=True)
    flags = [*QUICK, *flags.split(), "--max-iterations", "5"]
    assert restore("whole/b.zarr", *flags) == 0
    every = tiles.count
    interrupt(tiles, after, "parts/b.zarr", *flags)
    assert restore("parts/b.zarr", *flags, "--resume") == 0
    assert "Kept the" in "".join(capsys.readouterr())
    assert tiles.count <= every
    whole, parts = (read_picture(Path(each, "b.zarr")).data for each in ("whole", "parts"))
    np.testing.assert_array_equal(parts, whole)
