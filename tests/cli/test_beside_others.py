"""Jobs beside other jobs, and beside programs that hold files open as they do on Windows."""

import csv
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from formats import planes

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import Target

QUICK = "--model tv --fidelity 50 --max-iterations 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_dtgv.files.in_use._PAUSES", (0, 0))
    Path("in").mkdir()
    for name, plane in zip("ab", planes(2), strict=True):
        tifffile.imwrite(f"in/{name}.tif", plane)


@pytest.fixture
def hold(monkeypatch):
    """Refuse to rename or delete the files whose names the test gives, as Windows would."""

    def hold(is_held):
        def guarded(usual):
            def refusing(*paths, **keywords):
                if any(os.path.lexists(each) and is_held(Path(each).name) for each in paths):
                    raise PermissionError(13, "Access is denied")
                return usual(*paths, **keywords)

            return refusing

        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))

    return hold


@pytest.fixture
def during_the_run(monkeypatch):
    """Call a function once, when the first piece of a result is written."""

    def during_the_run(event):
        usual = Target.__setitem__

        def writing(*arguments):
            monkeypatch.setattr(Target, "__setitem__", usual)
            event()
            usual(*arguments)

        monkeypatch.setattr(Target, "__setitem__", writing)

    return during_the_run


def run(command):
    return main(f"{command} {QUICK}".split())


def level(path):
    """The mean of a result in hundreds, which is 2 for a.tif and 4 for b.tif."""
    return round(float(read_picture(Path(path)).data.mean()) / 100)


def summary(path="out/summary.csv"):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_a_result_that_another_job_finishes_during_the_search_is_not_replaced():
    class Meanwhile:
        def __array__(self, dtype=None, copy=None):
            assert Path("out.tif").exists() or run("restore in/b.tif -o out.tif") == 0
            return nd.psf.gaussian(1)

    with pytest.raises(ValueError, match=r"out\.tif exists"):
        nd.restore_file("in/a.tif", "out.tif", Meanwhile(), model="tv", fidelity=50)
    assert level("out.tif") == 4


def test_a_file_that_appears_during_the_run_stays_and_so_does_the_result(during_the_run, capsys):
    during_the_run(lambda: Path("out.tif").write_text("another program's"))
    assert run("restore in/a.tif -o out.tif") == 1
    assert "is kept as kept_out.tif" in capsys.readouterr().err
    assert (Path("out.tif").read_text(), level("kept_out.tif")) == ("another program's", 2)


def test_a_refused_resume_keeps_the_rows_of_the_results_that_stay():
    assert run("restore in -o out") == 0
    before = Path("out/summary.csv").read_text()
    assert run(f"restore {Path('in').resolve()} -o out --resume --strength 2") == 1
    assert Path("out/summary.csv").read_text() == before
    Path("in/b.tif").write_text("damaged")
    assert run("restore in/b.tif -o out --resume") == 1
    rows = [(row["model"], row["status"][:6]) for row in summary()]
    assert rows == [("tv", "ok"), ("tv", "failed")]


def test_resume_writes_a_residual_that_is_missing(capsys):
    assert run("restore in/a.tif -o out.tif") == 0
    for said in ("to write its residual", "restored already"):
        assert run("restore in/a.tif -o out.tif --resume --residual r.tif") == 0
        assert said in "".join(capsys.readouterr())
    assert tifffile.imread("r.tif").std() == pytest.approx(1, abs=0.9)


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_scanner_that_holds_each_file_for_a_moment_ends_nothing(hold, name):
    tifffile.imwrite("stack.tif", planes(3), photometric="minisblack")
    assert run(f"restore in/b.tif -o {name}") == 0
    seen = set()
    hold(lambda each: each.startswith((".out", "out")) and each not in seen and not seen.add(each))
    assert run(f"restore stack.tif -o {name} --overwrite") == 0
    assert read_picture(Path(name)).data.shape == (3, 24, 32)
    assert sorted(os.listdir()) == ["in", name, "stack.tif"]  # noqa: PTH208


