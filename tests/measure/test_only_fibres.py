"""An order means fibres, and a row that cannot be trusted says so."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from fibreless import KINDS, fibreless
from matplotlib import colormaps
from reference import load, real_file
from scenes import mesh, recorded, rods
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")


def row_of(image, **options):
    return nd.measure_alignment(image, **options)[0]


@pytest.mark.parametrize(("dimensions", "count"), [(2, 40), (3, 15)])
def test_at_most_one_in_fifty_images_without_fibres_gets_an_unmarked_order(dimensions, count):
    drawn = (fibreless(kind, 1000 + seed, dimensions) for kind in KINDS for seed in range(count))
    rows = [row_of(image, **options) for image, options in drawn]
    assert np.mean([row.order > 0.2 and not row.uncertain for row in rows]) <= 0.02


@pytest.mark.parametrize("seed", range(3))
def test_noise_under_a_long_z_step_and_uneven_light_have_no_order(seed):
    noise = recorded(np.full((16, 64, 64), 20.0), seed=seed)
    assert row_of(noise, dimensions=3, spacing=(10, 1, 1)).order < 0.2
    assert row_of(recorded(100 + 0.5 * np.indices((256, 256))[1], seed=seed)).order < 0.1


def test_fibres_are_certain_and_keep_their_order_under_shading():
    scene = 20 * mesh(192, 60, 50, 50)
    plain, shaded = (row_of(recorded(scene + s * np.arange(192))) for s in (0, 2))
    assert not plain.uncertain
    assert (shaded.order, shaded.angle / 100) == pytest.approx((plain.order, 0.5), abs=0.03)
    volume = recorded(15 * rods((36, 100, 100), (2.8, 1, 1), 4)[0] + 3)
    assert not row_of(volume, dimensions=3, spacing=(2.8, 1, 1)).uncertain


def test_sparse_fibres_without_noise_are_measured_as_they_are_with_it():
    scene = np.rint(500 * (mesh(256, 8, 30, 80) - 0.1))
    assert row_of(scene + 100).order == pytest.approx(row_of(recorded(scene)).order, abs=0.05)


@pytest.mark.parametrize("side", [3, 4, 5])
def test_fibres_as_thin_as_the_pixels_get_their_order_or_nan(side):
    image = load("files/afm_rgb.tif").reshape(512, 512, -1).mean(axis=-1)[:480, :480]
    row = row_of(image.reshape(-1, side, 480 // side, side).mean(axis=(1, 3)))
    assert row.order == pytest.approx(0.47, abs=0.1) or (np.isnan(row.order) and row.uncertain)


def test_thin_fibres_along_the_rows_are_no_stripes():
    rng, (y, x) = np.random.default_rng(0), np.indices((128, 128))
    away = [y - at for at in rng.uniform(0, 128, 40)]
    away += [0.64 * y + 0.77 * x - at for at in rng.uniform(20, 160, 10)]
    image = recorded(20 + 30 * np.exp(-((np.array(away) / 0.85) ** 2)).sum(axis=0))
    assert abs(nd.estimate_direction(image).angle) < 15


def test_a_saturated_axon_is_no_text():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        nd.measure_alignment(load("volumes/truth_axons.tif"))
    assert "overlays" not in [each.message.args[0].kind for each in heard]


def test_a_ground_that_flickers_does_not_flatten_the_elevation():
    light = 60 * nd.phantom((24, 64, 64), 20, elevation=30, spacing=(2.8, 1, 1)) + 400
    gains = np.random.default_rng(3).normal(1, 0.05, (24, 1, 1))
    image = recorded(ndimage.gaussian_filter(light, 1) * gains)
    found = nd.estimate_direction(image, dimensions=3, spacing=(2.8, 1, 1))
    assert found.elevation == pytest.approx(30, abs=4)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def table(path):
        assert main(["measure", str(path), "--overwrite"]) == 0
        return list(csv.DictReader(Path("alignment.csv").read_text("utf-8").splitlines()))

    return table


def test_an_area_leaves_the_data_bar_out_and_is_in_square_micrometres(table):
    (row,) = table(real_file("files/sem_palette_databar.tif"))
    assert int(row["area"]) == pytest.approx(2048 * 1380, rel=0.03)
    assert float(row["area_um2"]) == pytest.approx(int(row["area"]) * 0.04883**2, rel=1e-4)


@pytest.mark.parametrize("name", ["gray", "afmhot", "viridis", "jet"])
def test_a_false_colour_picture_has_one_row_and_two_dyes_have_theirs(table, name):
    first, second = (recorded(60 * mesh(96, 20, angle, 20), 0).clip(0, 255) for angle in (30, -40))
    tifffile.imwrite("a.tif", colormaps[name](first.astype("u1"), bytes=True)[..., :3])
    (row,) = table("a.tif")
    assert float(row["angle"]) == pytest.approx(30, abs=3)
    tifffile.imwrite("b.tif", np.stack([first, second, 0 * first], axis=-1).astype("u1"))
    assert len(table("b.tif")) == 3


def test_the_table_holds_each_doubt_and_a_warning_names_its_rows(table, capsys):
    fibres, noise = recorded(30 * mesh(128, 40, 50, 30)), recorded(np.full((128, 128), 9.0))
    noise[40, 40] = 60000
    tifffile.imwrite("a.ome.tif", np.stack([fibres, noise]), metadata={"axes": "CYX"})
    sure, unsure = table("a.ome.tif")
    assert (sure["uncertain"], sure["doubt"], unsure["uncertain"]) == ("0", "", "1")
    assert "noise" in unsure["doubt"]
    assert "rows whose channel is 1" in " ".join(capsys.readouterr().err.split())
    nd.restore_file("a.ome.tif", "b.ome.tif", model="tv", fidelity=3, max_iterations=2)
    assert "restored" in table("b.ome.tif")[0]["doubt"]
