"""The command line on what microscopes write."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile
from formats import planes, write_lif, write_ome_set
from reference import DATA, real_file
from scipy import special
from skimage.restoration import richardson_lucy

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.read import Source, read_picture
from napari_dtgv.files.write import write_picture

QUICK = "--model tv --fidelity 50 --max-iterations 3"
PIXELS = dict.fromkeys("YX", Spacing(0.08, "µm"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(command):
    return main(command.split())


def write(name, data, axes, **about):
    write_picture(Path(name), data, Picture(data, axes, **about))


def test_a_batch_gives_each_image_one_result_and_names_what_it_leaves_out(capsys):
    data = planes(7)
    write_lif(Path("in/a.lif"), [("x", "YX", data[0]), ("y", "YX", data[1])])
    tifffile.imwrite("in/a_series1.tif", data[2])
    wells = [{f"w{w}t{t}.ome.tif": data[3 + 2 * w + t] for t in range(2)} for w in range(2)]
    write_ome_set(Path("in"), wells, "all.ome")
    Path("in/notes.txt").touch()
    Path("in/b.oib").touch()
    Path("in/more").mkdir()
    assert run(f"restore in -o out {QUICK}") == 0
    means = {p.name[:-17]: round(tifffile.imread(p).mean(), -2) for p in Path("out").glob("*.tif")}
    assert means == {"a": 200, "a_series1_2": 400, "a_series1": 600, "w0t0": 900, "w1t0": 1300}
    left_out = {
        line.split()[2][3:-1] for line in capsys.readouterr().out.splitlines() if "Left" in line
    }
    assert left_out == {"notes.txt", "b.oib", "more", "all.ome", "w0t1.ome.tif", "w1t1.ome.tif"}
    assert run(f"restore in -o out {QUICK} --resume") == 0


def test_a_batch_reads_each_source_once(monkeypatch):
    for number, plane in enumerate(planes(3)):
        tifffile.imwrite(f"in/{number}.tif", plane)
    write_ome_set(Path("in"), [{f"t{t}.ome.tif": plane for t, plane in enumerate(planes(4))}])
    opened, original = Counter(), tifffile.TiffFile.__init__

    def counted(self, path, **options):
        opened[Path(path).name] += 1
        original(self, path, **options)

    monkeypatch.setattr(tifffile.TiffFile, "__init__", counted)
    assert run(f"restore in -o out {QUICK}") == 0
    del opened["t0.ome.tif"]  # Its XML is read before its pixels.
    assert {opened[path.name] for path in Path("in").iterdir() if path.name in opened} == {1}


def test_one_output_takes_one_series(capsys):
    write_lif(Path("a.lif"), [("x", "MYX", planes(2))])
    assert run(f"restore a.lif {QUICK}") == 0
    assert "2 separate images" in capsys.readouterr().err
    assert run(f"restore a.lif --series 1 {QUICK}") == 0
    assert not capsys.readouterr().err
    means = [tifffile.imread(f"a{name}_restored.ome.tif").mean() for name in ("", "_series1")]
    assert means == pytest.approx([200, 400], rel=0.01)


@pytest.mark.parametrize("source", ["in", "in/p10.tif in/p8.tif in/p9.tif"])
def test_planes_are_one_stack_when_that_is_asked_for(source):
    for number, plane in enumerate(planes(3), 8):
        write(f"in/p{number}.tif", plane, "YX", spacing=PIXELS)
    assert run(f"restore {source} --stack t -o out.tif {QUICK}") == 0
    result = read_picture(Path("out.tif"))
    assert (result.axes, result.spacing) == ("TYX", PIXELS)
    assert result.data.mean(axis=(1, 2)) == pytest.approx([200, 400, 600], rel=0.01)


def test_each_channel_gets_the_psf_of_its_own_optics():
    optics = (
        Optics(1.2, 610, 560),
        Optics(1.2, 520, 488, modality="TIRF"),
        Optics(1.2, 520, 920, modality="multiphoton"),
    )
    write("a.tif", planes(3, rows=48, columns=48), "CYX", spacing=PIXELS, optics=optics)
    assert run(f"restore a.tif -o b.tif --psf optics {QUICK}") == 0
    *linear, two_photon = (np.array(each.psf) for each in nd.load_settings("b.tif").channels)
    for psf, light in zip(linear, (610, 520), strict=True):
        np.testing.assert_allclose(psf, nd.psf.airy(1.2, light, 80), atol=1e-5)
    side = len(two_photon)
    along = (np.arange(4 * side) - (4 * side - 1) / 2) * 80 / 4
    radius = 2 * np.pi * 1.2 / 920 * np.hypot(*np.meshgrid(along, along))
    squared = ((special.j1(radius) / radius) ** 4).reshape(side, 4, side, 4).sum(axis=(1, 3))
    np.testing.assert_allclose(two_photon, squared / squared.sum(), atol=0.1 * two_photon.max())
    named = json.loads(read_picture(Path("b.tif")).provenance)["optics"]
    assert [(each["na"], each["emission_nm"]) for each in named] == [
        (1.2, 610),
        (1.2, 520),
        (1.2, 520),
    ]


@pytest.mark.parametrize(
    ("second", "spacing", "asked"),
    [
        (Optics(1.2), PIXELS, "no emission wavelength for channel 2 (actin)"),
        (Optics(1.2, 500), {}, "no pixel size for channel 1 (GFP)"),
    ],
)
def test_what_the_optics_lack_is_asked_for_by_name(capsys, second, spacing, asked):
    about = {"optics": (Optics(1.2, 520), second), "channel_names": ("GFP", "actin")}
    write("a.tif", planes(2, rows=48, columns=48), "CYX", spacing=spacing, **about)
    assert run("restore a.tif --psf optics") == 1
    assert asked in capsys.readouterr().err
    assert run(f"restore a.tif --psf optics --psf none {QUICK}") == (not spacing)
    tifffile.imwrite("plain.tif", planes())
    with pytest.raises(
        ValueError, match=r"no numerical aperture \(NA\) and no emission wavelength"
    ):
        nd.restore_file("plain.tif", "b.tif", "optics")


def test_a_real_nd2_needs_nothing_typed():
    assert run(f"restore {real_file('nikon_tzc.nd2')} -o out.ome.tif --psf optics") == 0
    named = json.loads(read_picture(Path("out.ome.tif")).provenance)["optics"]
    assert [(each["na"], each["excitation_nm"]) for each in named] == [(0.95, 488), (0.95, 561)]
    source, result = (
        read_picture(p).data for p in (real_file("nikon_tzc.nd2"), Path("out.ome.tif"))
    )
    for channel, own in enumerate(nd.load_settings("out.ome.tif").channels):
        volumes = np.asarray(source[:, :, channel], float)
        peers = [richardson_lucy(each, own.psf.values, 30, clip=False) for each in volumes]
        assert np.ptp(result[:, :, channel]) < np.ptp(peers)  # Its grain is not blown up.


@pytest.mark.skipif(not DATA.exists(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    "name", ["zeiss_two_scenes.czi", "leica_xz.lif", "zeiss_16bit.lsm", "scanimage_time.tif"]
)
def test_a_real_result_has_all_that_its_source_has(name):
    assert run(f"restore {real_file(name)} -o out {QUICK}") == 0
    source = Source(real_file(name))
    for series, path in zip(range(len(source)), sorted(Path("out").glob("*.tif")), strict=True):
        before, after = source.picture(series), read_picture(path)
        assert {a: after.length(a) for a in after.axes} == {
            a: before.length(a) for a in before.axes
        }
        for field in ("spacing", "channel_names", "channel_colours"):
            assert getattr(after, field) == getattr(before, field)
        assert after.data.mean() == pytest.approx(np.asarray(before.data).mean(), rel=0.02)


def test_the_angle_in_the_specimen_is_given_beside_that_on_unequal_pixels(capsys):
    image = nd.degrade(nd.phantom((192, 192), angle=45), peak=200).image[::2]
    write("a.tif", image, "YX", spacing={"Y": Spacing(0.2, "µm"), "X": Spacing(100, "nm")})
    assert run("direction a.tif --json") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["angle"], found["angle_in_specimen"]) == pytest.approx((26.6, 45), abs=1)
    assert run("restore a.tif --model dtgv --angle 26.6 --fidelity 5") == 0
    assert "26.6° on their grid is 45.0° in the specimen" in capsys.readouterr().out


@pytest.mark.parametrize("scaled", [None, np.max, np.sum])
def test_a_computed_stack_of_a_psf_gives_its_plane_of_focus(sample, scaled):
    squares = np.sum((np.indices((25, 25)) - 12) ** 2, axis=0)
    stack = [np.exp(-squares / (2 * v)) / v for v in 4 + (np.arange(9) - 3) ** 2]
    stack = [each / scaled(each) if scaled else each for each in stack]
    tifffile.imwrite("psf.tif", stack)
    tifffile.imwrite("a.tif", sample.image)
    assert run(f"restore a.tif -o b.tif --psf psf.tif {QUICK}") == 0
    np.testing.assert_allclose(nd.load_settings("b.tif").psf, stack[3] / stack[3].sum())


@pytest.mark.parametrize("psf", [np.zeros((9, 9)), np.ones((99, 99)), planes(5)])
def test_an_error_about_a_psf_names_its_file(capsys, psf):
    tifffile.imwrite("a.tif", planes())
    tifffile.imwrite("kernel.tif", psf)
    assert run("restore a.tif --psf kernel.tif") == 1
    assert "kernel.tif cannot be the PSF" in capsys.readouterr().err
