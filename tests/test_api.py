import inspect
import json
import pickle

import numpy as np
import pytest

import napari_dtgv as nd
from napari_dtgv.models import grid
from napari_dtgv.optics.psf import Psf


def test_the_docstring_of_restore_has_every_argument():
    assert all(
        f"{name}: " in nd.restore.__doc__ for name in inspect.signature(nd.restore).parameters
    )


def test_an_image_is_made_only_when_it_is_asked_for(sample, monkeypatch):
    made, image = [], grid.Grid.image
    monkeypatch.setattr(grid.Grid, "image", lambda *own: made.append(1) or image(*own))
    result = nd.restore(sample.image, model="tv", fidelity=5)
    assert len(made) == 1 < result.iterations
    steps = list(nd.iterate(sample.image, settings=result.settings))
    assert len({each.image.tobytes() for each in steps}) == result.iterations


def test_the_psf_of_settings_reads_as_its_rows():
    rows = ((0.0, 1.0, 0.0), (1.0, 4.0, 1.0))
    settings = nd.Settings(psf=rows)
    assert (settings.psf, len(settings.psf), settings.psf[1][1]) == (rows, 2, 4)
    assert json.loads(settings.model_dump_json())["psf"] == list(map(list, rows))
    assert {
        settings,
        pickle.loads(pickle.dumps(settings)),
        nd.Settings(**settings.model_dump()),
    } == {settings}
    assert settings.replace(strength=2).psf is settings.psf
    with pytest.raises(ValueError, match="read-only"):
        settings.psf[0][0] = 1


def test_a_large_psf_is_stored_compressed_and_exactly(tmp_path):
    settings = nd.Settings(psf=nd.psf.airy(1.4, 520, 10))
    nd.save_settings(settings, tmp_path / "a.json")
    assert (tmp_path / "a.json").stat().st_size < 8 * np.size(settings.psf)
    assert nd.load_settings(tmp_path / "a.json") == settings


def test_a_psf_has_a_reach_along_each_axis():
    assert Psf(nd.psf.motion(21, 0)).reach == (0, 10)
