"""What a notebook's user meets: files as arrays, results as arrays and pictures, and xarray."""

import io

import numpy as np
import pytest
import tifffile
import xarray
from PIL import Image

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.reports.sampling import sampling_in_words

QUICK = {"model": "tv", "fidelity": 5, "camera": nd.Camera(1, 0, 0), "corrections": False}
COUNTS = np.random.default_rng(0).poisson(50, (6, 2, 24, 28))


def test_a_file_opens_lazily_with_its_axes_and_names(tmp_path):
    about = {"axes": "ZCYX", "PhysicalSizeZ": 0.3, "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", COUNTS.astype("u2"), metadata=about)
    picture = nd.open_image(str(path))
    assert (picture.axes, picture.channel_names) == ("ZCYX", ("a", "b"))
    assert picture.spacing["Z"] == (0.3, "µm")
    assert not isinstance(picture.data, np.ndarray)
    np.testing.assert_array_equal(picture.data, COUNTS)


def test_a_result_is_an_array_a_sentence_a_picture_and_a_paragraph():
    result = nd.restore(COUNTS, channel_axis=1, **QUICK)
    assert np.asarray(result) is result.image
    assert repr(result) == "Removed noise, in an image of 6 × 2 × 24 × 28."
    assert "data weight of 5" in result.methods
    with Image.open(io.BytesIO(result._repr_png_())) as picture:
        assert picture.height > picture.width  # It has a row for each channel.


def test_the_axes_of_an_xarray_are_taken_by_name():
    named = xarray.DataArray(COUNTS, dims=tuple("tcyx")).transpose(*"tyxc")
    result = nd.restore(named, channel_axis="c", time_axis="t", **QUICK)
    plain = nd.restore(named.values, channel_axis=3, time_axis=0, **QUICK)
    np.testing.assert_array_equal(result, plain)
    with pytest.raises(ValueError, match="must be one of"):
        nd.restore(named, channel_axis="colour")
    for function in (nd.restore, nd.trace_fibres, nd.measure_alignment, nd.estimate_direction):
        with pytest.raises(ValueError, match="last two"):
            function(named.transpose(*"cyxt"))


def test_the_z_of_an_xarray_is_its_depth():
    named = xarray.DataArray(COUNTS, dims=tuple("ztyx"))
    plain = nd.restore(COUNTS.swapaxes(0, 1), dimensions=3, **QUICK).image.swapaxes(0, 1)
    np.testing.assert_allclose(nd.restore(named, dimensions=3, **QUICK), plain, rtol=1e-5)


def test_the_version_is_printed(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["napari-dtgv", nd.__version__]


def test_the_sampling_is_judged_by_nyquists_limit():
    picture = Picture(
        None, spacing=dict.fromkeys("YX", Spacing(65, "nm")), optics=(Optics(1.4, 520),)
    )
    assert "65 nm are fine" in sampling_in_words(nd.Settings(), picture)
    scope = nd.psf.Microscope("widefield", 1.4, 520, (400, 108, 108), 1.515)
    words = sampling_in_words(nd.Settings(microscope=scope), Picture(None))
    assert "needs 92 nm" in words
    assert "needs 277 nm" in words  # 520 / (2 · 1.515 · (1 − cos 67.5°)).
    assert sampling_in_words(nd.Settings(), Picture(None)) == ""
