"""Paths: arrays of points about one pixel apart, whose coordinates are those in the specimen."""

from functools import cache

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array

_KINK = 0.7  # A path that turns by more than so many radians has run into another fibre.


def lengths_along(path: Array) -> Array:
    """Return the distance of each point of a path from its first, along the path."""
    steps = path[1:] - path[:-1]
    return np.concatenate([[0], np.sqrt(np.einsum("ij,ij->i", steps, steps)).cumsum()])


def resampled(path: Array) -> Array:
    """Return a path with the same ends, and with its points about one pixel apart."""
    along = lengths_along(path)
    count = max(round(along[-1]), 1)
    places = np.arange(count + 1) * (along[-1] / count)
    return np.array([np.interp(places, along, each) for each in path.T]).T


def smoothed(path: Array, sigma: float) -> Array:
    """Smooth a path and resample it. Its ends stay, since it is mirrored through each."""
    reach = min(int(3 * sigma + 1), len(path) - 1)
    padded = np.concatenate(
        [2 * path[0] - path[reach:0:-1], path, 2 * path[-1] - path[-2::-1][:reach]]
    )
    kernel = _gaussian(round(sigma, 1), reach)
    return resampled(np.array([np.convolve(each, kernel, "valid") for each in padded.T]).T)


@cache
def _gaussian(sigma: float, reach: int) -> Array:
    kernel = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
    return kernel / kernel.sum()


def tangents(path: Array) -> Array:
    """Return the unit vector along a path at each of its points."""
    steps = np.gradient(path, axis=0)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)


def normals(path: Array) -> Array:
    """Return the unit vector across a path at each of its points. It lies within the planes."""
    along = tangents(path)
    across = np.zeros_like(along)
    across[:, -2], across[:, -1] = along[:, -1], 1e-9 - along[:, -2]
    return across / np.linalg.norm(across, axis=1, keepdims=True)


def angles_between(first: Array, second: Array) -> Array:
    """Return the angle between each pair of vectors, in radians."""
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.arccos(np.clip(np.sum(first * second, axis=1) / np.maximum(sizes, 1e-12), -1, 1))


def runs(is_kept: Array) -> list[slice]:
    """Return the slices over which a mask along a path is true."""
    ends = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


def cut_at_kinks(path: Array, reach: int) -> list[Array]:
    """Cut a path where the stretches of this length before and after a point turn sharply."""
    if len(path) <= 2 * reach:
        return [path]
    chords, turns = path[reach:] - path[:-reach], np.zeros(len(path))
    turns[reach:-reach] = angles_between(chords[:-reach], chords[reach:])
    if turns.max() <= _KINK:
        return [path]
    is_kink = (turns > _KINK) & (turns == ndimage.maximum_filter1d(turns, 2 * reach + 1))
    return [path[each] for each in runs(~ndimage.maximum_filter1d(is_kink, 3))]


def sampled(image: Array, points: Array, steps: Array | float = 1) -> Array:
    """Interpolate an image at points, whose last axis holds their coordinates in the specimen."""
    places = np.moveaxis(points / steps, -1, 0)
    return ndimage.map_coordinates(image, places, order=1, mode="nearest")
