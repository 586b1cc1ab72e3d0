"""Settings that a release stored give the pixels that it gave. `record.py` made the files."""

from pathlib import Path

import numpy as np
import pytest
from released.record import enlarged, sampled

import napari_dtgv as nd

STORED = sorted(Path(__file__).parent.glob("format_*/*.json"))


def test_every_model_was_recorded():
    assert len({nd.load_settings(path).model for path in STORED} - {"auto"}) == 10


def test_every_stage_of_the_finish_and_a_camera_spectrum_were_recorded():
    stored = [each for each in map(nd.load_settings, STORED) if each.finish]
    for stage in ("shares", "two_passes", "ripple", "extrapolate", "blur"):
        assert any(getattr(each.finish, stage) for each in stored), stage
    assert any(each.camera.spectrum for each in stored)


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_settings_give_the_same_image(path):
    image, name = path.stem.split(".")
    with np.load(path.parent / "images.npz") as images:
        observed = enlarged(image, images[image])
    with np.load(path.parent / "results.npz") as results:
        expected = results[name].astype(float)
    settings = nd.load_settings(path)
    result = nd.restore(observed, settings=settings, channel_axis=0 if settings.channels else None)
    found = sampled(image, result.image)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    assert np.sqrt(np.nanmean((found - expected) ** 2)) < 0.01 * np.nanstd(expected)
