"""What we write, as ImageJ and Bio-Formats themselves read it.

Debian has no Bio-Formats, so its half runs only where BIOFORMATS_JAR names bioformats_package.jar.
"""

import os
import re
import shutil
import subprocess
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import tifffile
from formats import write_softworx
from strands import drawn

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.notices import ignore, warnings_sent_to
from napari_dtgv.core.picture import NANOMETRES, Picture, Spacing
from napari_dtgv.files.axes import SECONDS
from napari_dtgv.files.provenance import to_json
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import DTYPES, Target, write_picture

REAL = Path(__file__).parents[3] / "shared/data/files"
JARS = {"ImageJ": "/usr/share/java/ij.jar", "BioFormats": os.environ.get("BIOFORMATS_JAR", "")}
NAMES, COLOURS = ('α-tubulin "1" & <µ>', "ΔF &#181; Å"), ("00FF00", "FF0080")
STEPS = {"T": Spacing(2, "min"), "Z": Spacing(300, "nm")}
STEPS |= dict.fromkeys("YX", Spacing(0.065, "µm"))


def picture(axes, channels=2, **about):
    lengths = {"T": 3, "Z": 4, "C": channels, "S": 3, "Y": 6, "X": 8}
    data = np.random.default_rng(0).integers(0, 120, [lengths[axis] for axis in axes])
    steps = {axis: step for axis, step in STEPS.items() if axis in axes}
    named = {"channel_names": NAMES, "channel_colours": COLOURS} if "C" in axes else {}
    return Picture(data.astype("f4"), axes, **{"spacing": steps} | named | about)


ORDERS = ["".join(each) + "YX" for n in range(4) for each in permutations("TZC", n)]
CASES = {axes: (picture(axes), "float32") for axes in [*ORDERS, "ZYXC", "CZX", "TX", "TZYXS"]}
CASES |= {dtype: (picture("CZYX"), dtype) for dtype in DTYPES}
CASES |= {f"{a} {dtype}": (picture(a), dtype) for a in ("YXS", "ZTYXS") for dtype in DTYPES[1:3]}
CASES |= {
    unit: (picture("ZYX", spacing=dict.fromkeys("ZYX", Spacing(2.5, unit))), "float32")
    for unit in NANOMETRES
    if unit != "pm"
}
CASES["no sizes"] = picture("TZCYX", spacing={}), "float32"
CASES["no z step"] = picture("ZYX", spacing={a: STEPS[a] for a in "YX"}), "float32"
CASES["only a z step"] = picture("ZYX", spacing={"Z": STEPS["Z"]}), "float32"
CASES["oblong pixels"] = picture("YX", spacing={"Y": STEPS["Z"], "X": STEPS["X"]}), "float32"


class Opened(NamedTuple):
    lengths: list
    micrometres: list
    units: list
    seconds: list
    values: list
    colours: list
    names: list


def opened_by(program, paths):
    if not (shutil.which("javac") and Path(JARS[program]).is_file()):
        pytest.skip(f"there is no Java, or no {program}")
    source = Path(__file__).with_name("fiji") / f"OpenIn{program}.java"
    command = ["java", "-Djava.awt.headless=true", "-cp", JARS[program], source, *paths]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.decode().splitlines()
    rows = (line.split("\t") for line in lines)
    return [Opened(*(each.split() for each in row[:6]), row[6:]) for row in rows]


def check(seen, written):
    """Compare what a program saw with the picture that was written."""
    axes = written.axes.replace("S", "C")
    data = np.asarray(written.data)[(None,) * (5 - len(axes))]
    axes = "".join(axis for axis in "TZCYX" if axis not in axes) + axes
    data = data.transpose(list(map(axes.index, "TZCYX")))
    assert tuple(map(int, seen.lengths)) == data.shape[:3]
    np.testing.assert_allclose(np.array(seen.values, float), data[..., 0, 1].ravel(), rtol=1e-6)
    for axis, size, unit in zip(
        "ZYX", seen.micrometres, np.take(seen.units, [0, 1, 1]), strict=True
    ):
        if step := written.spacing.get(axis):
            assert unit == "µm"
            assert float(size) == pytest.approx(step.size * NANOMETRES[step.unit] / 1000, rel=1e-5)
        elif written.length(axis) > 1:
            assert unit == "pixel"
    if step := written.spacing.get("T"):
        assert float(*seen.seconds) == pytest.approx(step.size * SECONDS[step.unit])
    if written.channel_names:
        assert tuple(seen.names) == written.channel_names
    if written.channel_colours[1:]:
        assert tuple(seen.colours) == written.channel_colours