def test_a_checkpoint_that_cannot_be_saved_ends_nothing(hold):
    tifffile.imwrite("stack.tif", planes(3), photometric="minisblack")
    hold(lambda name: "checkpoint" in name)
    assert run("restore stack.tif -o out.tif") == 0


def test_an_old_result_that_is_open_is_named_before_the_work(hold, monkeypatch, capsys):
    assert run("restore in/b.tif -o out.tif") == 0
    hold("out.tif".__eq__)
    monkeypatch.setattr("napari_dtgv.choose.planning", lambda _: pytest.fail("The search began."))
    assert run("restore in/a.tif -o out.tif --overwrite") == 1
    assert "another program reads from it" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
@pytest.mark.parametrize("held", ["{}", ".{}.partial"])
def test_finished_work_that_cannot_take_its_name_is_kept(hold, during_the_run, name, held):
    assert run(f"restore in/b.tif -o {name}") == 0
    during_the_run(lambda: hold(held.format(name).__eq__))
    assert run(f"restore in/a.tif -o {name} --overwrite") == 1
    assert (level(name), level(f"kept_{name}")) == (4, 2)


def test_a_summary_that_is_open_is_named_first_and_the_batch_goes_on(hold, capsys):
    assert run("restore in/a.tif -o out") == 0
    hold("summary.csv".__eq__)
    assert run("restore in -o out --resume") == 0
    first, *_, last = capsys.readouterr().err.splitlines()
    assert "summary.csv is open in another program" in first
    assert "kept_summary.csv" in last
    assert [row["status"] for row in summary("out/kept_summary.csv")] == ["ok", "ok"]


def test_a_summary_that_is_closed_again_in_time_gets_every_row(hold, during_the_run):
    during_the_run(lambda: hold(lambda name: name == "summary.csv" and not last.exists()))
    last = Path("out/b_restored.ome.tif")
    assert run("restore in -o out") == 0
    assert [row["status"] for row in summary()] == ["ok", "ok"]
    assert not Path("out/kept_summary.csv").exists()


def test_wildcards_are_expanded_where_the_shell_leaves_them(capsys):
    Path("in").rename("day [1]")
    assert main(["restore", "day [1]/*.tif", "-o", "out", *QUICK.split()]) == 0
    assert (level("out/a_restored.ome.tif"), level("out/b_restored.ome.tif")) == (2, 4)
    assert main(["measure", "day [1]/?.tif", "-o", "table.csv"]) == 0
    assert len(summary("table.csv")) == 2
    assert run("restore *.nd2") == 1
    assert "No file matches *.nd2" in capsys.readouterr().err


def test_a_drive_that_numbers_no_files_still_tells_an_output_from_an_input(monkeypatch, capsys):
    def unnumbered(*arguments, usual=os.stat, **keywords):
        mode, _, *rest = usual(*arguments, **keywords)
        return os.stat_result([mode, 0, *rest])

    assert run("restore in -o out") == 0
    before = tifffile.imread("in/a.tif")
    monkeypatch.setattr(os, "stat", unnumbered)
    assert run("restore in -o out --overwrite") == run("restore in -o out --resume") == 0
    assert run("restore in/a.tif -o in/../in/a.tif --overwrite") == 1
    assert "is an input" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("in/a.tif"), before)


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")
def test_windows_itself_refuses_files_that_are_open(capsys):
    assert run("restore in -o out") == 0
    with Path("out/summary.csv").open(), Path("out/a_restored.ome.tif").open():
        assert run("restore in -o out --overwrite") == 1
    assert "summary.csv is open in another program" in capsys.readouterr().err
    first, second = summary("out/kept_summary.csv")
    assert ("another program reads from it" in first["status"], second["status"]) == (True, "ok")
