"""Warnings as data: in the result, in its file, and in each front end's words."""

import json
import pickle

import numpy as np
import pytest
import tifffile
from platforms import MARKUP

import napari_dtgv as nd
from napari_dtgv.cli import main, wording
from napari_dtgv.core.notices import Remedy
from napari_dtgv.files.provenance import from_json, warnings_of
from napari_dtgv.files.read import Source
from napari_dtgv.viewer import wording as viewer_wording

pytestmark = pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")

QUICK = {"model": "tv", "fidelity": 3}


def counts(*shape):
    return np.random.default_rng(0).poisson(50, shape).astype(np.float32)


@pytest.mark.parametrize("shape", [(2, 32, 32), (2, 3, 32, 32)], ids=["plane", "stack"])
def test_a_result_holds_each_warning_with_its_kind_and_its_channel(shape):
    image = counts(*shape)
    image[1, ..., 4, 4] = np.nan
    with pytest.warns(nd.RestorationWarning) as heard:
        result = nd.restore(image, [[[1]], None], channel_axis=0, **QUICK)
    found = [(each.kind, each.channel) for each in result.warnings]
    assert found == [("psf_too_narrow", 0), ("missing_pixels", 1)]
    assert result.warnings == tuple(str(each.message) for each in heard)
    assert result.warnings[0].remedy in result.warnings[0]
    assert result.warnings[1].endswith("(Channel 2)")
    again = pickle.loads(pickle.dumps(result)).warnings
    assert list(map(vars, again)) == list(map(vars, result.warnings))


def test_a_sound_image_gives_no_warning(sample):
    assert nd.restore(sample.image, sample.psf).warnings == ()


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_a_file_keeps_the_warnings_that_came_before_and_after_its_first_tile(tmp_path, suffix):
    image, output = counts(3, 32, 32), tmp_path / f"b{suffix}"
    image[2, 4, 4] = np.nan
    tifffile.imwrite(tmp_path / "a.tif", image, photometric="minisblack")
    settings = nd.restore_file(tmp_path / "a.tif", output, [[1]], dtype="uint8", **QUICK)
    picture = Source(output).picture()
    kinds = [each.kind for each in warnings_of(picture.provenance)]
    assert kinds == ["psf_too_narrow", "missing_pixels", "clipped"]
    assert nd.load_settings(output) == settings
    assert abs(np.mean(picture.data) - 50) < 1


def test_a_result_that_is_kept_by_resume_repeats_its_warnings(tmp_path, capsys):
    image = counts(32, 32)
    image[4, 4] = np.nan
    tifffile.imwrite(source := tmp_path / f"{MARKUP}.tif", image)
    command = ["restore", str(source), "-o", str(tmp_path / "b.tif"), "--resume"]
    for expected in ("The result is", "restored already"):
        assert main([*command, "--model", "tv", "--fidelity", "3"]) == 0
        out, err = capsys.readouterr()
        assert expected in out
        assert err.count("count as missing") == 1


@pytest.mark.parametrize("stored", [{}, ["text"], [{"kind": "a"}], [{"kind": "a", "finding": 1}]])
def test_damaged_warnings_are_refused(stored):
    document = {"format": "napari-dtgv", "format_version": 3, "settings": {}, "warnings": stored}
    with pytest.raises(ValueError, match='"warnings" must be'):
        from_json(json.dumps(document))


def test_each_front_end_words_every_remedy_that_names_an_argument():
    assert wording.REMEDIES.keys() == viewer_wording.REMEDIES.keys() == set(Remedy)
    assert not any("--" in text for text in [*Remedy, *viewer_wording.REMEDIES.values()])


def test_one_error_names_the_argument_in_the_library_and_the_flag_in_the_terminal(tmp_path, capsys):
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", counts(16, 16))
    with pytest.raises(ValueError, match="overwrite=True"):
        nd.restore_file(tmp_path / "a.tif", tmp_path / "b.tif")
    assert main(["restore", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif")]) == 1
    assert "pass --overwrite" in capsys.readouterr().err
