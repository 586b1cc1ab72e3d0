"""Hot pixels in a single plane: lone spikes, narrower than anything that the optics pass."""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.noise.camera import Camera

# No neighbour of a hot pixel has more than this share of its height.
_LONE_SHARE = 0.15
# Under a PSF whose second brightest pixel has less than this share of its peak, a point of light
# could pass that test. The share is twice `_LONE_SHARE`, to allow for noise.
_SHARP_PSF = 0.3
_STANDARD_DEVIATIONS = 10  # Under a known camera, a hot pixel rises by this much of the noise.
# Without a camera, it rises by the first number times the specimen's range, which ends at the given
# quantile. A fainter one counts as noise.
_RANGES, _BRIGHTEST = 2, 0.999
_SAMPLED_ROWS = 256  # So many rows give that range.
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
_FEWEST_PHOTONS = 8  # It also rises by this many steps of the values, as no lone photon does.


@np.errstate(invalid="ignore")
def hot_pixels(plane: Array, camera: Camera | None) -> Array:
    """Mark the lone pixels that stand out far more than the noise, or else the specimen, does."""
    padded = np.pad(plane, 1, mode="reflect")
    beside = np.fmax(padded[1:-1, :-2], padded[1:-1, 2:])
    if camera:
        noise = np.sqrt(camera.variance(plane, camera.gain))  # In photons.
        least_rise, unevenness = camera.gain * (_STANDARD_DEVIATIONS * noise + 1), 0.0
    else:
        brightest_near = ndimage.maximum_filter(plane, footprint=_NEIGHBOURS, mode="mirror")
        sample = np.minimum(plane, brightest_near)[:: 1 + len(plane) // _SAMPLED_ROWS]
        unevenness = np.ptp(np.quantile(sample, (1 - _BRIGHTEST, _BRIGHTEST)))
        step = np.diff(np.unique(sample)).min(initial=np.inf)
        least_rise = max(_RANGES * unevenness, _FEWEST_PHOTONS * step)
    is_hot = plane - beside > least_rise
    rows, columns = np.nonzero(is_hot)
    around = [padded[rows + i, columns + j] for i, j in np.argwhere(_NEIGHBOURS)]
    usual = np.median(around, axis=0)
    shoulder, height = np.max(around, axis=0) - usual, plane[rows, columns] - usual
    is_hot[rows, columns] = shoulder < unevenness + _LONE_SHARE * height
    return is_hot


def is_sharp(psf: Array) -> bool:
    """Tell whether a point of light could pass for a hot pixel under this 2D PSF."""
    brightest = np.sort(psf, None)[-2:]
    return bool(brightest[0] < _SHARP_PSF * brightest[-1])
