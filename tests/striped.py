"""Specimens under stripes whose truth is known."""

import numpy as np
from scenes import OFFSET, mesh
from scipy import ndimage

from napari_dtgv.simulation.shadows import shadows

KINDS = "shadows", "curtains", "lines"


def tissue(shape=(192, 192), seed=0):
    """Photons of a mottled specimen without any direction, from 100 to about 500."""
    rng = np.random.default_rng(seed)
    fine, coarse = (ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), s) for s in (2, 7))
    return 100 + 400 / (1 + np.exp(-0.5 * fine / fine.std() - 2 * coarse / coarse.std()))


def tangle(side=192):
    return 100 + 150 * mesh(side, 90, 40, 120)


def striped(light, kind, angle, seed=0):
    """The observed image, and its truth, which holds the same noise."""
    rng, gain, added = np.random.default_rng(seed), 1, 0
    if kind == "lines":
        added = rng.normal(0, 30, (len(light), 1) if angle == 0 else light.shape[1])
    else:
        relief = np.log(shadows(light.shape, angle, seed))
        relief -= ndimage.gaussian_filter(relief, 12)
        gain, added = (np.exp(relief), 0) if kind == "shadows" else (1, 300 * relief)
    counts = rng.poisson((light * gain).round(4)) + rng.normal(0, 2, light.shape)
    return np.float32(counts + added + OFFSET), np.float32(counts / gain + OFFSET)
