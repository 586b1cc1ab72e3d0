"""The time of automatic restorations beside that of an earlier commit, in turns:
`python3 dev.py benchmark against COMMIT`."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.units import Verdicts, fft_unit, seconds
from reference import DATA, load

import napari_dtgv as nd

ROUNDS = 5


def problems():
    """The arguments of each, at 512²."""
    psf = nd.psf.gaussian(2)
    found = {
        "Denoising our phantom": [nd.degrade(nd.phantom(), peak=20).image],
        "Deblurring our phantom": [nd.degrade(nd.phantom(), psf, peak=200).image, psf],
    }
    if DATA.exists():
        for name in ("w2s_118_2", "fmd_confocal_bpae_b"):
            found[f"Denoising {name}"] = [load(f"pairs/{name}_raw.tif")]
        found["Deblurring collagen"] = [
            nd.degrade(load("clean/collagen.tif"), psf, peak=170).image,
            psf,
        ]
    return found


def serve():
    """Time each problem that is named on the standard input."""
    arguments = problems()
    for name in sys.stdin:
        print(seconds(partial(nd.restore, *arguments[name.strip()])), flush=True)


def timed(worker, name):
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compare(commit, folder, verdict):
    root = Path(__file__).parents[2]
    source = subprocess.check_output(["git", "archive", commit, "src"], cwd=root)
    subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
    command, pipe = [sys.executable, "-m", "benchmarks.against", "--serve"], subprocess.PIPE
    start = partial(subprocess.Popen, command, stdin=pipe, stdout=pipe, text=True)
    with start(env=os.environ | {"PYTHONPATH": f"{folder}/src"}) as old, start() as new:
        for name in problems():
            rounds = [(timed(old, name), timed(new, name), fft_unit()) for _ in range(ROUNDS + 1)]
            before, after, unit = np.transpose(rounds[1:])  # The first compiles.
            low, middle, high = np.quantile(after / before, [0, 0.5, 1])
            verdict(
                f"{name}: {np.median(after / unit):.0f} FFT units, {middle:.2f} × {commit} "
                f"({low:.2f} to {high:.2f})",
                middle <= 1,
            )


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        sys.exit(serve())
    with tempfile.TemporaryDirectory() as scratch:
        compare(sys.argv[1] if sys.argv[1:] else "HEAD", scratch, verdicts := Verdicts())
    sys.exit(not verdicts.all_held)
