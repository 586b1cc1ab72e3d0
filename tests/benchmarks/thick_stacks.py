"""Thick and aberrated z stacks: `python3 dev.py benchmark thick_stacks [PART]`.

The stacks and their score come from ../shared/stacks.py. Only the optics are given.
"""

import importlib
import sys
from itertools import islice

import numpy as np
from benchmarks.peers import accelerated_richardson_lucy
from benchmarks.units import Verdicts
from reference import DATA, load
from scenes import OPTICS, filaments, restored

import napari_dtgv as nd

if not DATA.exists():
    sys.exit("This benchmark needs the reference data in ../shared.")
sys.path.append(str(DATA.parent))
stacks = importlib.import_module("stacks")
SCOPE = nd.psf.Microscope("widefield", **OPTICS)

# The least mean for each kind, and each specimen's score under tuned Richardson–Lucy.
LIMITS = {
    "aberrated": (3.8, [5.83, 2.11, 4.17, 0.99]),
    "thick": (6.0, [5.18, 5.14, 5.06, 4.48]),
    "rough": (3.6, [2.67, 2.79, 2.95, 2.64]),
}
OTHER_KINDS = {
    "water, 4 µm, z reversed": {"medium": 1.33, "depth": 4, "peak": 500},
    "glycerol, 14 µm, thick": {"medium": 1.47, "depth": 14, "body": 0.2, "peak": 3000},
    "mountant, 10 µm, rough, z reversed": stacks.KINDS["rough"] | {"depth": 10, "flicker": 0.02},
    "no aberration, dim": {"peak": 100},
}


def scores(verdict):
    for kind, (least, peers) in LIMITS.items():
        cases = (stacks.named(name, kind) for name in stacks.NAMES)
        found = [stacks.detail(restored(image, SCOPE).image, truth) for image, truth in cases]
        text = f"{kind}: {np.round(found, 2)}, mean {np.mean(found):.2f} dB (≥ {least})"
        verdict(text, np.mean(found) >= least and min(np.subtract(found, peers)) >= -0.2)


def tuned_peer(image, truth):
    iterates = accelerated_richardson_lucy(image, nd.psf.widefield(**OPTICS), stacks.OFFSET)
    return max(stacks.detail(each, truth) for each in islice(iterates, 14, 50, 5))


def set_aside(verdict):
    """Media, depths, orientations and one specimen that had no part in the choice of a constant."""
    specimens = {
        name: load(f"volumes/truth_{name}.tif")[::-1].swapaxes(1, 2)[:, ::-1]
        for name in ("axons", "polymer", "neurites")
    } | {"filaments": filaments((48, 128, 128), 90, seed=5)}
    for seed, (kind, conditions) in enumerate(OTHER_KINDS.items()):
        leads = []
        for name, specimen in specimens.items():
            image, truth = stacks.case(specimen, **conditions, seed=seed)
            if "reversed" in kind:
                image, truth = image[::-1], truth[::-1]
            result = restored(image, SCOPE)
            own, peer = stacks.detail(result.image, truth), tuned_peer(image, truth)
            leads.append(own - peer)
            text = f"{name}, {kind}: {own:.2f} dB, Richardson–Lucy {peer:.2f}"
            depth = result.settings.fitted_microscope.depth_um
            verdict(f"{text}; as at {depth:g} µm", own >= peer - 0.2)
        print(f"{kind}: {np.mean(leads):+.2f} dB on average")


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (scores, set_aside):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(verdicts)
    sys.exit(not verdicts.all_held)
