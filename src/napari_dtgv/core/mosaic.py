"""Crops of an image laid side by side, so that they can be treated as one plane."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array


def mosaic(crops: Sequence[Array], abreast: int, gap: int = 0, blank: float = np.nan) -> Array:
    """In reading order, with `gap` pixels of `blank` between them. Any leading axes stay."""
    *leading, height, width = crops[0].shape
    shape = -(-len(crops) // abreast) * (height + gap) - gap, abreast * (width + gap) - gap
    joined = np.full((*leading, *shape), blank, crops[0].dtype)
    for number, crop in enumerate(crops):
        top, left = number // abreast * (height + gap), number % abreast * (width + gap)
        joined[..., top : top + height, left : left + width] = crop
    return joined
