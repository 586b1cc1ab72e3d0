"""The forecast of the wait, on a clock that the tests turn themselves."""

import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.core.progress import Progress, completed, time_left
from napari_dtgv.pipeline import wait
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose

VOLUME = np.random.default_rng(0).poisson(30 * nd.phantom((8, 40, 40)) + 5)
PSF = nd.psf.gaussian((1, 1, 1))


@pytest.mark.parametrize("first", [0, 0.5], ids=["fresh", "resumed"])
@pytest.mark.parametrize("slowness", [0.6, 1, 3])
def test_the_runs_own_pace_corrects_a_wrong_first_forecast(monkeypatch, first, slowness):
    call, now, told = check(VOLUME, PSF), [0.0], []
    plan = completed(choose(call))
    monkeypatch.setattr(wait.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(wait, "_seconds_per_pixel", lambda: 1e-5)

    def run():
        yield Progress("", of_run=first)
        whole = slowness * told[0].seconds_left
        for share in np.linspace(first, 1, 51)[1:]:
            now[0] += whole / 50
            yield Progress("", of_run=share)

    list(wait.Wait(call, told.append).running(plan, run()))
    true = now[0] * np.linspace(1, 0, 51)
    np.testing.assert_allclose([each.seconds_left for each in told][10:50], true[10:50], rtol=0.25)
    assert told[-1].share == 1


@pytest.mark.parametrize("image", [VOLUME, np.stack([VOLUME] * 2)], ids=["whole", "in pieces"])
def test_the_library_tells_the_share_and_the_time_left_from_the_search_on(image):
    told = []
    result = nd.restore(image, PSF, progress=told.append)
    shares = [each.share for each in told]
    assert shares == sorted(shares)
    assert told[0].seconds_left > 0 == told[-1].seconds_left
    assert any("Checking the PSF" in each.words for each in told)
    np.testing.assert_array_equal(result.image, nd.restore(image, PSF).image)


def test_a_file_job_tells_them_too(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME[0].astype("u2"))
    told = []
    nd.restore_file(tmp_path / "a.tif", tmp_path / "b.tif", progress=told.append)
    assert told[0].share < told[-1].share == 1
    with pytest.raises(ValueError, match="must be a function"):
        nd.restore(VOLUME, progress=True)


def test_the_time_left_is_said_in_a_fitting_unit():
    assert list(map(time_left, (-2, 42.4, 600, 9000))) == [
        "1 s left", "42 s left", "10 min left", "2.5 h left",
    ]  # fmt: skip
