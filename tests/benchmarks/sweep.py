"""How often `auto` harms an ordinary acquisition: `python3 dev.py benchmark sweep [KIND]`.

It needs no outside data. No constant was chosen on these seeds.
"""

import sys

import numpy as np
from acquisitions import KINDS, acquire, judged
from benchmarks.units import Verdicts

SEEDS = range(700, 714)

if __name__ == "__main__":
    verdicts = Verdicts()
    for kind in sys.argv[1:] or KINDS:
        leads, harmed = [], 0
        for case in (acquire(kind, seed) for seed in SEEDS):
            lead, harms = judged(case)
            leads, harmed = [*leads, lead], harmed + bool(harms)
            if harms:
                print(f"  {case.name}: {', '.join(harms)}", flush=True)
        text = f"{kind}: {harmed} of {len(SEEDS)} harmed (≤ a fifth)"
        text += f", a median lead of {np.median(leads):+.2f} dB and a least of {min(leads):+.2f}"
        verdicts(text, 5 * harmed <= len(SEEDS))
    sys.exit(not verdicts.all_held)
