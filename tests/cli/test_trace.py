"""The command `trace`, and studies whose conditions have replicates."""

import csv

import numpy as np
import pytest
import roifile
import tifffile
from matplotlib.figure import Figure
from scipy import stats
from strands import CROSS, drawn, line, strays

from napari_dtgv.cli import main
from napari_dtgv.measure.places import Place
from napari_dtgv.measure.superplots import Point, draw_points


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def run(*arguments):
    return main(list(map(str, arguments)))


def save(path, image, axes="YX", **metadata):
    path.parent.mkdir(parents=True, exist_ok=True)
    about = {"unit": "um", "axes": axes, **metadata}
    tifffile.imwrite(path, image, imagej=True, resolution=(10, 10), metadata=about)
    return path


@pytest.fixture
def study(tmp_path):
    for width, condition in ((3, "control"), (6, "=drug, 5 µM")):
        for replicate in range(3):
            image = drawn(width=width, seed=replicate)
            save(tmp_path / "study" / condition / f"day {replicate}" / "cell.tif", image)
    return tmp_path / "study"


def test_a_study_goes_to_tables_a_figure_and_paths_past_a_broken_file(study, tmp_path, capsys):
    (study / "control/day 1/broken.tif").write_bytes(b"II*\0 nothing")
    out = {name: tmp_path / name for name in ("f.csv", "s.csv", "f.svg", "rois")}
    flags = zip(("-o", "--summary", "--figure", "--paths"), out.values(), strict=True)
    assert run("trace", study, *(word for pair in flags for word in pair)) == 1
    assert "broken.tif" in capsys.readouterr().err
    fibres, images = rows_of(out["f.csv"]), rows_of(out["s.csv"])
    assert len(fibres) == 12
    assert len(list(out["rois"].iterdir())) == len(images) == 6
    assert {each["folder"] for each in images} == {"control", "'=drug, 5 µM"}
    assert {each["replicate"] for each in images} == {"day 0", "day 1", "day 2"}
    for each in images:
        width = 0.3 if each["folder"] == "control" else 0.6
        assert float(each["median_width_um"]) == pytest.approx(width, rel=0.06)
        assert float(each["length_um_per_um2"]) == pytest.approx(25.7 / 192, rel=0.06)
        assert each["count"] == each["supported"] == "2"
    assert "=drug, 5 µM" in out["f.svg"].read_text("utf-8")


def test_the_interval_is_that_of_the_replicates_however_many_images_they_have():
    means, axes = [1.0, 2.0, 6.0], Figure().subplots()
    places = [Place("cell", "a", str(day)) for day in range(3)]
    points = [
        Point(x, mean)
        for x, mean, n in zip(places, means, (50, 2, 1), strict=True)
        for _ in range(n)
    ]
    draw_points(axes, ["a"], points)
    (bar,) = axes.containers[0].lines[2][0].get_segments()
    assert bar[:, 1] == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())


def test_measure_takes_replicates_too(study, tmp_path):
    table, figure = tmp_path / "a.csv", tmp_path / "a.png"
    assert run("measure", *study.iterdir(), "-o", table, "--figure", figure) == 0
    assert len({(each["folder"], each["replicate"]) for each in rows_of(table)}) == 6
    assert figure.exists()


def test_a_result_finds_its_source_and_no_other_file_of_that_name(tmp_path, capsys):
    tmp_path /= "far/from/other/tests"
    source, table = save(tmp_path / "raw/cell.tif", drawn()), tmp_path / "f.csv"
    result = tmp_path / "results/cell.ome.tif"
    result.parent.mkdir()
    assert run("restore", source, "-o", result, "--psf", "gaussian:1") == 0
    assert run("trace", result, "-o", table) == 0
    for each in rows_of(table):
        assert float(each["evidence"]) > 20
        assert float(each["raw_width_um"]) == pytest.approx(0.4, rel=0.06)
    save(source, drawn([line((10, 10), (20, 140))]))
    assert run("trace", result, "-o", table, "--overwrite") == 0
    assert "was not found" in " ".join(capsys.readouterr().err.split())
    assert {each["evidence"] for each in rows_of(table)} <= {"", "nan"}


def test_rois_lie_on_their_fibres_and_planes(tmp_path):
    path = save(tmp_path / "t.tif", np.array([drawn([]), drawn()]), "TYX")
    assert run("trace", path, "-o", tmp_path / "f.csv", "--paths", tmp_path / "rois") == 0
    rois = roifile.roiread(*(tmp_path / "rois").iterdir())
    for roi, fibre in zip(rois, CROSS, strict=True):
        assert strays(roi.coordinates()[:, ::-1], fibre) < 0.3
        assert roi.t_position == 2


def test_a_volume_gives_swc_in_micrometres(tmp_path):
    fibre = line((4, 10, 8), (19, 50, 70))
    volume = drawn([fibre], (24, 64, 80), spacing=np.array([2, 1, 1]), width=5)
    path = save(tmp_path / "z.tif", volume, "ZYX", spacing=0.2)
    assert (
        run("trace", path, "-o", tmp_path / "f.csv", "--paths", tmp_path / "p", "--dimensions", 3)
        == 0
    )
    nodes = np.loadtxt(*(tmp_path / "p").iterdir())
    assert strays(nodes[:, 4:1:-1], fibre * [0.2, 0.1, 0.1]) < 0.05
    assert nodes[:, 6].tolist() == [-1, *nodes[:-1, 0]]
    assert nodes[0, 5] == pytest.approx(0.25, rel=0.1)
    assert float(rows_of(tmp_path / "f.csv")[0]["length_um"]) == pytest.approx(8, abs=0.6)
