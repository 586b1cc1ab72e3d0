"""The far haze of a specimen with empty space around it, computed on a coarse grid.

A linear filter cannot tell where along z the haze of a wide body comes from, and leaves a moat
around it and holes in it. The lower bound can tell, since the space beside the body is empty. So
the whole PSF is first undone on means of 4 × 4 pixels, and the skirt is applied to that result.

Where a specimen fills the field, the bound says nothing, and that first result has false layers.
So the haze is computed in proportion to how compact the light is, and `skirt.py` filters the rest.
"""

import numpy as np
import scipy.fft

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.operators.convolution import Convolution
from napari_dtgv.optics.skirt import SplitPsf, binning, unbinning

# On a real nucleus with a confocal twin, 20 iterations reach 9.0 dB, and 60 or 120 reach 10.7.
_ITERATIONS = 50
_PLANES_OUTSIDE = 20  # With half as many above and below, three thick stacks lost 0.5 dB.
_LEAST_SEEN = 0.02  # A voxel that sends less of its light into the stack would take wild steps.
_LEAST_FACTOR = 0.01  # One step takes a voxel's light down to this share at most.
_LEAST_SHARE = 0.3  # Momentum takes the root down to this share at most, since 0 is a trap.
# None of the haze is computed up to the first compactness, and all of it from the second. Three
# stacks of the `thick_stacks` benchmark lay below the first, and a lone nucleus above the second.
_FILLS_FIELD, _COMPACT = 0.2, 0.5


def computed_share(light: Array) -> float:
    """Return the share of the far haze to compute, given a volume's light above its background."""
    projection = binning(light.shape).apply(fill_missing(light).mean(axis=0)).clip(0)
    compactness = projection.var() / (np.mean(projection**2) or 1)
    return round(float(np.interp(compactness, (_FILLS_FIELD, _COMPACT), (0, 1))), 2)


def far_haze(photons: Array, psf: SplitPsf, kappa: float) -> Array:
    """Return the light that the skirt of the PSF brings to each voxel of a volume.

    It takes accelerated Richardson–Lucy steps, with `kappa` photons added to data and prediction.
    The specimen is taken to go on sideways as its mirror image.
    """
    data = binning(photons.shape).apply(fill_missing(photons))
    whole, skirt = psf.on_bins
    depth, *sides = data.shape
    margins = np.floor_divide(whole.shape[1:], 2)
    least = depth + 2 * min(len(whole) // 2, _PLANES_OUTSIDE), *(sides + 2 * margins)
    grid = tuple(scipy.fft.next_fast_len(int(length), real=True) for length in least)
    after = np.subtract(grid[1:], sides) - margins
    data = np.pad(data, [(0, 0), *zip(margins, after, strict=True)], "symmetric")

    def blur_by(kernel: Array) -> Convolution:
        lost = max(len(kernel) - grid[0] + 1, 0) // 2
        return Convolution(kernel[lost : len(kernel) - lost], grid)

    blur, misfit = blur_by(whole), np.zeros(grid, np.float32)
    misfit[:depth] = 1
    seen = np.maximum(blur.adjoint(misfit), _LEAST_SEEN)
    root = ahead = np.full(grid, np.sqrt(max(data.mean(), kappa)), np.float32)
    for iteration in range(1, _ITERATIONS + 1):
        predicted = blur.apply(ahead**2)[:depth].clip(0)
        misfit[:depth] = (data - predicted) / (predicted + kappa)
        new = ahead * np.sqrt(np.maximum(1 + blur.adjoint(misfit) / seen, _LEAST_FACTOR))
        momentum = iteration / (iteration + 3)
        root, ahead = new, np.maximum(new + momentum * (new - root), _LEAST_SHARE * new)
    haze = blur_by(skirt).apply(root**2)[:depth, *map(slice, margins, margins + sides)]
    return unbinning(photons.shape).apply(haze.clip(0))
