"""Times beside those of an earlier commit, in turns: `python3 dev.py benchmark against [PART]`.

Each part has the commit that its limit refers to, unless another one is named too.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.units import Figure, Verdicts, fft_unit, seconds
from reference import DATA, PROBLEMS, load

import napari_dtgv as nd

FIRST_RESULT = """
import napari_dtgv as nd
sample = nd.degrade(nd.phantom(), nd.psf.gaussian(2), peak=200)
nd.restore(sample.image, sample.psf)
import time
print(time.time())
"""


def automatic_problems():
    """The arguments of each, at 512²."""
    psf = nd.psf.gaussian(2)
    found = {
        "Denoising our phantom": [nd.degrade(nd.phantom(), peak=20).image],
        "Deblurring our phantom": [nd.degrade(nd.phantom(), psf, peak=200).image, psf],
    }
    if DATA.exists():
        for name in ("w2s_118_2", "fmd_confocal_bpae_b"):
            found[f"Denoising {name}"] = [load(f"pairs/{name}_raw.tif")]
        collagen = nd.degrade(load("clean/collagen.tif"), psf, peak=170).image
        found["Deblurring collagen"] = [collagen, psf]
    return found


def volume_problems():
    """The call of each."""
    optics = 1.4, 520, (250, 90, 90), 1.515
    widefield, confocal = nd.psf.widefield(*optics), nd.psf.confocal(*optics)

    def call(psf, **arguments):
        image = nd.degrade(nd.phantom((24, 128, 128)), psf, peak=100).image
        return partial(nd.restore, image, psf, dimensions=3, **arguments)

    return {
        "A widefield stack": call(widefield),
        "A confocal stack": call(confocal),
        "A confocal stack by DTGV": call(confocal, model="dtgv"),
        "Denoising a stack": call(None),
    }


def reference_problems():
    return {str(each): each for each in PROBLEMS if each.model == "dtgv" and DATA.exists()}


def serve():
    """Print the time of each problem that the standard input names, and a reference one's RMSE."""
    warnings.simplefilter("ignore", nd.RestorationWarning)
    calls = {name: partial(nd.restore, *each) for name, each in automatic_problems().items()}
    problems = reference_problems()
    for name in map(str.strip, sys.stdin):
        if name not in problems:
            calls = calls if name in calls else calls | volume_problems()
            print(seconds(calls[name]), 1, flush=True)
            continue
        image, psf, truth = problems[name].make()
        call = partial(problems[name].restore, image, psf)
        error = nd.metrics.rmse(call().image, truth)
        print(seconds(call), error, flush=True)


@contextmanager
def side_by_side(earlier):
    """A function that times a problem under both versions, and then the unit."""
    command, pipe = [sys.executable, "-m", "benchmarks.against", "--serve"], subprocess.PIPE
    start = partial(subprocess.Popen, command, stdin=pipe, stdout=pipe, text=True)

    def timed(worker, name):
        print(name, file=worker.stdin, flush=True)
        return map(float, worker.stdout.readline().split())

    with start(env=earlier) as old, start() as new:
        yield lambda name: (*timed(old, name), *timed(new, name), fft_unit())


def bm3d_on(image):
    """It is told the noise, in an image whose noise is even."""
    try:
        import bm3d
    except ImportError:
        return None
    return partial(bm3d.bm3d, 2 * np.sqrt(20 * image.clip(0) + 3 / 8), 1)


def automatic(verdict, earlier):
    problems = automatic_problems()
    peer = bm3d_on(problems["Denoising our phantom"][0])
    with side_by_side(earlier) as timed:
        for name in problems:
            timed(name)  # It compiles.
            rounds = [(*timed(name), seconds(peer) if peer else np.nan) for _ in range(7)]
            before, _, after, _, unit, theirs = np.transpose(rounds)
            share = Figure(after / before)
            text = f"{name}: {Figure(after / unit):.0f} FFT units, {share:.2f} × before (≤ 0.85)"
            beside = f"; bm3d takes {Figure(theirs / after):.1f} × as long" if peer else ""
            verdict(f"{text}{beside}", share <= 0.85)


def volumes(verdict, earlier):
    with side_by_side(earlier) as timed:
        for name in volume_problems():
            before, _, after, _, _ = np.transpose([timed(name) for _ in range(6)][1:])
            share = Figure(after / before)
            verdict(f"{name}: {share:.2f} × before (≤ 1)", share <= 1)


def reference(verdict, earlier):
    with side_by_side(earlier) as timed:
        for name in reference_problems():
            before, error, after, now, unit = np.transpose([timed(name) for _ in range(15)])
            units, share = Figure(after / unit), Figure(after / before)
            verdict(
                f"{name}: {units:.0f} FFT units (≤ 45), {share:.2f} × before (≤ 0.8), "
                f"RMSE {now[0] / error[0]:.4f} × before",
                units <= 45 and share <= 0.8 and now[0] <= 1.001 * error[0],
            )


def first(verdict, earlier):
    """From the start of Python to the first automatic result, with the cache empty and full."""

    def until_the_result(environment):
        start, command = time.time(), [sys.executable, "-c", FIRST_RESULT]
        return float(subprocess.check_output(command, env=environment)) - start

    def cold_and_warm(environment):
        with tempfile.TemporaryDirectory() as cache:
            return [until_the_result(environment | {"NUMBA_CACHE_DIR": cache}) for _ in range(2)]

    before, after = np.transpose(
        [[cold_and_warm(each) for each in (earlier, os.environ)] for _ in range(5)], (1, 2, 0)
    )
    for name, old, new in zip(("cold", "warm"), before, after, strict=True):
        share = Figure(new / old)
        text = f"The first result, {name}: {Figure(new):.1f} s, {share:.2f} × before (≤ 0.5)"
        verdict(text, share <= 0.5)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        sys.exit(serve())
    commits = {automatic: "5961639", volumes: "5961639", reference: "450d160", first: "450d160"}
    parts = {part.__name__: part for part in commits}
    named = next((word for word in sys.argv[1:] if word not in parts), None)
    verdicts = Verdicts()
    for part in [parts[word] for word in sys.argv[1:] if word in parts] or commits:
        archive = ["git", "archive", named or commits[part], "src"]
        source = subprocess.check_output(archive, cwd=Path(__file__).parents[2])
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
            part(verdicts, os.environ | {"PYTHONPATH": f"{folder}/src"})
    sys.exit(not verdicts.all_held)
