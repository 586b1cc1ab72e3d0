"""A 3D PSF as a core, and a skirt of far haze.

More than half of a widefield PSF's light lies far from its middle, spread so thinly that it holds
no detail. An iteration that takes it in crawls, and needs wide padding. So a volume is deblurred by
the core alone, scaled to a sum of 1. The result then has the skirt's light in it as a smooth glow,
and only the core's share of each fibre's brightness. One linear filter puts both right.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.operators.convolution import Convolution, Filter
from napari_dtgv.operators.linear import Crop, Mirror, Operator, Separable, ZeroPadding
from napari_dtgv.optics.psf import Psf, resampled

# The core fades out between these radii in voxels, along z and across. On thick and aberrated
# stacks that gains 0.5 to 1.3 dB of detail over the whole PSF. A PSF within the middle of the two
# has no skirt.
_ALONG_Z, _ACROSS = (12, 20), (24, 40)
_BRIGHT = 0.1  # The core is widened to twice the reach of what lies above this share of the peak.
_BIN = 4  # The glow is smooth, so it is computed on means of this many pixels along y and x.
# Taking the glow away leaves at least this share of a voxel's light. More would be asked only where
# the light from outside the stack was misjudged.
_LEAST_LEFT = np.float32(0.05)
_HAZE_BINS = 6  # Haze from outside the volume is even over this many bins.


class SplitPsf:
    def __init__(self, psf: Array, haze_share: float = 0) -> None:
        """Split a PSF. `haze_share` of its skirt is dealt with elsewhere, and left out of it."""
        is_of_plane, psf = psf.ndim == 2, psf.reshape(-1, *psf.shape[-2:])
        middle = np.floor_divide(psf.shape, 2)
        bright = np.abs(np.argwhere(psf > _BRIGHT * psf.max()) - middle).max(axis=0)
        along = np.multiply(_ALONG_Z, max(2 * bright[0] / _ALONG_Z[0], 1))
        across = np.multiply(_ACROSS, max(2 * bright[1:].max() / _ACROSS[0], 1))
        z, y, x = np.ogrid[tuple(map(slice, -middle, middle + 1))]
        window = np.ones(psf.shape)
        if middle[0] > along.mean():
            window *= _fade(np.abs(z), along)
        if middle[1:].max() > across.mean() and not is_of_plane:
            window *= _fade(np.hypot(y, x), across)
        core, skirt = psf * window, psf * (1 - window)
        in_core = float(core.sum() / psf.sum())
        self.kept = 1 - haze_share * (1 - in_core)
        """The share of the PSF's light that is not left out."""
        self.share = in_core / self.kept
        """The share of that light which is in the core."""
        lost = np.maximum(middle - np.ceil([along[1], across[1], across[1]]).astype(int), 0)
        lost *= not is_of_plane
        self._core: Array = core[tuple(map(slice, lost, psf.shape - lost))] / core.sum()
        self.sharpness = float(np.linalg.norm(self._core))
        """The 2-norm of the core, which falls as that widens."""
        self.has_skirt = bool(skirt.sum() > 1e-6 * psf.sum())
        self._skirt = None
        if self.has_skirt:
            binned = resampled(skirt / skirt.sum(), (1, _BIN, _BIN))
            self._skirt = binned * (1 - self.share)
            self.on_bins = resampled(psf, (1, _BIN, _BIN)), binned * (1 - self.kept)
            """The whole PSF, and the part of the skirt that is left out, on the coarse grid."""

    def core_on_grid(self, shape: tuple[int, ...]) -> Operator:
        """Return the blur by the core on a periodic grid.

        Light that would wrap round the grid is left out, and the rest is not scaled up for it.
        """
        lost = np.maximum(np.subtract(self._core.shape, shape) + 1, 0) // 2
        return Convolution(self._core[tuple(map(slice, lost, self._core.shape - lost))], shape)

    def glow_removal(self, shape: tuple[int, ...], planes: slice) -> Operator:
        """Return the operator that takes the skirt's glow from these planes of a volume.

        The specimen is taken to go on sideways as its mirror image.
        """
        own = Crop(shape, (planes,))
        if self._skirt is None:
            return own
        depth, rows, columns = shape[0], *(math.ceil(side / _BIN) for side in shape[1:])
        along_z, down, across = (side // 2 for side in self._skirt.shape)
        mirrored = depth, rows + 2 * down, columns + 2 * across
        lengths = depth + along_z, *mirrored[1:]
        grid = tuple(scipy.fft.next_fast_len(length, real=True) for length in lengths)
        skirt = Convolution(self._skirt, grid).transfer
        inside = (
            slice(*planes.indices(depth)),
            slice(down, down + rows),
            slice(across, across + columns),
        )
        minus_glow = (
            unbinning(shape)
            @ Crop(grid, inside)
            @ Filter(-skirt / (np.float32(self.share) + np.abs(skirt)))
            @ ZeroPadding([(0, wide - narrow) for wide, narrow in zip(grid, mirrored, strict=True)])
            @ Mirror([(0, 0), (down, down), (across, across)])
            @ binning(shape)
        )
        return minus_glow + own

    def without_glow(self, light: Array, planes: slice, is_trusted: bool) -> Array:
        """Turn a volume that was deblurred by the core into these planes of the specimen.

        Unless the skirt `is_trusted`, no voxel is made darker than it was, so no hole is dug.
        """
        if self._skirt is None:
            return light[planes]
        specimen = self.glow_removal(light.shape, planes).apply(light)
        share = np.float32(self.share)
        for plane, own in zip(specimen, light[planes], strict=True):
            plane[:] = np.maximum(plane, (_LEAST_LEFT if is_trusted else share) * own) / share
        is_far = np.abs(np.arange(len(self._skirt)) - len(self._skirt) // 2) > len(light) / 2
        return without_outside_haze(specimen, float(self._skirt[is_far].sum()))


def without_outside_haze(light: Array, share: float) -> Array:
    """Take from a volume the even haze of a specimen that goes on above and below it.

    `share` is the part of the PSF's light that comes from too far along z to be modelled. The
    specimen there is taken to be like the first and the last plane. The haze is never more than the
    darkest light nearby, so where it is gone already, nothing is taken.
    """
    if share <= 0 or not np.isfinite(light).any():
        return light
    binned = binning(light.shape).apply(fill_missing(light))
    faces = ndimage.gaussian_filter((binned[0] + binned[-1]) / 2, _HAZE_BINS)
    darkest = ndimage.minimum_filter(binned.min(axis=0), _HAZE_BINS)
    haze = np.minimum(share * faces, ndimage.gaussian_filter(darkest, _HAZE_BINS / 2)).clip(0)
    haze = unbinning(light.shape).apply(haze)
    result = np.empty_like(light)
    for plane, own in zip(result, light, strict=True):
        plane[:] = np.maximum(own - haze, np.minimum(_LEAST_LEFT * own, own))
    return result


@lru_cache(maxsize=4)
def split(psf: Psf, haze_share: float = 0) -> SplitPsf:
    """Split a prepared PSF. A search asks for the same one many times."""
    return SplitPsf(psf.values, haze_share)


def binning(shape: tuple[int, ...]) -> Operator:
    """Return the operator that takes the planes of a volume of this shape to the coarse grid."""
    return Separable(*map(_bin_means, shape[1:]))


def unbinning(shape: tuple[int, ...]) -> Operator:
    """Return the operator that interpolates from the coarse grid to planes of this shape."""
    return Separable(*map(_interpolation, shape[1:]))


def _fade(distances: Array, radii: Array) -> Array:
    return np.cos(np.pi / 2 * np.clip((distances - radii[0]) / np.ptp(radii), 0, 1)) ** 2


def _bin_means(length: int) -> Array:
    """Return the matrix that takes the mean of each bin of an axis."""
    members = np.arange(length) // _BIN == np.arange(math.ceil(length / _BIN))[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


def _interpolation(length: int) -> Array:
    """Return the matrix that interpolates linearly between the middles of the bins of an axis."""
    middles = _bin_means(length) @ np.arange(length)
    columns = [np.interp(np.arange(length), middles, unit) for unit in np.eye(len(middles))]
    return np.transpose(columns).astype(np.float32)
