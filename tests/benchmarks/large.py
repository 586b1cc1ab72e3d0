"""Tiles, stacks and a mosaic: `python3 dev.py benchmark large [PART]`."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from benchmarks.units import Figure, Verdicts, seconds

import napari_dtgv as nd

PSF = nd.psf.gaussian(2)

WHOLE_FILE = "nd.restore_file(source, output, settings=nd.load_settings(settings).recipe())"
# On Linux, `getrusage` would count the peak of the process that started this one.
PEAK = """
import pathlib, resource
status, peak = pathlib.Path("/proc/self/status"), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else peak
"""


def measured(work):
    """A script for a process of its own, so that its peak memory is its own."""
    return f"""
import json, sys, time
import napari_dtgv as nd
source, output, settings = sys.argv[1:]
start = time.perf_counter()
{work}
{PEAK}
print(json.dumps([time.perf_counter() - start, peak]))
"""


def counts(side, seed=0):
    blurred = nd.degrade(nd.phantom((side, side)), PSF).image.clip(0)
    return (100 + np.random.default_rng(seed).poisson(200 * blurred)).astype(np.uint16)


def seams(verdict):
    image = counts(1200)
    # The last two are known to differ by more, and so have no limit.
    choices = {}, {"model": "tgv"}, {"angle": "local"}, {"boundary": "periodic"}, {"model": "adstv"}
    for choice in choices:
        whole = nd.restore(image, PSF, **choice)
        tiled = nd.restore(image, PSF, tile=400, **choice).image
        gap = np.abs(tiled - whole.image) / np.ptp(whole.image)
        text = f"1200², tile 400, {choice or 'auto'}: at most {gap.max():.2%} of the range"
        text += f", {np.sqrt(np.mean(gap**2)):.3%} RMS"
        if choice in choices[-2:]:
            print(text)
        else:
            verdict(text, gap.max() <= 0.01)


def stack(verdict):
    planes = np.stack([counts(512, seed) for seed in range(20)])
    settings = nd.restore(planes[0], PSF).settings.recipe()
    for name, arguments in [("automatic", {"psf": PSF}), ("with a recipe", {"settings": settings})]:
        calls = [partial(nd.restore, image, **arguments) for image in (planes[0], planes)]
        ratio = Figure([seconds(calls[1]) / seconds(calls[0]) for _ in range(5)])
        verdict(f"20 planes, {name}: {ratio:.1f} × one (≤ 22)", ratio <= 22)


def mosaic(verdict):
    small = counts(2048)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = zarr.create_array(
            folder / "in.zarr", shape=(16384,) * 2, chunks=(1024,) * 2, dtype="u2"
        )
        for i, j in np.ndindex(8, 8):  # Turned through 180° by turns, which keeps the direction.
            source[2048 * i : 2048 * (i + 1), 2048 * j : 2048 * (j + 1)] = np.rot90(
                small, 2 * (i + j)
            )
        settings = nd.restore(small, PSF).settings
        nd.save_settings(settings, folder / "settings.json")
        alone = partial(nd.restore, small, settings=settings.recipe())
        before = seconds(alone)
        paths = [folder / each for each in ("in.zarr", "out.zarr", "settings.json")]
        job = [sys.executable, "-c", measured(WHOLE_FILE), *paths]
        took, peak = json.loads(subprocess.check_output(job))
        ratio = took / 64 / min(before, seconds(alone))
    verdict(f"16,384², zarr to zarr: a peak of {peak / 1e9:.2f} GB (< 2)", peak < 2e9)
    verdict(f"{took:.0f} s, {ratio:.2f} × the time a pixel at 2048² (≤ 1.5)", ratio <= 1.5)


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (seams, stack, mosaic):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(verdicts)
    sys.exit(not verdicts.all_held)
