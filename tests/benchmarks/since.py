"""Time against an earlier commit: `python3 dev.py benchmark since COMMIT [planes|volumes]`.

Each version runs in a process of its own, and the two take turns, so both meet the same load.
"""

import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from benchmarks.units import Figure, seconds
from reference import DATA, blurred_with_real_borders, real_pair

import napari_dtgv as nd

ROOT = Path(__file__).parents[2]
ROUNDS = {"planes": 15, "volumes": 7}


def simulated(shape, psf, **arguments):
    made = nd.degrade(nd.phantom(shape), psf, peak=100)
    return partial(nd.restore, made.image, psf, **arguments)


def planes():
    yield "Denoising our phantom", simulated((512, 512), None)
    yield "Deblurring our phantom", simulated((512, 512), nd.psf.gaussian(2))
    if DATA.exists():
        yield "Denoising a W2S frame", partial(nd.restore, real_pair("w2s_118_2")[0])
        yield "Denoising an FMD frame", partial(nd.restore, real_pair("fmd_actin")[0])
        yield (
            "Deblurring a photograph",
            partial(nd.restore, *blurred_with_real_borders("fibre_photo.jpg")[:2]),
        )


def volumes():
    optics = 1.4, 520, (250, 90, 90), 1.515
    yield "Widefield", simulated((32, 160, 160), nd.psf.widefield(*optics))
    yield "Confocal", simulated((32, 160, 160), nd.psf.confocal(*optics))
    yield "Confocal by DTGV", simulated((24, 128, 128), nd.psf.confocal(*optics), model="dtgv")
    yield "Denoising", simulated((24, 128, 128), None, dimensions=3)


def page_faults():
    if sys.platform == "win32":
        return psutil.Process().memory_info().num_page_faults
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt


def serve(part):
    """Run each problem that is named on standard input, and print its time and its page faults."""
    warnings.simplefilter("ignore", nd.RestorationWarning)
    problems = dict(globals()[part]())
    print(*problems, sep="\t", flush=True)
    for line in sys.stdin:
        before = page_faults()
        print(seconds(problems[line.strip()]), page_faults() - before, sep="\t", flush=True)


def started(source, part):
    command = [sys.executable, "-c", f"from benchmarks.since import serve; serve({part!r})"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(source)}, **pipes)


def measured(process, name):
    print(name, file=process.stdin)
    return [float(each) for each in process.stdout.readline().split()]


def compare(earlier, part):
    with started(earlier, part) as then, started(ROOT / "src", part) as now:
        names, _ = (each.stdout.readline().strip().split("\t") for each in (then, now))
        ratios = []
        for name in names:
            runs = [[measured(each, name) for each in (then, now)] for _ in range(ROUNDS[part] + 1)]
            times, faults = np.transpose(runs[1:])  # The first round may compile.
            ratios += list(times[1] / times[0])
            counts = "{:,.0f} then and {:,.0f} now".format(*np.median(faults, axis=1))
            print(f"{name}: {Figure(times[1] / times[0]):.2f} of the time. Page faults: {counts}")
        print(f"All {part}: {Figure(ratios):.2f}")


if __name__ == "__main__":
    commit, *parts = sys.argv[1:]
    folder = ROOT / "build" / commit  # It keeps its compiled kernels.
    if not folder.exists():
        subprocess.run(["git", "clone", "-qn", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "-q", commit], cwd=folder, check=True)
    for part in parts or ROUNDS:
        compare(folder / "src", part)
