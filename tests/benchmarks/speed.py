"""Speed, memory and scaling of the engine: `python3 dev.py benchmark speed [PART]`."""

import sys
import tracemalloc
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
from benchmarks.units import Figure, Verdicts, fft_unit, in_units, seconds
from reference import DATA, PROBLEMS

import napari_dtgv as nd
from napari_dtgv.core.progress import completed
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose, run


def reference(verdict):
    if not DATA.exists():
        print("The reference problems are skipped: ../shared/data is absent.")
    for problem in PROBLEMS if DATA.exists() else ():
        image, psf, truth = problem.make()
        result = problem.restore(image, psf)
        ratio = nd.metrics.rmse(result.image, truth) / problem.authors_rmse
        units = in_units(partial(problem.restore, image, psf), rounds=15)
        limit = 45 if problem.model == "dtgv" else 100
        verdict(
            f"{problem!s:26} RMSE {ratio:.3f} × the authors' (≤ 1.025), {result.iterations} "
            f"iterations, {units:.0f} FFT units (≤ {limit})",
            ratio <= 1.025 and units <= limit,
        )


def default_call(side):
    sample = nd.degrade(nd.phantom((side, side)), nd.psf.gaussian(2), peak=200)
    return partial(nd.restore, sample.image, sample.psf)


def scaling(verdict):
    small, large = default_call(632), default_call(2000)
    small()
    tracemalloc.start()  # It sees NumPy's and numba's arrays alike.
    large()
    peak = tracemalloc.get_traced_memory()[1] / 2000**2
    tracemalloc.stop()
    verdict(f"2000 × 2000, all automatic: {peak:.0f} bytes a pixel (≤ 160)", peak <= 160)

    settings = small().settings
    for name, arguments in [("all automatic", {}), ("settings given", {"settings": settings})]:
        rounds = [
            [seconds(partial(call, **arguments)) for call in (small, large)] for _ in range(5)
        ]
        ratio = Figure([long / short for short, long in rounds])
        verdict(f"632² to 2000², {name}: {ratio:.1f} × (≤ 18)", ratio <= 18)


def misfit(verdict):
    """What the history of the misfit adds to a run, which keeps none where it knows no camera."""

    def last_misfit(call, plan):
        return deque(run(call, plan), maxlen=1)[0].step().history[-1].misfit

    scope = nd.psf.confocal(1.4, 520, (250, 90, 90), 1.515)
    cases = {
        "A plane of 512²": nd.degrade(nd.phantom(), nd.psf.gaussian(2), peak=200),
        "A volume of 24 × 128²": nd.degrade(nd.phantom((24, 128, 128)), scope, peak=100),
    }
    for name, sample in cases.items():
        call = check(sample.image, settings=nd.restore(sample.image, sample.psf).settings)
        plan = completed(choose(call))
        blind = replace(plan, channels=(replace(plan.channels[0], knows_camera=False),))
        kept, not_kept = (partial(last_misfit, call, each) for each in (plan, blind))
        assert (kept() is None, not_kept() is None) == (False, True)
        rounds = [seconds(kept) / seconds(not_kept) for _ in range(21)]
        cost, (low, high) = np.median(rounds) - 1, np.quantile(rounds, [0.25, 0.75]) - 1
        text = f"{name}, without its search: the misfit adds {cost:.1%} (≤ 3%)"
        verdict(f"{text}, with quartiles of {low:.1%} and {high:.1%}", cost <= 0.03)


if __name__ == "__main__":
    verdicts = Verdicts()
    print(f"One FFT unit at 512²: {1000 * fft_unit():.2f} ms")
    for part in (reference, scaling, misfit):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(verdicts)
    sys.exit(not verdicts.all_held)
