"""The level of an image where it is emptiest. It is the highest that the background can be.

A low quantile would lie below that level by the noise. So the pixels are dealt into two halves, as
the squares of a chessboard are. One half says where it is dark, and the other how dark it is there.
"""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

_BIN = 4  # Each half is averaged in bins of this side, which are then smoothed by one bin.
# The darkest areas are this share of the image. Fewer would leave the light of a dim, sparse
# specimen to the noise, and more would reach into the specimen.
_DARK_SHARE = 0.2
# Where the next darkest areas are brighter, the darkest still hold some of the specimen. This
# share of the difference is taken off.
_TREND = 0.5


def empty_level(image: Array) -> float:
    """Return the level of the emptiest parts of a plane or a volume. NaN pixels do not count."""
    known = np.isfinite(image)
    is_white = np.add(*np.ogrid[: image.shape[-2], : image.shape[-1]]) % 2 == 0
    values = np.where(known, image, 0)
    halves = [(_bin_sums(values * own), _bin_sums(known & own)) for own in (is_white, ~is_white)]
    sums = np.zeros((2, 2))
    for choosing, (light, pixels) in zip(halves, halves[::-1], strict=True):
        smooth_light, smooth_pixels = (ndimage.gaussian_filter(each, 1) for each in choosing)
        usable = (pixels > 0) & (smooth_pixels > 0)
        order = np.argsort(smooth_light[usable] / smooth_pixels[usable], kind="stable")
        count = max(round(_DARK_SHARE * len(order)), 1)
        for rank in (0, 1):
            chosen = order[rank * count : (rank + 1) * count]
            sums[rank] += light[usable][chosen].sum(), pixels[usable][chosen].sum()
    if not sums[:, 1].all():
        return float(image[known].mean(dtype=float))
    darkest, next_darkest = sums[:, 0] / sums[:, 1]
    return float(darkest - _TREND * (next_darkest - darkest))


def _bin_sums(values: Array) -> Array:
    for axis in (-2, -1):
        starts = np.arange(0, values.shape[axis], _BIN)
        values = np.add.reduceat(values, starts, axis, dtype=float)
    return values
