"""The misfit in the history, against the residual image, and what keeping the steps holds on to."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

import napari_dtgv as nd
from napari_dtgv.models import MODELS
from napari_dtgv.run.engine.finishing import finished

pytestmark = pytest.mark.filterwarnings("ignore::napari_dtgv.RestorationWarning")
PSF = nd.psf.gaussian(1.2)
CAMERA = nd.Camera(2, 100, 0)


def photographed(shape, psf=PSF, seed=0):
    light = 20 + 200 * nd.phantom(shape)
    padded = np.pad(light, [(n // 2, n // 2) for n in psf.shape], "symmetric")
    return 100 + 2 * np.random.default_rng(seed).poisson(signal.convolve(padded, psf, "valid"))


@pytest.mark.parametrize("model", ["auto", *(each for each in MODELS if each != "rl-dtv")])
def test_the_last_misfit_is_the_spread_of_the_residual_in_a_plane(model):
    given = {} if model == "auto" else {"fidelity": 10, "max_iterations": 30}
    result = nd.restore(photographed((64, 72)), PSF, model=model, residual=True, **given)
    *_, before, last = result.history
    assert last.misfit == pytest.approx(result.residual.std(), rel=0.05)
    assert before.misfit == pytest.approx(last.misfit, rel=0.15 if model == "auto" else 0.06)


@pytest.mark.parametrize("model", ["auto", *(name for name in MODELS if MODELS[name].in_3d)])
def test_the_last_misfit_is_the_spread_of_the_residual_in_a_volume(model):
    psf = PSF * np.array([0.25, 0.5, 0.25])[:, None, None]
    given = {} if model == "auto" else {"fidelity": 10, "camera": CAMERA, "max_iterations": 30}
    result = nd.restore(photographed((12, 40, 40), psf), psf, model=model, residual=True, **given)
    *_, before, last = result.history
    assert last.misfit == pytest.approx(result.residual.std(), rel=0.05)
    assert before.misfit == pytest.approx(last.misfit, rel=0.1)


@pytest.mark.parametrize("axes", [{}, {"channel_axis": 0}, {"time_axis": 0}])
def test_the_last_misfit_is_that_of_all_planes_whether_or_not_the_residual_is_kept(axes):
    stack = np.array([photographed((48, 48), seed=n) for n in range(5)], float)
    stack[0] += np.random.default_rng(0).normal(0, 40, (48, 48))
    given = {"model": "tv", "fidelity": 3, "camera": CAMERA, "corrections": False} | axes
    result, without = nd.restore(stack, residual=True, **given), nd.restore(stack, **given)
    assert result.history[-1].misfit == pytest.approx(result.residual.std(), rel=0.05)
    assert without.history[-1].misfit == result.history[-1].misfit


def test_a_result_without_a_camera_has_no_misfit():
    result = nd.restore(photographed((48, 48)), model="tv", noise="gaussian", fidelity=1)
    assert (result.settings.camera is None) == (result.history[-1].misfit is None)


def test_the_solver_has_freed_its_memory_before_the_finish(monkeypatch):
    """The caller holds the step before the last, which must not keep the solver alive."""
    image, held = photographed((200, 200)), []
    settings = nd.restore(image, PSF, model="tgv", fidelity=10, max_iterations=3).settings

    def noting_the_memory(*arguments):
        held.append(tracemalloc.get_traced_memory()[0])
        return finished(*arguments)

    monkeypatch.setattr("napari_dtgv.run.engine.iterating.finished", noting_the_memory)
    tracemalloc.start()
    for _step in nd.iterate(image, settings=settings):
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    _, while_iterating, at_the_finish, _ = held
    assert at_the_finish < 0.6 * while_iterating
