"""Speed, memory and scaling of the engine: `python3 dev.py benchmark speed`."""

import sys
import tracemalloc
from functools import partial

from benchmarks.units import Figure, Verdicts, fft_unit, in_units, seconds
from reference import DATA, PROBLEMS

import napari_dtgv as nd


def reference_problems(verdict):
    for problem in PROBLEMS:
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


def memory_and_scaling(verdict):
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


if __name__ == "__main__":
    verdicts = Verdicts()
    print(f"One FFT unit at 512²: {1000 * fft_unit():.2f} ms")
    if DATA.exists():
        reference_problems(verdicts)
    else:
        print("The reference problems are skipped: ../shared/data is absent.")
    memory_and_scaling(verdicts)
    sys.exit(not verdicts.all_held)
