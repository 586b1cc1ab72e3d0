"""Other people's cameras, and PSFs that are wrong or unknown: `python3 dev.py benchmark
instruments [PART]`."""

import sys

import numpy as np
from benchmarks.units import Verdicts
from reference import (
    DATA,
    DEBLURRING,
    blurred_with_real_borders,
    instrument_score,
    load,
    sharp_score,
)
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.optics.psf import width

# Nothing was tuned on these.
SET_ASIDE = (
    "bacteria",
    "fmd_confocal_bpae_r",
    "fmd_confocal_mice",
    "fmd_twophoton_bpae_g",
    "hagen_mito_confocal",
    "w2s_031_2",
    "w2s_069_2",
)
# The Gaussian fitted to each pair, Richardson–Lucy's score under the Airy PSF, and the aim of auto.
BIOSR = {"biosr_actin_1": (1.83, 30.88, 30.2), "biosr_microtubules": (1.94, 32.85, 32.1)}


def restored(image, psf=None):
    """The result, and the warnings."""
    with warnings_sent_to((heard := []).append):
        return nd.restore(image, psf), heard


def cameras(verdict):
    scores, leads = {}, {}
    for name in sorted(path.name[:-8] for path in DATA.glob("pairs/*_raw.tif")):
        raw = load(f"pairs/{name}_raw.tif")
        result, heard = restored(raw)
        filtered = (ndimage.gaussian_filter(raw, s) for s in 0.5 * 1.08 ** np.arange(32))
        peer = max(instrument_score(name, each) for each in filtered)
        scores[name] = instrument_score(name, result.image)
        leads[name] = scores[name] - peer
        text = f"{name}: {scores[name]:.2f} dB (the best Gaussian filter {peer:.2f}) {heard or ''}"
        verdict(text, leads[name] >= -0.3 and not heard)
    fmd = np.mean([v for k, v in scores.items() if k.startswith("fmd") and k != "fmd_actin"])
    verdict(f"The twelve FMD frames: {fmd:.2f} dB (≥ 35.0)", fmd >= 35)
    w2s = np.mean([v for k, v in scores.items() if k.startswith("w2s")])
    verdict(f"The W2S frames: {w2s:.2f} dB (≥ 36.3)", w2s >= 36.3)
    for title, aside in (("set aside", True), ("tuned on", False)):
        lead = np.mean([v for k, v in leads.items() if (k in SET_ASIDE) == aside])
        print(f"The lead over the Gaussian filter on the frames {title}: {lead:.2f} dB")


def psfs(verdict):
    cases = list(map(blurred_with_real_borders, DEBLURRING))
    inputs = np.array([nd.metrics.psnr(image, truth, 170) for image, _, truth in cases])

    def scored(title, psf):
        runs = [(*restored(image, psf), truth) for image, _, truth in cases]
        scores = np.array([nd.metrics.psnr(run.image, truth, 170) for run, _, truth in runs])
        warned = np.array([any("too wide" in each for each in heard) for _, heard, _ in runs])
        print(f"{title}: {scores.round(2)}, mean {scores.mean():.2f}, {warned.sum()} too wide")
        return scores, warned

    plain, auto = scored("No PSF", None)[0], scored("auto", "auto")[0]
    right, wide, wider = (scored(f"σ = {s}", nd.psf.gaussian(s)) for s in (2, 2.4, 3))
    verdict("σ = 2: 27.0 dB, and no warning", right[0].mean() >= 27 and not right[1].any())
    verdict(
        "σ = 2.4: 25.8 dB, none below its input", wide[0].mean() >= 25.8 and all(wide[0] > inputs)
    )
    verdict("σ = 3: each that loses 0.3 dB warns", all(wider[1] | (wider[0] > inputs - 0.3)))
    won = (auto - plain).mean() / (right[0] - plain).mean()
    verdict(f"auto wins {won:.0%} (≥ 75%)", won >= 0.75 and all(auto > plain - 0.3))


def real_blur(verdict):
    leads = []
    for name, (sigma, peer, aim) in BIOSR.items():
        raw = load(f"sharp/{name}_raw.tif")
        runs = [
            restored(raw, p)[0]
            for p in (nd.psf.airy(1.3, 520, 62.6), nd.psf.gaussian(sigma), "auto")
        ]
        before, airy, fitted, auto = (sharp_score(name, x) for x in (raw, *(r.image for r in runs)))
        leads.append(airy - peer)
        verdict(
            f"{name}: raw {before:.2f} dB, Airy {airy:.2f}, σ = {sigma} {fitted:.2f}, "
            f"auto {auto:.2f} (≥ {aim}) at σ = {width(runs[-1].settings.psf):.2f}",
            fitted > before and auto >= aim,
        )
    verdict(f"Airy over Richardson–Lucy: {np.mean(leads):+.2f} dB (≥ 0)", np.mean(leads) >= 0)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("It needs the images in ../shared/data.")
    verdicts = Verdicts()
    for part in (cameras, psfs, real_blur):
        if not sys.argv[1:] or part.__name__ in sys.argv:
            part(verdicts)
    sys.exit(not verdicts.all_held)
