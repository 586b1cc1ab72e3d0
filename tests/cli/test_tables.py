"""The tables of a batch and of a measurement say where each row is from, and lose none."""

import csv
from pathlib import Path

import pytest
import tifffile
from formats import planes, write_plate

from napari_dtgv.cli import main

QUICK = "--model tv --fidelity 3 --max-iterations 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "aébc":
        tifffile.imwrite(f"{name}.tif", planes())


def run(line):
    assert main(line.split()) == 0


def rows(path="out/summary.csv"):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_the_rows_and_the_results_of_a_plate_say_which_well():
    write_plate(Path("p.zarr"), ["A/1", "B/12"])
    run(f"restore p.zarr -o out {QUICK}")
    run("measure p.zarr -o table.csv")
    names = [f"p_{well}_field{n}_restored.ome.tif" for well in ("A1", "B12") for n in "01"]
    assert sorted(path.name for path in Path("out").glob("*.tif")) == names
    assert rows()[2]["file"] == "p.zarr (series 2, well B12, field 0)"
    assert [row["well"] for row in rows("table.csv")] == ["A1", "A1", "B12", "B12"]


@pytest.mark.parametrize(("delimiter", "point"), [(",", "."), (";", ","), ("\t", ",")])
def test_a_summary_that_a_spreadsheet_saved_keeps_its_rows_and_the_users_columns(delimiter, point):
    run(f"restore a.tif b.tif -o out {QUICK}")
    before = rows()
    with Path("out/summary.csv").open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(["dose", *before[0], "note"])
        for row in before:
            own = row | {"angle": row["angle"].replace(".", point)}
            writer.writerow([f"-1{point}5", *own.values(), "dim; µ"])
    run(f"restore b.tif c.tif -o out --resume {QUICK}")
    *kept, new = rows()
    assert kept == [row | {"dose": "-1.5", "note": "dim; µ"} for row in before]
    assert (new["file"], new["dose"], new["status"]) == ("c.tif", "", "ok")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_summary_that_cannot_be_read_whole_is_kept(encoding, capsys):
    run(f"restore é.tif a.tif -o out {QUICK}")
    saved = Path("out/summary.csv").read_text("utf-8").encode(encoding)
    Path("out/summary.csv").write_bytes(saved)
    run(f"restore b.tif c.tif -o out --resume {QUICK}")
    assert Path("out/kept_summary.csv").read_bytes() == saved
    assert "kept_summary.csv" in capsys.readouterr().err
