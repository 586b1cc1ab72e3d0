"""Small blocks of an image with their DCT energies, in which its noise is measured."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.threads import for_bands

SIDE = 8
DOWN, ACROSS = np.indices((SIDE, SIDE))
RADIUS = np.hypot(DOWN, ACROSS)
BASIS = scipy.fft.dct(np.eye(SIDE), axis=0, norm="ortho")

# Bands of a block's coefficients. The specimen shows in each long before it reaches the next.
COARSE = (RADIUS > 0) & (RADIUS < 2.5)
DETAIL = (np.maximum(DOWN, ACROSS) <= 4) & (DOWN + ACROSS >= 4)
MIDDLE = (RADIUS >= 3.5) & (RADIUS < 6.5) & (DOWN > 0) & (ACROSS > 0)
FINE = (np.minimum(DOWN, ACROSS) >= 4) & (DOWN + ACROSS >= 10)
WIDE = (np.maximum(DOWN, ACROSS) >= 5) & (np.minimum(DOWN, ACROSS) >= 1)

_MOST_BLOCKS = 20_000  # So many blocks give the noise of each level to about 1%.
# This is added to the stride between blocks. A stride that is no whole number does not fall in step
# with the period of a resampling.
_ODD_STRIDE = 0.25
_FLAT_REACH = 5  # Within a box of this many blocks around a flat one, blocks are partly flat too.
_FEWEST_APART = 0.1  # If a lower share is clear of flat blocks, those are a photon counter's zeros.
_NEAR, _WIDE = 3, 7  # The boxes, in blocks, of a block's neighbours and of its surroundings.
_LEVELS_BY_RANK, _LEVELS_BY_VALUE = 8, 13
# The darkest blocks of a large background are so by chance, and get no level.
_DARKEST_SHARE = 0.04
_ROUNDING = 1e-3  # This share of a level's width keeps an edge from flipping by a rounding error.


class Blocks(NamedTuple):
    """Small blocks of an image. The first axis of each array runs over the blocks."""

    pixels: Array
    energies: Array
    """The squared coefficients."""
    activity: Array
    """The coarse energy of the block and its neighbours, which noise alone hardly varies."""
    surroundings: Array
    """The coarse energy of the blocks further around.

    It is independent of the block's own noise.
    """

    def where(self, chosen: Array) -> Self:
        if chosen.all():
            return self
        return type(self)(*(each[chosen] for each in self))

    def energy(self, band: Array) -> Array:
        # As a matrix product it would wake the threads of BLAS, which then spin beside ours.
        return np.einsum("nij,ij->n", self.energies, band / band.sum())


def blocks_of(image: Array) -> tuple[Blocks, Array]:
    """Cut a bounded number of whole blocks from all over the image, and mark the noisy ones."""
    stride = max(SIDE // 2, math.ceil(math.sqrt(image.size / _MOST_BLOCKS))) + _ODD_STRIDE
    windows = sliding_window_view(image, (SIDE, SIDE))
    grid = windows[np.ix_(*(np.arange(0, n, stride).astype(int) for n in windows.shape[:2]))]
    flat, whole = (grid == grid[..., :1, :1]).all(axis=(2, 3)), np.isfinite(grid).all(axis=(2, 3))
    usable = whole & ~flat
    # A flat block is saturated, masked or synthetic.
    apart = usable & ~ndimage.maximum_filter(flat, _FLAT_REACH)
    pixels, coarse = grid[whole], np.zeros(whole.shape)
    energies, basis_across = np.empty_like(pixels), BASIS.T.copy()

    def transform(first: int, stop: int) -> None:
        np.square(BASIS @ pixels[first:stop] @ basis_across, out=energies[first:stop])

    for_bands(transform, (len(pixels), SIDE**2))
    coarse[whole] = energies[:, COARSE].mean(axis=1)
    near, wide = (
        np.array([n * n * ndimage.uniform_filter(x, n)[whole] for x in (coarse, 1.0 * whole)])
        for n in (_NEAR, _WIDE)
    )
    around = (wide[0] - near[0]) / np.maximum(wide[1] - near[1], 1)
    noisy = apart if apart.sum() > _FEWEST_APART * usable.sum() else usable
    return Blocks(pixels, energies, near[0] / near[1], around), noisy[whole]


def by_level(blocks: Blocks) -> list[Array]:
    """Sort blocks into levels of like brightness, and return a mask for each level, from dark to
    bright.
    """
    means, fine = blocks.pixels.mean(axis=(1, 2)), blocks.energy(FINE)
    # Edges by rank give the bulk its levels, and edges by value give the few bright blocks theirs.
    by_value = means.min() + np.ptp(means) * np.linspace(0, 1, _LEVELS_BY_VALUE + 1)[1:-1] ** 2
    edges = np.array([*np.quantile(means, np.linspace(0, 1, _LEVELS_BY_RANK + 1)[1:-1]), *by_value])
    # Levels closer than the noise of a block's mean would differ by chance, and flatten the line.
    width, middle = math.sqrt(np.mean(np.minimum(fine, 4 * np.median(fine)))) / 2, edges[3]
    edges = middle + width * (np.unique(np.floor((edges - middle) / width + _ROUNDING)) + 0.5)
    bins = np.searchsorted(edges[edges > np.quantile(means, _DARKEST_SHARE)], means)
    return [bins == level for level in np.unique(bins)]
