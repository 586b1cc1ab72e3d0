"""Resuming, and batches: `python3 dev.py benchmark files [PART]`."""

import contextlib
import io
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr
from benchmarks.large import counts
from benchmarks.units import Figure, Verdicts, seconds

from napari_dtgv.cli import main
from napari_dtgv.jobs.checkpoint import Checkpoint

ROUNDS = 3
PROGRAM = Path(sys.executable).with_name("napari-dtgv")


def resume(verdict, folder):
    """16 tiles, killed after 8. Each time is a whole process's, with only the PSF set."""
    small = counts(1536)
    image = np.block([[np.rot90(small, 2 * (i + j)) for j in range(4)] for i in range(4)])
    zarr.create_array(folder / "in.zarr", data=image, chunks=(1024, 1024))
    command = [PROGRAM, "restore", folder / "in.zarr", "--psf", "gaussian:2", "-o"]
    run, ratios, same = partial(subprocess.run, check=True, capture_output=True), [], True
    for number in range(ROUNDS):
        whole, cut = (folder / f"{name}{number}.zarr" for name in ("whole", "cut"))
        uninterrupted = seconds(partial(run, [*command, whole]))
        checkpoint = folder / f".{cut.name}.checkpoint"
        with subprocess.Popen([*command, cut], stderr=subprocess.DEVNULL) as job:
            while not checkpoint.exists() or Checkpoint.load(checkpoint).finished.count < 8:
                assert job.poll() is None
                time.sleep(0.05)
            job.kill()
        ratios.append(seconds(partial(run, [*command, cut, "--resume"])) / uninterrupted)
        same &= np.array_equal(*(zarr.open_array(each / "0") for each in (whole, cut)))
    verdict("6144², killed half-way: the resumed result is identical", same)
    text = f"Resuming takes {Figure(ratios):.2f} of a whole run of {uninterrupted:.0f} s (≤ 0.6)"
    verdict(text, np.median(ratios) <= 0.6)


def batch(verdict, folder):
    """A light job, so that the batch's own checks show."""
    plane = counts(32)
    for count in (10, 100, 1000):
        (folder / str(count)).mkdir()
        for number in range(count):
            tifffile.imwrite(folder / f"{count}/{number}.tif", plane)

    def a_file(count):
        flags = ["--model", "tv", "--fidelity", "9", "--max-iterations", "5", "--overwrite"]
        command = ["restore", str(folder / str(count)), "-o", str(folder / f"out{count}"), *flags]
        with contextlib.redirect_stdout(said := io.StringIO()):
            took = seconds(partial(main, command))
        assert f"Restored {count} of {count}" in said.getvalue()
        return took / count

    a_file(10)
    times = np.array([[a_file(100), a_file(1000)] for _ in range(5)])
    ratios, each = times[:, 1] / times[:, 0], 1000 * np.median(times[:, 1])
    text = f"A file among 1,000 takes {each:.0f} ms: {Figure(ratios):.2f} × one among 100 (≤ 1.2)"
    verdict(text, np.median(ratios) <= 1.2)


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (resume, batch):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as name:
                part(verdicts, Path(name))
    sys.exit(not verdicts.all_held)
