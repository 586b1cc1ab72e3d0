"""Directions and alignment: `python3 dev.py benchmark direction [PART]`."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from benchmarks.large import measured
from benchmarks.units import Figure, Verdicts, seconds
from reference import DATA
from scenes import recorded, rods

import napari_dtgv as nd
from napari_dtgv.core.notices import ignore, warnings_sent_to
from napari_dtgv.core.stack import Stack
from napari_dtgv.files.read import read_picture

SPACING = 2.8, 1, 1
MEASURE = f"""
import zarr
nd.measure_alignment(zarr.open_array(source), dimensions=3, spacing={SPACING})
"""


def apart(first, second):
    return abs((first - second + 90) % 180 - 90)


def lines(verdict):
    """The line beside the table, on the middle plane of each real image, and on phantoms."""
    gaps = []
    for path in sorted([*DATA.glob("clean/*"), *DATA.glob("files/*.*"), *DATA.glob("pairs/*raw*")]):
        picture = read_picture(path)
        stack = Stack(picture.light, picture.channel_axis)
        grey = stack.overview(tuple(side // 2 for side in stack.leading)).mean(axis=0)
        line, (row,) = nd.estimate_direction(grey), nd.measure_alignment(grey)
        if row.order >= 0.3 and not line.families:
            gaps.append(apart(line.angle, row.angle))
    verdict(f"{len(gaps)} real images: the line is within {max(gaps):.1f}° (≤ 8)", max(gaps) <= 8)
    errors = []
    for angle in np.arange(-87, 90, 11.3):
        image = nd.degrade(nd.phantom(angle=angle), nd.psf.gaussian(2), peak=30).image
        errors.append(apart(nd.estimate_direction(image).angle, angle))
    verdict(f"{len(errors)} phantoms: within {max(errors):.2f}° (≤ 0.2)", max(errors) <= 0.2)


def tensors(verdict):
    """Rods at 15 photons over a background of 3, from even to nearly parallel."""
    for spacing in ((1, 1, 1), (2, 1, 1), SPACING, (4, 1, 1)):
        errors = []
        for seed, (count, radius) in enumerate([(40, 1.5), (250, 1.5), (60, 3)], 10):
            for gathering in (0, 1.5, 4, 15):
                shape = round(100 / spacing[0]), 100, 100
                volume, tensor = rods(shape, spacing, gathering, count, seed, radius=radius)
                image = recorded(15 * volume + 3)
                (row,) = nd.measure_alignment(image, dimensions=3, spacing=spacing)
                errors.append(np.abs(row.tensor - tensor).max())
        text = f"Voxels of {spacing}: the worst entry is off by {Figure(errors):.3f} (≤ 0.05)"
        verdict(text, max(errors) <= 0.05)


def large(verdict):
    block = recorded(15 * rods((64, 128, 128), SPACING, 2, 150)[0] + 3).astype("u2")
    calls = [
        partial(
            nd.measure_alignment,
            np.pad(block, [(0, 0), (0, n), (0, n)], "symmetric"),
            dimensions=3,
            spacing=SPACING,
        )
        for n in (128, 640)
    ]
    ratio = Figure([seconds(calls[1]) / seconds(calls[0]) for _ in range(3)])
    verdict(f"Nine times the voxels take {ratio:.1f} times as long (≤ 12)", ratio <= 12)
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "in.zarr")
        source = zarr.create_array(path, shape=(256, 1024, 1024), chunks=block.shape, dtype="u2")
        slab = np.pad(block, [(0, 0), (0, 896), (0, 896)], "symmetric")
        for k in range(4):
            source[64 * k : 64 * (k + 1)] = slab[:: (-1) ** k]
        command = [sys.executable, "-W", "ignore", "-c", measured(MEASURE), path, "", ""]
        took, peak = json.loads(subprocess.check_output(command))
    verdict(f"256 × 1024 × 1024 in {took:.0f} s: {peak / 1e9:.2f} GB (≤ 2)", peak <= 2e9)


if __name__ == "__main__":
    verdicts = Verdicts()
    with warnings_sent_to(ignore):
        for part in (lines, tensors, large):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(verdicts)
    sys.exit(not verdicts.all_held)
