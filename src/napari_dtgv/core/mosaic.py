"""Crops of an image laid side by side, so that they can be treated as one plane."""

import math
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array

_MOST_PIXELS = 2**22


def mosaic(crops: Sequence[Array], abreast: int, gap: int = 0, blank: float = np.nan) -> Array:
    """Lay crops out in reading order, with `gap` pixels of `blank` between them.

    Any leading axes stay.
    """
    *leading, height, width = crops[0].shape
    shape = -(-len(crops) // abreast) * (height + gap) - gap, abreast * (width + gap) - gap
    joined = np.full((*leading, *shape), blank, crops[0].dtype)
    for number, crop in enumerate(crops):
        top, left = number // abreast * (height + gap), number % abreast * (width + gap)
        joined[..., top : top + height, left : left + width] = crop
    return joined


def as_plane(image: Array) -> Array:
    """Lay the planes of a volume side by side, one missing pixel apart. A plane stays as it is."""
    if image.ndim == 2:
        return image
    planes = image[:: math.ceil(min(image.size / _MOST_PIXELS, len(image)))]
    return mosaic(list(planes), math.ceil(math.sqrt(len(planes))), gap=1)
