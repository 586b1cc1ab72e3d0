"""Restoration with nothing set but the PSF: `python3 dev.py benchmark automatic [PART]`."""

import sys
import time
from functools import partial

import numpy as np
from benchmarks.units import Figure, Verdicts, in_units, seconds
from reference import (
    DATA,
    DEBLURRING,
    PROBLEMS,
    W2S,
    best_gaussian_filter,
    best_psnr,
    blurred_with_real_borders,
    pair_score,
    real_pair,
)
from skimage import restoration

import napari_dtgv as nd
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose
from napari_dtgv.reports import report


def denoising(verdict):
    scores = []
    for name, peer in W2S.items():
        raw, truth = real_pair(name)
        result = nd.restore(raw)
        scores.append(pair_score(result.image, truth))
        drift = result.image.mean() / raw.mean() - 1
        verdict(
            f"{name}: {scores[-1]:.2f} dB (VST+BM3D {peer}), mean {drift:+.2%}. "
            f"{report.summary(result.settings)}",
            scores[-1] >= peer - 0.5 and abs(drift) <= 0.01,
        )
    verdict(f"Mean: {np.mean(scores):.2f} dB (≥ 35.9)", np.mean(scores) >= 35.9)
    raw, truth = real_pair("fmd_actin")
    ours, peer = pair_score(nd.restore(raw).image, truth), best_gaussian_filter(raw, truth)
    verdict(f"fmd_actin: {ours:.2f} dB (the best Gaussian filter {peer:.2f})", ours >= peer)


def deblurring(verdict):
    gains = []
    for name, peer in DEBLURRING.items():
        image, psf, truth = blurred_with_real_borders(name)
        result = nd.restore(image, psf)
        gains.append(nd.metrics.psnr(result.image, truth, 170) - peer)
        verdict(
            f"{name}: {peer + gains[-1]:.2f} dB (scikit-image {peer}). "
            f"{report.summary(result.settings)}",
            gains[-1] >= -0.2,
        )
    verdict(f"Mean gain: {np.mean(gains):.2f} dB (≥ 0.8)", np.mean(gains) >= 0.8)


def weights(verdict):
    """What the automatic weight loses against the best one, all else being equal."""

    def loss(image, psf, truth, **arguments):
        result = nd.restore(image, psf, **arguments)
        best, _ = best_psnr(image, None, truth, settings=result.settings)
        return best - nd.metrics.psnr(result.image, truth)

    cases = list(map(blurred_with_real_borders, DEBLURRING))
    groups = {
        f"The five cases, {model}": [partial(loss, *case, model=model) for case in cases]
        for model in ("auto", "tgv", "dtgv")
    }
    groups["The eight reference problems"] = [
        partial(loss, *problem.make(), model=problem.model, boundary="periodic")
        for problem in PROBLEMS
    ]
    for name, calls in groups.items():
        losses = [call() for call in calls]
        text = f"{name}: {np.mean(losses):.2f} dB on average (≤ 0.2), at most {max(losses):.2f}"
        verdict(text, np.mean(losses) <= 0.2)


def speed(verdict):
    """Of the peers, and of the search on a large image. `against` times the run itself."""
    made = nd.degrade(nd.phantom(), nd.psf.gaussian(2), peak=200)
    raw = real_pair("w2s_118_2")[0] if DATA.exists() else nd.degrade(made.truth, peak=20).image
    camera = nd.restore(raw, max_iterations=1).settings.camera
    stabilised = 2 * np.sqrt(np.maximum((raw + camera.shift) / camera.gain + 3 / 8, 0))
    peers = {
        "scikit-image's TV, its weight given": partial(
            restoration.denoise_tv_chambolle, stabilised, 2
        ),
        "scikit-image's Richardson–Lucy, 30 iterations": partial(
            restoration.richardson_lucy, made.image, made.psf, 30, clip=False
        ),
    }
    for name, call in peers.items():
        print(f"{name}: {in_units(call):.0f} FFT units")

    def choosing(times):
        """The seconds until the first candidate is scored, with the measuring, and from then on."""
        image, start = np.tile(raw, (times, times)), time.perf_counter()
        search = choose(check(image))
        next(each for each in search if getattr(each, "candidates", None))
        return time.perf_counter() - start, seconds(lambda: list(search))

    before, after = map(
        Figure, np.transpose([np.divide(choosing(8), choosing(1)) for _ in range(5)])
    )
    print(f"Measuring at 4096² takes {before:.1f} × that at 512²")
    verdict(f"The search at 4096² takes {after:.2f} × that at 512² (≤ 2)", after <= 2)


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (denoising, deblurring, weights, speed):
        if sys.argv[1:] and part.__name__ not in sys.argv:
            continue
        if DATA.exists() or part is speed:
            part(verdicts)
        else:
            print(f"{part.__name__} is skipped: ../shared/data is absent.")
    sys.exit(not verdicts.all_held)