@pytest.mark.parametrize("program", JARS)
def test_every_order_of_axes_and_every_unit_type_and_name_opens_whole(tmp_path, program):
    suffix = ".tif" if program == "ImageJ" else ".ome.tif"
    paths = [tmp_path / f"{number}{suffix}" for number in range(len(CASES))]
    for path, (like, dtype) in zip(paths, CASES.values(), strict=True):
        target = Target(path, like, dtype)
        with warnings_sent_to(ignore), target.opened(lambda: '{"source": "\\u00b5 & <b>.tif"}'):
            target[...] = like.data
    for name, seen in zip(CASES, opened_by(program, paths), strict=True):
        print(name, seen)
        check(seen, CASES[name][0])


@pytest.mark.parametrize("program", JARS)
def test_the_result_of_each_real_file_opens_whole(tmp_path, program):
    if not REAL.exists():
        pytest.skip("the real files are not there")
    sources = [*REAL.glob("*.*"), *REAL.glob("ome_companion/*.ome")]
    suffix = ".tif" if program == "ImageJ" else ".ome.tif"
    paths, written = [tmp_path / f"{number}{suffix}" for number in range(len(sources))], []
    with warnings_sent_to(ignore):
        for source, path in zip(sources, paths, strict=True):
            target = Target(path, like := read_picture(source))
            with target.opened():
                target[...] = np.asarray(like.light, "f4")
            written.append(like)
    for source, seen, like in zip(sources, opened_by(program, paths), written, strict=True):
        print(source, seen[:4])
        check(seen, like)


def test_imagej_measures_a_traced_fibre_along_its_crest(tmp_path):
    if not (shutil.which("javac") and Path(JARS["ImageJ"]).is_file()):
        pytest.skip("there is no Java, or no ImageJ")
    tifffile.imwrite(image := tmp_path / "a.tif", drawn(peaks=[5000], width=3))
    assert main(["trace", str(image), "-o", str(tmp_path / "f.csv"), "--paths", str(tmp_path)]) == 0
    source = Path(__file__).with_name("fiji") / "ProfileRois.java"
    command = ["java", "-Djava.awt.headless=true", "-cp", JARS["ImageJ"], source, image]
    shown = subprocess.check_output([*command, *tmp_path.glob("*.zip")], text=True)
    # Half a pixel aside, a profile would have under 90% of the peak.
    assert list(map(float, shown.split())) == pytest.approx([4900, 4900], rel=0.04)


def test_bio_formats_reads_names_in_any_script(tmp_path):
    like = picture("CYX", channel_names=("核 🔬", "актин"))
    write_picture(tmp_path / "a.ome.tif", like.data, like)
    check(*opened_by("BioFormats", [tmp_path / "a.ome.tif"]), like)


def test_deltavisions_layouts_are_those_of_bio_formats(tmp_path):
    paths = [tmp_path / f"{sequence}.dv" for sequence in range(18)]
    for sequence, path in enumerate(paths[:15]):
        write_softworx(path, 120, kind=100, sequence=sequence, panels=3, times=5, channels=2)
    for sequence, path in enumerate(paths[15:]):
        stages = np.tile(np.repeat([10, 500, 900], [2, 4, 4][sequence]), [4, 2, 2][sequence])
        write_softworx(path, 24, stages, sequence=sequence, times=6, channels=2)
    for path, seen in zip(paths, opened_by("BioFormats", paths), strict=True):
        ours = read_picture(path, series=0)
        check(seen, Picture(ours.data, ours.axes, spacing={a: ours.spacing[a] for a in "ZYX"}))


def test_the_manual_mends_a_result_of_an_earlier_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, path = Path("old.tif"), Path("cell_restored.ome.tif")
    like = picture("TZCYX", channel_names=("α", "β"))
    write_picture(old, like.data, like, to_json(nd.Settings(model="tv", fidelity=3)))
    shutil.copyfile(old, path)
    tifffile.tiffcomment(path, tifffile.tiffcomment(old).encode("ascii", "xmlcharrefreplace"))
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text("utf-8")
    exec(re.search(r"```py\n(.*?)```", manual, re.S)[1], {})
    assert "&#" not in tifffile.tiffcomment(path)
    assert nd.load_settings(path) == nd.load_settings(old)
    check(*opened_by("BioFormats", [path]), read_picture(old))


@pytest.mark.parametrize("axes", ORDERS)
def test_readers_of_ome_get_the_axes_in_the_order_of_the_source(tmp_path, axes):
    target = Target(tmp_path / "a.tif", like := picture(axes))
    with target.opened():
        target[...] = like.data
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), like.data)
    assert "&#" not in tifffile.tiffcomment(tmp_path / "a.tif")
    again = read_picture(tmp_path / "a.tif")
    assert (again.axes, again.channel_names) == (axes, like.channel_names)


def test_signed_bytes_get_a_warning_since_imagej_has_none(tmp_path):
    target = Target(tmp_path / "a.tif", picture("YX"), "int8")
    with pytest.warns(nd.RestorationWarning, match="256 too high"), target.opened():
        target[...] = picture("YX").data
