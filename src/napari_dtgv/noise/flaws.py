"""Pixels that do not follow the camera's noise: saturated, hot, dead, masked or fill."""

from collections import Counter

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.noise.camera import Camera


def find_ceiling(image: Array) -> float | None:
    """The maximum, if pixels pile up there. The dtype says nothing: 12 bits are stored in 16."""
    values = finite_values(image)
    top = values.max()
    count = np.count_nonzero(values == top)
    if count < 5 or count == values.size:
        return None
    below = values.max(where=values < top, initial=values.min())
    return float(top) if count > 3 * np.count_nonzero(values == below) + 3 else None


def warn_of(flaws: Counter[str]) -> None:
    if count := flaws["missing"]:
        warn(f"NaN, infinite or masked pixels ({count}) count as missing, and come back as NaN.")
    if count := flaws["fill"]:
        warn(
            f"Patches of zeros ({count} pixels) look like the fill of stitching or rotating. They "
            "count as missing, and are left as they are."
        )
    if count := flaws["stray"]:
        doubt = " Is it the right camera, or are they a mask?" * (count > 0.01 * flaws.total())
        warn(f"Hot pixels, or pixels far below the dark ({count}), are left as they are.{doubt}")
    if (share := flaws["saturated"] / flaws.total()) > 0.01:
        warn(
            f"{share:.0%} of the pixels are saturated. The result can only guess at their values: "
            "do not measure on them."
        )


@np.errstate(invalid="ignore")
def stray_pixels(image: Array, camera: Camera, psf: Array | None) -> Array:
    """A mask of the pixels that no specimen can explain under this camera and PSF.

    They are lone spikes, and values far below the dark. Fitting them would spoil their neighbours.
    """
    stray, peaks = image < camera.darkest, np.ones(1) if psf is None else np.sort(psf, None)[-2:]
    if peaks[0] < 0.3 * peaks[-1]:
        return stray  # Under so sharp a PSF, a spike may be a point of light.
    padded = np.pad(image, 1, mode="reflect")
    rise = (image - np.fmax(padded[1:-1, :-2], padded[1:-1, 2:])) / camera.gain
    rows, columns = np.nonzero(rise > 10 * np.sqrt(camera.variance(image, camera.gain)) + 1)
    around = [padded[rows + i, columns + j] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]
    usual = np.median(around, axis=0)
    lone = np.max(around, axis=0) - usual < 0.15 * (image[rows, columns] - usual)
    stray[rows[lone], columns[lone]] = True
    return stray
