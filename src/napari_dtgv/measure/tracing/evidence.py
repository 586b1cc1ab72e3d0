"""Measure the evidence for a fibre, in standard deviations of an image's noise.

The fibre is cut into short stretches. In each, the mean of its core less that of its flanks is
divided by the noise of that difference. No stretch counts for much more than the weaker ones, so a
few bright spots along a path prove nothing.
"""

import math

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.noise import Noise
from napari_dtgv.measure.tracing.paths import normals

_SHORTEST_STRETCH = 4  # In pixels. A stretch is also at least as long as the fibre is wide.
_CORE, _FLANKS = 0.4, (0.7, 1.4)  # Their distances from the middle, in widths of the fibre.
_CONTRAST = np.array([-1 / 2, 1, -1 / 2])  # The weights of one flank, the core and the other flank.
# A stretch counts for at most the first number times the lower quartile of all, plus the second.
_CAP_FACTOR, _CAP_ADDED = 1.5, 2
# A path that was fitted to the same noise gains up to this much in each stretch. It is taken off.
_FITTED = 0.6


def evidence_for(
    path: Array, width: float, image: Array, known: Array, noise: Noise, steps: Array
) -> float:
    """Return the evidence for one fibre. Only the `known` pixels give any."""
    count = max(int(len(path) / max(_SHORTEST_STRETCH, width)), 1)
    stretches = np.arange(len(path)) * count // len(path)
    across = np.arange(0, max(_FLANKS[1] * width, 3), 0.5)
    across = across[(across <= _CORE * width) | (across >= max(_FLANKS[0] * width, 1.5))]
    across = np.concatenate([across, -across])
    points = (path[:, None] + across[:, None] * normals(path)[:, None]) / steps
    voxels = np.rint(points).astype(int).reshape(-1, image.ndim)
    sides = np.sign(across).astype(int) * (np.abs(across) > _CORE * width)
    groups: Array = (3 * stretches[:, None] + 1 + sides).ravel()
    is_inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    # Each pixel counts once, however many points fall on it.
    places: Array = np.ravel_multi_index(tuple(voxels[is_inside].T), image.shape)
    places, firsts = np.unique(places, return_index=True)
    groups, is_known = groups[is_inside][firsts], known.flat[places]
    counts, sums = (
        np.bincount(groups, each, 3 * count).reshape(-1, 3)
        for each in (is_known, is_known * image.flat[places])
    )
    counts, sums = (each[counts.all(axis=1)] for each in (counts, sums))
    means = sums / counts
    if not len(counts):
        return math.nan
    scores = means @ _CONTRAST / np.sqrt(noise.variance(means) / counts @ _CONTRAST**2)
    cap = _CAP_FACTOR * max(np.sort(scores)[(len(scores) - 1) // 4], 0) + _CAP_ADDED
    return float(np.sum(np.minimum(scores, cap) - _FITTED) / math.sqrt(len(scores)))
