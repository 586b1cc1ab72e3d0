"""Stripes: specimens that had no part in the tuning beside pyvsnr, clean images, and the cost.

pyvsnr is told the angle, and tuned on each truth. Without it, its column is left out.
"""

import runpy
import sys
import tracemalloc
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
from benchmarks.units import Figure, Verdicts, fft_unit, in_units, seconds
from reference import DATA, load
from striped import striped, tissue

import napari_dtgv as nd

SET_ASIDE = {
    "pairs/w2s_095_2_reference.tif": 30,
    "pairs/fmd_confocal_bpae_r_reference.tif": -75,
    "pairs/fmd_twophoton_mice_reference.tif": 0,
    "pairs/bacteria_reference.tif": 55,
    "pairs/hagen_actin_confocal_reference.tif": -8,
    "sharp/biosr_microtubules_reference.tif": 90,
}
shared, verdict = runpy.run_path(str(DATA.parent / "stripes.py")), Verdicts()


def by_vsnr(image, truth, angle):
    from pyvsnr import vsnr2d

    def score(level, length):
        gabor = {"name": "Gabor", "noise_level": level, "sigma": (1, length), "theta": 90 - angle}
        return shared["score"](vsnr2d(image, [gabor], algo="numpy", maxit=30), truth)

    return max(score(*each) for each in product((2, 8, 30), (15, 50, 200)))


def accuracy():
    for kind, least in zip(shared["KINDS"], (27.5, 31.5, 32.5), strict=True):
        cases = (shared["named"](name, kind) for name in shared["NAMES"])
        tuned = np.mean([shared["score"](nd.remove_stripes(x).image, truth) for x, truth in cases])
        rows = []
        for seed, (name, angle) in enumerate(SET_ASIDE.items(), 100):
            angle = 90 * (seed % 2) if kind == "lines" else angle
            image, truth = shared["case"](load(name)[120:376, 120:376], kind, angle, seed)
            rows.append(
                [shared["score"](x, truth) for x in (image, nd.remove_stripes(image).image)]
            )
            rows[-1] += [by_vsnr(image, truth, angle)] if find_spec("pyvsnr") else []
        apart = np.mean(rows, axis=0).round(2)
        verdict(f"{kind}: {tuned:.2f} dB. Set aside (raw, ours, pyvsnr): {apart}", tuned >= least)
    clean = [
        *DATA.glob("pairs/*.tif"),
        *DATA.glob("sharp/*.tif"),
        *DATA.glob("traced/[gr]*[^k].tif"),
    ]
    changed = [x.name for x in clean if nd.remove_stripes(load(x)).angle is not None]
    verdict(f"Of {len(clean)} images without stripes, changed: {changed}", not changed)


def cost():
    for angle in (0, 40):
        plane = striped(tissue((2048, 2048)), "shadows", angle)[0]
        call = partial(nd.remove_stripes, plane)
        units = in_units(call, unit=partial(fft_unit, plane.shape))
        tracemalloc.start()
        call()
        size = tracemalloc.get_traced_memory()[1] / plane.size
        tracemalloc.stop()
        verdict(
            f"2048² at {angle}°: {units:.1f} units, {size:.0f} bytes", units <= 40 and size <= 60
        )
        large = partial(nd.remove_stripes, np.tile(plane, (4, 4))[:6476, :6476])
        ratio = Figure([seconds(large) / seconds(call) for _ in range(3)])
        verdict(f"Ten times the pixels: {ratio:.1f} times as long", ratio <= 12)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.RestorationWarning)
    for part in sys.argv[1:] or ("accuracy", "cost"):
        globals()[part]()
    sys.exit(not verdict.all_held)
