"""A job keeps as many threads busy as it is allowed, and its pixels do not depend on them."""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.finish import wiener
from napari_dtgv.models import data_term, grid, norms, tgv
from napari_dtgv.operators import fourier, smoothing
from napari_dtgv.pipeline.check import check
from napari_dtgv.run import stack
from napari_dtgv.run.tiling.tiles import tile_cost
from napari_dtgv.solvers import threads

PATIENCE = 120  # Each wait ends at once unless the behaviour is broken.
PSF = nd.psf.gaussian(1)


def meeting(function, count, met):
    """Hold the first calls of a function until `count` of them are under way at once."""
    barrier, name = threading.Barrier(count, lambda: met.add(name)), function.__name__

    def held(*arguments, **named):
        if name not in met:
            barrier.wait(PATIENCE)
        return function(*arguments, **named)

    return held


def test_each_step_of_a_large_plane_has_sixteen_pieces_at_once(monkeypatch):
    image, met = nd.degrade(nd.phantom((1024, 1024)), PSF, peak=100).image, defaultdict(set)
    steps = {
        tgv: ["add_adjoint", "_solve"],
        fourier: ["_real", "_complex", "_back"],
        norms: ["_update"],
        data_term: ["_update", "_targets"],
        grid: ["_change", "_cut"],
        wiener: ["_cut", "_filter"],
        ndimage: ["gaussian_filter1d", "uniform_filter1d"],
    }
    for module, names in steps.items():
        for name in names:
            monkeypatch.setattr(module, name, meeting(getattr(module, name), 16, met[module, name]))
    finish = {"shares": [(72, 0.5)], "fidelity": 3, "ripple": 0.1}
    given = nd.Settings(model="tgv", fidelity=3, camera=nd.Camera(0.01), finish=finish)
    nd.restore(image, PSF, settings=given, max_iterations=1, corrections=False, threads=32)
    assert all(met.values())


@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize(("model", "fitting"), [("tv", 3), ("rl-dtv", 7)])
def test_as_many_tiles_of_a_volume_run_at_once_as_the_memory_allows(monkeypatch, model, fitting):
    image = np.random.default_rng(0).poisson(50, (4, 192, 192))
    given = {"model": model, "fidelity": 3, "max_iterations": 2, "tile": 64, "corrections": False}
    request = check(image, psf := nd.psf.gaussian((0.5, 1, 1)), **given).request
    each = tile_cost(request.image, request.channels, 64).bytes
    monkeypatch.setattr(
        "napari_dtgv.run.tiling.workers.free_memory", lambda: 2 * fitting * each + 1
    )
    monkeypatch.setattr("napari_dtgv.run.tiling.workers._BYTES_ON_SINGLE_THREADS", each)
    met, used, screen_parts = set(), set(), stack.screen_parts

    def begun(*arguments):
        used.add(threading.get_ident())
        return screen_parts(*arguments)

    monkeypatch.setattr(stack, "screen_parts", meeting(begun, fitting, met))
    nd.restore(image, psf, threads=32, **given)
    assert (met, len(used)) == ({"begun"}, fitting)


@pytest.mark.usefixtures("in_tiles")
def test_one_thread_starts_no_other_for_a_plane(monkeypatch, sample):
    monkeypatch.setattr(threads, "_pool", None)
    assert nd.restore(np.tile(sample.image, (2, 2)), sample.psf, threads=1).converged


@pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize(
    ("shape", "psf", "choice"),
    [
        ((301, 333), nd.psf.disk(3), {}),
        ((301, 333), None, {"angle": "local"}),
        ((257, 311), PSF, {"model": "stv", "boundary": "periodic", "fidelity": 9}),
        ((200, 330), PSF, {"model": "tv", "tile": 100, "fidelity": 9}),
        ((11, 90, 101), nd.psf.gaussian((0.7, 1, 1)), {}),
        ((11, 90, 101), nd.psf.gaussian((0.7, 1, 1)), {"model": "tgv", "fidelity": 9}),
    ],
    ids=["deblurred", "denoised", "periodic", "tiles", "volume", "volume by ADMM"],
)
def test_the_pixels_depend_neither_on_the_threads_nor_on_other_runs(shape, psf, choice):
    image = nd.degrade(nd.phantom(shape), psf, peak=100).image
    with ThreadPoolExecutor(3) as pool:
        one, *more = pool.map(lambda n: nd.restore(image, psf, threads=n, **choice), (1, 3, 32))
    for result in more:
        assert result.settings == one.settings
        np.testing.assert_array_equal(result.image, one.image)


@pytest.mark.parametrize("shape", [(300, 200), (1, 40_000), (7, 90, 80)])
def test_the_filters_on_many_threads_are_scipys(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    with threads.using(5):
        slopes, means = smoothing.gaussian(image, 2, (0, 1), "wrap"), smoothing.box_mean(image, 9)
    expected = ndimage.gaussian_filter(image, 2, (0, 1), mode="wrap", axes=(-2, -1))
    np.testing.assert_array_equal(slopes, expected)
    np.testing.assert_array_equal(means, ndimage.uniform_filter(image, 9))


def test_the_interpolation_on_many_threads_is_scipys():
    plane, *places = 300 * np.random.default_rng(0).random((3, 300, 200), np.float32)
    with threads.using(5):
        found = smoothing.interpolated(plane, places)
    np.testing.assert_array_equal(found, ndimage.map_coordinates(plane, places, mode="mirror"))


@pytest.mark.parametrize("count", [0, -1, 1.5, "4", True, 10**6])
def test_a_number_of_threads_that_cannot_be_is_refused_at_once(sample, count):
    with pytest.raises(ValueError, match="threads must be a whole number from 1 to"):
        nd.iterate(sample.image, threads=count)


def test_the_flag_reaches_the_run_and_is_no_part_of_a_result(sample, tmp_path, monkeypatch, capsys):
    tifffile.imwrite(source := tmp_path / "a.tif", sample.image)
    allowed, band_count = set(), threads.band_count
    noted = lambda shape: allowed.add(threads.allowed_threads()) or band_count(shape)  # noqa: E731
    monkeypatch.setattr(threads, "band_count", noted)
    command = ["restore", str(source), "-o", str(tmp_path / "b.tif"), "--model", "tv", "--resume"]
    assert not main([*command, "--threads", "7"])
    assert max(allowed) == 7
    assert not main([*command, "--threads", "1"])
    assert "restored already" in capsys.readouterr().out
