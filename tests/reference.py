"""The reference problems of the KL-DTGV² paper, and other images that are not ours to ship."""

from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

import napari_dtgv as nd

DATA = Path(__file__).parents[2] / "shared" / "data"


def load(name):
    """An image of the reference data as float64. Without it, the caller is skipped."""
    if not (DATA / name).exists():
        pytest.skip(f"the reference image ../shared/data/{name} is absent")
    return iio.imread(DATA / name).astype(float)


class Problem(NamedTuple):
    blur: str
    snr: int
    model: str
    fidelity: float
    authors_rmse: float

    def __str__(self):
        return f"{self.blur}, {self.snr} dB, {self.model}"

    def make(self):
        """The observed image, the PSF and the truth."""
        truth = load("clean/fibre_phantom.tif")
        psf = nd.psf.disk(5) if self.blur == "disk 5" else nd.psf.gaussian(2)
        photons = 10 ** (self.snr / 5) / truth.sum()
        blurred = ndimage.convolve(truth * photons, psf, mode="wrap")
        return np.random.default_rng(0).poisson(blurred) / photons, psf, truth

    def restore(self, image, psf):
        return nd.restore(
            image,
            psf,
            model=self.model,
            noise="poisson",
            fidelity=self.fidelity,
            angle=20 if self.model == "dtgv" else None,
            boundary="periodic",
        )


PROBLEMS = [
    Problem("disk 5", 43, "dtgv", 57.5, 0.02066),
    Problem("disk 5", 43, "tgv", 275, 0.02625),
    Problem("disk 5", 37, "dtgv", 3.25, 0.03441),
    Problem("disk 5", 37, "tgv", 22.5, 0.03905),
    Problem("Gaussian 2", 43, "dtgv", 25, 0.01438),
    Problem("Gaussian 2", 43, "tgv", 100, 0.01767),
    Problem("Gaussian 2", 37, "dtgv", 3, 0.02324),
    Problem("Gaussian 2", 37, "tgv", 17.5, 0.02835),
]
