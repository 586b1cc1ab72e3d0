"""One file and one line of `MODELS` add a method. The viewer's tests run the same one."""

import numpy as np
import plain_richardson_lucy
import pytest
import tifffile
from skimage import restoration

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.models import MODELS
from napari_dtgv.reports.methods import methods


@pytest.fixture(autouse=True)
def _added(monkeypatch):
    monkeypatch.setitem(MODELS, "rl", plain_richardson_lucy.MODEL)


def test_it_runs_whole_and_agrees_with_scikit_image(sample):
    told = []
    result = nd.restore(sample.image, sample.psf, model="rl", residual=True, progress=told.append)
    expected = restoration.richardson_lucy(sample.image, sample.psf, 10, clip=False)
    inner = np.s_[40:-40, 40:-40]  # The two treat the borders differently.
    np.testing.assert_allclose(result.image[inner], expected[inner], atol=2e-3)
    assert (result.iterations, result.converged, told[-1].share > 0.5) == (10, True, True)
    assert "Richardson–Lucy iterations [1, 2]" in methods(result.settings, "", "")
    again = nd.restore(sample.image, settings=result.settings)
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("shape", [(150, 170), (3, 150, 70)])
def test_its_tiles_give_what_the_whole_gives(shape, boundary):
    psf = nd.psf.gaussian((0.7, 1, 1)[-len(shape) :])
    image = nd.degrade(nd.phantom(shape) + 0.1, psf, peak=200).image
    given = {"model": "rl", "boundary": boundary, "corrections": False}
    steps = list(nd.iterate(image, psf, tile=64, **given))
    whole = nd.restore(image, psf, **given).image
    assert len(steps) >= 6
    assert np.abs(steps[-1].image - whole).max() < 0.01 * whole.std()


def test_the_command_line_runs_it_and_auto_never_does(sample, tmp_path, capsys):
    tifffile.imwrite(source := tmp_path / "a.tif", sample.image)
    assert not main(["restore", str(source), "-o", str(tmp_path / "b.tif"), "--model", "rl"])
    assert "Ended after 10 iterations" in capsys.readouterr().out
    assert nd.restore(sample.image[:48, :48]).settings.model != "rl"
