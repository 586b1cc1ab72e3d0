"""The three steps of a call: check, choose and run."""

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_dtgv as nd
from napari_dtgv.core.progress import completed
from napari_dtgv.finish import Finish
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import StepReady, choose, run

VOLUME = nd.degrade(nd.phantom((6, 40, 40)), nd.psf.gaussian((0.8, 1, 1)), peak=200)


def test_checking_reads_no_pixel():
    def unreadable(block):
        raise AssertionError("A pixel was read.")

    image = dask.array.ones((8, 64, 64)).map_blocks(unreadable, meta=np.empty((0, 0, 0)))
    for psf in ("auto", VOLUME.psf):
        assert check(image, psf, truth=image, residual=True).request.image.shape == image.shape


@pytest.fixture
def iterations(monkeypatch):
    """A list that gets an entry for each iteration of the solver, on any thread."""
    seen = []

    def counting(iterates):
        def counted(method, problem):
            for iterate in iterates(method, problem):
                seen.append(problem.model)
                yield iterate

        return counted

    for kind in {type(model.method) for model in MODELS.values()}:
        monkeypatch.setattr(kind, "iterates", counting(kind.iterates))
    return seen


def longest_gap(work, iterations):
    """Return the work's result, and the most iterations that passed between two of its yields."""
    counts = [len(iterations)]
    result = completed(work, lambda _: counts.append(len(iterations)))
    return result, np.diff([*counts, len(iterations)]).max()


@pytest.mark.parametrize("case", ["estimated PSF", "background", "local directions"])
def test_choosing_and_running_can_be_stopped_after_every_iteration(case, sample, iterations):
    call = {
        "estimated PSF": lambda: check(sample.image, "auto", model="tv", fidelity=5),
        "background": lambda: check(VOLUME.image, VOLUME.psf, model="tv", fidelity=5),
        "local directions": lambda: check(sample.image, model="dtgv", angle="local"),
    }[case]()
    plan, gap = longest_gap(choose(call), iterations)
    assert len(iterations) >= 12
    assert gap <= 2  # A trial of the search has two runs side by side.
    assert longest_gap(run(call, plan), iterations)[1] == 1


@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize("time_axis", [None, 0])
def test_the_trial_run_of_the_tiles_can_be_stopped(sample, iterations, time_axis):
    image = np.stack([sample.image] * 2)
    call = check(image, model="tv", fidelity=5, tile=100, time_axis=time_axis)
    running = run(call, completed(choose(call)))
    while not iterations:
        assert not isinstance(next(running), StepReady)
    running.close()
    assert len(iterations) == 1


def test_a_run_expects_more_work_than_it_has_done_until_its_last_step(sample):
    call = check(sample.image, sample.psf, model="tgv", fidelity=5)
    *earlier, last = run(call, completed(choose(call)))
    assert all(each.done < each.expected for each in earlier)
    assert last.done == last.expected == last.step().iterations
    assert earlier[len(earlier) // 2].expected == pytest.approx(last.done, rel=0.6)


FINISHES = st.builds(
    Finish,
    shares=st.sampled_from([(), ((12, 0.5),), ((9, 0.2), (24, 0.7))]),
    fidelity=st.just(4),
    two_passes=st.booleans(),
    ripple=st.sampled_from([0, 0.1]),
    blur=st.sampled_from([0, 1.5]),
    extrapolate=st.booleans(),
)


@given(
    model=st.sampled_from([name for name in MODELS if name != "rl-dtv"]),  # That needs a volume.
    finish=st.none() | FINISHES,
    noise=st.sampled_from(["auto", "poisson", "gaussian"]),
    boundary=st.sampled_from(["open", "periodic"]),
    strength=st.sampled_from([1, 0.5]),
)
def test_a_plan_and_its_settings_give_each_other_back(sample, model, finish, **arguments):
    first = check(
        sample.image, settings=nd.Settings(model=model, finish=finish), fidelity=3, **arguments
    )
    plan = completed(choose(first))
    settings = first.settings_of(plan)
    assert settings.finish == finish
    assert completed(choose(check(sample.image, settings=settings))).channels == plan.channels
