"""The one rule by which a typical part of an image is picked: a plane, a window or a block."""

import numpy as np

from napari_dtgv.core.checks import Array


def typical_part(weights: Array) -> int:
    """Return the flat index of the typical part, given how much of the specimen each part holds.

    The parts are sorted from the emptiest to the fullest, and the typical one is where half of the
    total weight is reached. So empty parts do not count, and neither does one odd bright part.
    """
    order = np.argsort(weights, axis=None, kind="stable")
    running_total = np.cumsum(weights.ravel()[order])
    return int(order[np.searchsorted(running_total, weights.sum() / 2)])
