import json
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from reference import filaments

import napari_dtgv as nd
from napari_dtgv.cli import main


def run(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    for name, image in [("noisy", sample.image), ("clean", sample.truth), ("psf", sample.psf)]:
        tifffile.imwrite(f"{name}.tif", image)
    return tmp_path


def test_degrade_direction_and_restore_follow_one_another(capsys, sample):
    assert run("degrade clean.tif -o a.tif --psf gaussian:2 --peak 200 --seed 0") == 0
    np.testing.assert_array_equal(tifffile.imread("a.tif"), sample.image)
    capsys.readouterr()
    assert run("direction a.tif --json") == 0
    assert json.loads(capsys.readouterr().out)["angle"] == pytest.approx(20, abs=1)
    assert run("restore a.tif --psf psf.tif --truth clean.tif") == 0
    assert "ISNR +" in capsys.readouterr().out
    expected = nd.restore(sample.image, sample.psf).image
    np.testing.assert_array_equal(tifffile.imread("a_restored.ome.tif"), expected)


def test_flags_are_the_arguments_of_the_library(sample):
    flags = (
        "--psf motion:5,30 --angle 15 --cross-weight 0.5 --camera 0.005,0,0.01 --max-iterations 4"
    )
    assert run(f"restore noisy.tif -o out.tif {flags}") == 0
    expected = nd.restore(
        sample.image,
        nd.psf.motion(5, 30),
        angle=15,
        cross_weight=0.5,
        camera=nd.Camera(0.005, 0, 0.01),
        max_iterations=4,
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.image)


def test_real_psfs_and_a_residual(sample):
    beads = np.pad(sample.psf, 20)
    tifffile.imwrite("beads.tif", beads)
    tifffile.imwrite("stack.tif", np.stack([beads / 2, beads]), photometric="minisblack")
    measured, airy = nd.psf.from_beads(beads), nd.psf.airy(1.2, 520, 65)
    for flag, psf in [
        ("beads:beads.tif", measured),
        ("stack.tif", measured),
        ("airy:1.2,520,65", airy),
    ]:
        assert run(f"restore noisy.tif --psf {flag} --model tv --residual r.tif --overwrite") == 0
        expected = nd.restore(sample.image, psf, model="tv", residual=True)
        np.testing.assert_allclose(tifffile.imread("r.tif"), expected.residual, atol=1e-2)


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_a_colour_photograph_is_restored(sample, suffix):
    iio.imwrite(f"a.{suffix}", (sample.image[..., None] * [200, 150, 90]).astype(np.uint8))
    assert run(f"restore a.{suffix} -o out.tif") == 0
    means = tifffile.imread("out.tif").mean(axis=(1, 2))
    np.testing.assert_allclose(means, iio.imread(f"a.{suffix}").mean(axis=(0, 1)), rtol=0.01)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("restore gone.tif", "gone.tif: no such file"),
        ("restore [red]\x1b[2J.tif", "[red]\\x1b[2J.tif"),
        ("restore . -o a.tif", "need a folder"),
        ("restore . --model wiener", "model must be"),
        ("restore noisy.tif --settings clean.tif", "holds no settings"),
        ("restore noisy.tif --exact", "needs --settings"),
        ("restore noisy.tif --dtype float8", "--dtype"),
        ("restore noisy.tif --psf airy:1.4,520", "no size"),
        ("direction .", "is a directory"),
        ("restore noisy.tif -o noisy.tif --overwrite", "never overwritten"),
        ("restore noisy.tif --psf psf.tif -o psf.tif --overwrite", "never overwritten"),
        ("restore noisy.tif --psf beads:psf.tif -o psf.tif --overwrite", "never overwritten"),
        ("restore noisy.tif --residual noisy.tif --overwrite", "never overwritten"),
        ("restore noisy.tif -o a.tif --residual a.tif", "cannot both"),
        ("restore noisy.tif -o clean.tif", "--overwrite"),
        ("restore noisy.tif -o nowhere/a.tif", "no folder"),
        ("restore noisy.tif -o a.doc", ".tif"),
        ("restore noisy.tif --psf gaussian:x", "--psf must be"),
        ("restore noisy.tif --psf disk:-1", "radius"),
        ("restore noisy.tif --psf gauss:2", "--psf must be"),
        ("restore noisy.tif --fidelity -1", "fidelity"),
        ("restore noisy.tif --fidelity much", "--fidelity"),
        ("restore noisy.tif --camera 1", "--camera"),
        ("restore", "Missing argument"),
        ("degrade clean.tif", "nothing to do"),
        ("direction noisy.tif --method radon", "method"),
    ],
)
def test_bad_input_gets_one_line_and_touches_no_file(capsys, folder, command, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(command) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_the_demo_without_a_display_writes_its_images(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    printed = subprocess.check_output(
        [Path(sys.executable).with_name("napari-dtgv"), "demo"], text=True
    )
    for sample in ("cell", "phantom"):
        states = "restored", "truth", "degraded"
        images = [tifffile.imread(f"demo-output/{sample}_{state}.tif") for state in states]
        assert nd.metrics.isnr(*images) > 3
        assert f"ISNR {nd.metrics.isnr(*images):+.2f} dB" in printed


def test_a_psf_is_estimated_or_found_too_wide(capsys):
    image = nd.degrade(filaments(128), nd.psf.gaussian(1.5), peak=300).image
    tifffile.imwrite("lines.tif", image)
    assert run("restore lines.tif -o auto.tif --psf auto --model tgv") == 0
    np.testing.assert_allclose(nd.load_settings("auto.tif").psf, nd.psf.estimate(image))
    assert run("restore lines.tif -o wide.tif --psf gaussian:2.5 --model tgv") == 0
    assert "Warning: The PSF is too wide" in capsys.readouterr().err
    assert run("degrade lines.tif --psf auto") == 1
    assert "auto is for restoring" in capsys.readouterr().err
