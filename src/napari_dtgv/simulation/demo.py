"""The samples that the demo shows, and the degradation that the Degrade widget starts from."""

from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.optics.diffraction import of_widefield
from napari_dtgv.optics.formulas import airy
from napari_dtgv.simulation.cell import microtubules, stress_fibres

BLUR_SIGMA = 2.0
PEAK_PHOTONS = 200.0
CELL_PIXEL_NM = 55
CELL_VOXEL_NM = 250, 90, 90

_CYTOSOL = 0.03  # The glow between the filaments, as a share of the brightest.


class Stain(NamedTuple):
    """One channel of a generated cell, as an ideal camera on a widefield microscope counts it."""

    image: Array
    truth: Array
    psf: Array
    optics: Optics


def cell_stains() -> dict[str, Stain]:
    """Return a plane of a cell in two stains, by their names."""
    shape, stains = (512, 512), {}
    filaments = {
        "tubulin": (microtubules(shape, 130), 520),
        "actin": (stress_fibres(shape, 90), 610),
    }
    for name, (clean, light) in filaments.items():
        optics, psf = Optics(1.4, light, modality="widefield"), airy(1.4, light, CELL_PIXEL_NM)
        stains[name] = _photographed(clean + _CYTOSOL, psf, 60, optics)
    return stains


def cell_stack() -> Stain:
    """Return the microtubules of a cell as a z stack."""
    optics = Optics(1.4, 520, None, 1.515, modality="widefield")
    psf = of_widefield(1.4, 520, CELL_VOXEL_NM, 1.515, None, radii=(27, 96))
    return _photographed(microtubules((28, 224, 224), 110) + _CYTOSOL / 10, psf, 2000, optics)


def _photographed(clean: Array, psf: Array, photons: float, optics: Optics) -> Stain:
    from scipy import signal  # It is slow to load, and each command loads this module.

    truth = (photons * clean).astype(np.float32)
    light = signal.fftconvolve(truth, psf.astype(np.float32), "same").clip(0)
    return Stain(np.random.default_rng(0).poisson(light).astype(np.uint16), truth, psf, optics)
