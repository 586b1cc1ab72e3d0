"""Tracing: its scores on networks whose truth is known, its evidence, and its cost."""

import sys
import tracemalloc
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import tifffile
from benchmarks.units import Figure, Verdicts, seconds
from reference import DATA
from scipy import spatial

import napari_dtgv as nd

SEEDS = range(40, 50)  # The constants were chosen on the seeds 0 to 2 and 10 to 21.
# The least F1 and `whole` of each kind, and the largest error of its widths.
LIMITS = {
    "filaments": (0.96, 0.75, 0.05),
    "dim": (0.96, 0.75, 0.05),
    "bundles": (0.93, 0.68, 0.05),
    "volume": (0.94, 0.78, 0.05),
    "crowded": (0.93, 0.47, 0.05),
    "mat": (0.80, 0.65, 0.08),
}
sys.path.append(str(DATA.parent))
networks, verdict = import_module("networks"), Verdicts()


def accuracy():
    for kind, (least_f1, least_whole, most_error) in LIMITS.items():
        cases = (networks.case(kind, seed) for seed in SEEDS)
        scores = [networks.score(networks.traced(image), fibres) for image, fibres in cases]
        f1, whole, error = (np.mean([x[name] for x in scores]) for name in ("f1", "whole", "width"))
        held = f1 >= least_f1 and whole >= least_whole and error <= most_error
        verdict(f"{kind}: F1 {f1:.3f}, whole {whole:.3f}, width {error:.1%}", held)
    for kind, most in {"noise": 0, "puncta": 3, "texture": np.inf}.items():
        counts = [len(nd.trace_fibres(networks.nothing(kind, seed))) for seed in SEEDS]
        verdict(f"{kind}: {counts} fibres", max(counts) <= most)
    retina, mask, axon = (
        tifffile.imread(DATA / f"traced/{x}.tif") for x in ("retina", "retina_mask", "axon")
    )
    real = (
        networks.retina_score(retina, mask),
        networks.axon_score(axon, np.loadtxt(DATA / "traced/axon.swc")),
    )
    verdict(f"retina {real[0]:.3f}, axon {real[1]:.3f}", min(real) >= 0.85)


def evidence():
    true, streaks = [], []
    for seed in SEEDS:
        image, fibres = networks.case("dim", seed)
        tree = spatial.KDTree(np.concatenate([each.points for each in fibres]))
        traced = nd.trace_fibres(image)
        true += [x.evidence for x in traced if np.mean(tree.query(x.points)[0] < 2) > 0.8]
        noise = networks.nothing("noise", seed)
        forced = nd.restore(noise, model="dtgv", angle=17 * seed, cross_weight=0.05, strength=0.5)
        streaks += [each.evidence for each in nd.trace_fibres(forced, raw=noise)]
    passed = [np.mean(np.array(each) >= 5) for each in (true, streaks)]
    verdict(f"{passed[0]:.1%} of {len(true)} true dim fibres reach 5", passed[0] >= 0.95)
    verdict(f"{passed[1]:.1%} of {len(streaks)} forced streaks do", passed[1] <= 0.02)


def mirrored(image, shape):
    return np.pad(
        image, [(0, n - own) for n, own in zip(shape, image.shape, strict=True)], "symmetric"
    )


def cost():
    for kind in ("filaments", "crowded", "mat"):
        plane = mirrored(networks.case(kind, 0)[0], (1024, 1024))
        trace, restore = partial(nd.trace_fibres, plane), partial(nd.restore, plane)
        count, _ = len(trace()), restore()
        ratio = Figure([seconds(trace) / seconds(restore) for _ in range(3)])
        verdict(f"{kind} at 1024², {count} fibres: {ratio:.2f} restorations", ratio <= 3)
    small, large = (mirrored(networks.case("filaments", 0)[0], (n, n)) for n in (1024, 3238))
    calls = (partial(nd.trace_fibres, large), partial(nd.trace_fibres, small))
    ratio = Figure([seconds(calls[0]) / seconds(calls[1]) for _ in range(3)])
    verdict(f"Ten times the pixels: {ratio:.1f} times as long", ratio <= 12)


def memory():
    volume = mirrored(networks.case("volume", 0)[0], (64, 1024, 1024))
    tracemalloc.start()
    took = seconds(partial(networks.traced, volume))
    peak = (tracemalloc.get_traced_memory()[1] + volume.nbytes) / 1e9
    verdict(f"64 × 1024 × 1024: {peak:.2f} GB, in {took:.0f} s", peak <= 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.RestorationWarning)
    for part in sys.argv[1:] or ("accuracy", "evidence", "cost", "memory"):
        globals()[part]()
    sys.exit(not verdict.all_held)
