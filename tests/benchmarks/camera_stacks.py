"""Z stacks at a camera's size: `python3 dev.py benchmark camera_stacks [PART]`.

The stack is the thick mitochondria of ../shared/stacks.py, mirrored out. Only the optics are given.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import tifffile
from benchmarks.large import PEAK
from benchmarks.peers import accelerated_richardson_lucy
from benchmarks.thick_stacks import LIMITS, SCOPE, stacks
from benchmarks.units import Figure, Verdicts, seconds, volume_unit
from scenes import OPTICS, restored

import napari_dtgv as nd
from napari_dtgv.core.progress import completed
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose, run
from napari_dtgv.run.preview import Preview

ROUNDS = 3
# The command, in a process of its own. It prints its peak memory, and each forecast with its time.
COMMAND = f"""
import json, sys, time
from napari_dtgv.cli import main
from napari_dtgv.pipeline import wait
told, forecast = [], wait.Forecast
wait.Forecast = lambda *own: told.append([time.time(), own[-1]]) or forecast(*own)
main(["restore", sys.argv[1], "-o", sys.argv[2], "--psf", "widefield:1.4,520", "--overwrite"])
{PEAK}
print(json.dumps([peak, told]))
"""
# This runs at any commit. It prints the time of each stack that the standard input names.
SERVER = """
import sys, time, numpy, stacks
for line in sys.stdin:
    image, start = numpy.load(line.strip()), time.perf_counter()
    stacks.restored(image)
    print(time.perf_counter() - start, flush=True)
"""


def mirrored(volume, shape):
    pads = [(0, max(extra, 0)) for extra in np.subtract(shape, volume.shape)]
    return np.pad(volume, pads, "symmetric")[tuple(map(slice, shape))]


def file_to_file(verdict, shape, rounds):
    image, sizes = mirrored(stacks.named("mitochondria", "thick")[0], shape), {}
    for axis, side in zip("ZYX", stacks.SPACING, strict=True):
        sizes[f"PhysicalSize{axis}"] = side
    units, peaks, errors, peers = [], [], [], []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("in.ome.tif", "out.ome.tif")]
        tifffile.imwrite(paths[0], image, metadata={"axes": "ZYX", **sizes})
        for _ in range(rounds):
            unit, start = volume_unit(shape), time.time()
            command = [sys.executable, "-c", COMMAND, *paths]
            printed = subprocess.run(command, capture_output=True, check=True).stdout
            took, (peak, told) = time.time() - start, json.loads(printed.splitlines()[-1])
            left = np.array([(start + took - at, own) for at, own in told])
            # In the last seconds, the end of the process would decide the share.
            true, own = left[(left[:, 0] < 0.8 * took) & (left[:, 0] > 0.1 * took)].T
            units.append(took / unit), peaks.append(peak / 1e9)
            errors.append(np.abs(own / true - 1).max())
            if rounds > 1 and not peers:
                peer = accelerated_richardson_lucy(image, np.asarray(SCOPE), stacks.OFFSET)
                peers.append(seconds(partial(next, islice(peer, 49, None))) / unit)
    units, name = Figure(units), " × ".join(map(str, shape))
    text = f"{name}: {units:.0f} units (≤ 100) of {unit:.2f} s, {max(peaks):.2f} GB (≤ 2)"
    text += f"; 50 of accelerated Richardson–Lucy {peers[0]:.0f}" if peers else ""
    verdict(text, units <= 100 and max(peaks) <= 2)
    error = Figure(errors)
    verdict(f"{name}: the time left is off by at most {error:.0%} (≤ 33%)", error <= 1 / 3)


def whole(verdict):
    file_to_file(verdict, (33, 512, 512), ROUNDS)


def tiled(verdict):
    file_to_file(verdict, (33, 1024, 1024), ROUNDS)


def largest(verdict):
    file_to_file(verdict, (64, 2048, 2048), 1)


def seams(verdict):
    """A thick and a sparse specimen of 40 × 384 × 384, in nine tiles whose cells are 128 wide."""
    for name, kind in (("mitochondria", "thick"), ("axons", "aberrated")):
        image, truth = (
            np.roll(mirrored(x, (40, 384, 384)), (50, 50), (1, 2)) for x in stacks.named(name, kind)
        )
        one = restored(image, SCOPE)
        many = restored(image, settings=one.settings, tile=128)
        scores = [stacks.detail(each.image, truth) for each in (one, many)]
        gap = np.sqrt(np.mean((many.image - one.image) ** 2)) / one.image.std()
        text = (
            f"{name}, {kind}: {scores[0]:.2f} dB whole and {scores[1]:.2f} in tiles (≤ 0.15 less)"
        )
        verdict(f"{text}; they differ by {gap:.1%} of the deviation", scores[0] - scores[1] <= 0.15)


def small(verdict, commit="d000188"):
    """Each of the twelve small stacks, in turns with an earlier commit."""
    source = subprocess.check_output(
        ["git", "archive", commit, "src"], cwd=Path(__file__).parents[2]
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        shared, pipe, path = Path(stacks.__file__).parent, subprocess.PIPE, Path(folder, "a.npy")
        start = partial(
            subprocess.Popen,
            [sys.executable, "-c", SERVER],
            stdin=pipe,
            stdout=pipe,
            text=True,
            cwd=shared,
        )

        def timed(worker):
            print(path, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        earlier, shares = os.environ | {"PYTHONPATH": f"{folder}/src"}, []
        with start(env=earlier) as old, start() as new:
            cases = [(name, kind) for kind in LIMITS for name in stacks.NAMES]
            for case in [cases[0], *cases]:  # The first one compiles.
                np.save(path, stacks.named(*case)[0])
                shares.append(timed(new) / timed(old))
    share = Figure(shares[1:])
    verdict(
        f"The twelve take {share:.2f} of their time at {commit} (≤ 0.33)", max(shares[1:]) <= 1 / 3
    )


def preview(verdict):
    """A box of 96² through the depth, beside the whole run on 33 × 512 × 512."""
    image = mirrored(stacks.named("mitochondria", "thick")[0], (33, 512, 512))
    call = check(image, SCOPE)
    began = time.perf_counter()
    plan = completed(choose(call))
    completed(run(call, plan))
    whole, boxes = time.perf_counter() - began, Preview(plan, call.request.image)
    corners = (range(at, at + 96) for at in range(40, 340, 50))
    shares = [seconds(partial(completed, boxes.restored((), x, x))) / whole for x in corners]
    share = Figure(shares[1:])
    verdict(f"The preview takes {share:.3f} of the whole wait (≤ 0.1)", share <= 0.1)


def thin(verdict):
    image = stacks.named("mitochondria", "thick")[0][18:21, :64, :64]
    call = partial(restored, image, nd.psf.Microscope("widefield", **OPTICS))
    call()
    took = Figure([seconds(call) for _ in range(5)])
    verdict(f"3 × 64 × 64 takes {took:.2f} s (≤ 2)", took <= 2)


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (whole, tiled, largest, seams, small, preview, thin):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(verdicts)
    sys.exit(not verdicts.all_held)
