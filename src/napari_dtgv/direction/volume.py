"""The structure tensor of a volume: fibres run along the eigenvector of its least eigenvalue.

Blur does not turn that vector, since a straight fibre is as even along itself after any blur. But a
PSF draws a round bead out along z, so a direction along z must be far plainer to count.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import angles_of
from napari_dtgv.core.statistics import noise_residual, standardised
from napari_dtgv.noise.fill import presence, without_fill
from napari_dtgv.solvers.threads import each_of

_SMOOTHING, _WINDOW = 1.0, 3.0  # The σ of the derivatives and of their sums, in columns.
_FINEST = 0.6  # The least σ that has a derivative.
_DRAWN_OUT = 4.0  # So many times as long along z as across, a thing may still be round.
_PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)


class Tangents(NamedTuple):
    """In degrees, and in the specimen."""

    angle: Array
    elevation: Array
    coherence: Array
    """(λ₂ − λ₁)/(λ₂ + λ₁) of the two least eigenvalues: 1 on a fibre, 0 on a sheet or a bead."""


def tangent_field(
    volume: Array, spacing: Sequence[float], floor: Array | None = None, mode: str = "reflect",
    present: Array | None = None,
) -> Tangents:  # fmt: skip
    """Of a standardised volume. The other arguments are those of `tensor_field`."""
    scales = spacing[-1] / np.array(spacing)
    slopes = _slopes(volume, np.maximum(_SMOOTHING * scales, _FINEST), mode)
    counted = True if present is None else present > 0.1
    slopes = [slope * counted * np.float32(s) for slope, s in zip(slopes, scales, strict=True)]

    def summed(values: Array) -> Array:
        return ndimage.gaussian_filter(values, _WINDOW * scales, mode=mode, truncate=3)

    tensor = each_of(lambda pair: summed(slopes[pair[0]] * slopes[pair[1]]), _PAIRS, volume.size)
    slopes.clear()
    doubt = np.zeros_like(volume) if floor is None else summed(floor * counted)
    found = np.empty((3, *volume.shape), np.float32)

    def in_plane(z: int) -> None:  # A plane at a time stays in the cache.
        found[:, z] = tangents([each[z] for each in tensor], doubt[z] + 1e-10)

    each_of(in_plane, range(len(volume)), volume[0].size)
    return Tangents(*found)


def whole_tensor(volume: Array, spacing: Sequence[float]) -> tuple[Array, float]:
    """The mean tensor of a volume less that of its noise, and the size that chance gives it."""
    present = presence(volume := without_fill(volume))
    volume, scales = standardised(volume), spacing[-1] / np.array(spacing)
    sigmas = np.minimum([1.2, 1.5, 1.5], np.maximum(np.divide(volume.shape, 8), _FINEST))
    # Mirroring would bend the fibres at the borders, so only what lies well inside counts.
    rims = np.minimum(np.rint(2.5 * sigmas).astype(int), np.subtract(volume.shape, 1) // 2)
    inside = tuple(map(slice, rims, volume.shape - rims))
    counted = np.ones(volume.shape, bool) if present is None else present > 0.1
    slopes = [each[inside][counted[inside]] for each in _slopes(volume, sigmas, "reflect")]
    if not (count := len(slopes[0])) or min(volume.shape[1:]) < 3:
        return np.zeros(6), 1
    impulse = np.pad(np.ones((1, 1, 1)), 7)
    variance = np.mean(noise_residual(volume)[counted[:, 1:-1, 1:-1]] ** 2, dtype=float)
    noise = variance * np.array([np.sum(each**2) for each in _slopes(impulse, sigmas, "constant")])
    tensor = [
        (np.mean(slopes[a] * slopes[b], dtype=float) - (a == b) * noise[a]) * scales[a] * scales[b]
        for a, b in _PAIRS
    ]
    chance = 0.05 + 4 * np.sqrt(30 * np.prod(sigmas) / count)
    return np.array(tensor), float(chance * noise @ scales**2) + 1e-12


def tangents(tensor: Sequence[Array], doubt: Array | float) -> Tangents:
    """From the tensor's zz, zy, zx, yy, yx and xx. Coherence fades below the `doubt`."""
    zz, zy, zx, yy, yx, xx = tensor
    trace = np.abs(zz) + np.abs(yy) + np.abs(xx) + np.float32(1e-30)
    zz, zy, zx, yy, yx, xx = (each / trace for each in tensor)
    # What changes less along z than either way across is stretched back, as far as blur may do it.
    across = (yy + xx) / 2 - np.hypot((yy - xx) / 2, yx)
    stretch = np.clip(across / np.maximum(zz, 1e-9), 1, _DRAWN_OUT**2)
    root = np.sqrt(stretch)
    least, second = _least_two(zz * stretch, zy * root, zx * root, yy, yx, xx)
    least, second = np.maximum(least, 0), np.maximum(second, 0)
    coherence = (second - least) / (second + least + np.minimum(doubt, 1e9 * trace) / trace + 1e-3)
    # Each row of the adjugate of T − λ₁I lies along the eigenvector. The longest is the surest.
    least = _least_two(zz, zy, zx, yy, yx, xx)[0]
    zz, yy, xx = zz - least, yy - least, xx - least
    a, b, c = yy * xx - yx * yx, zz * xx - zx * zx, zz * yy - zy * zy
    d, e, f = zx * yx - zy * xx, zy * yx - zx * yy, zy * zx - zz * yx
    rows = [c >= np.maximum(a, b), b >= a]
    vector = np.select(rows, [e, d], a), np.select(rows, [f, b], d), np.select(rows, [c, f], e)
    return Tangents(*angles_of(*vector), np.maximum(coherence, 0))


def _least_two(zz: Array, zy: Array, zx: Array, yy: Array, yx: Array, xx: Array) -> list[Array]:
    """The eigenvalues λ₁ ≤ λ₂, by the trigonometric solution of the cubic."""
    mean = (zz + yy + xx) / 3
    zz, yy, xx = zz - mean, yy - mean, xx - mean
    radius = np.sqrt((zz * zz + yy * yy + xx * xx + 2 * (zy * zy + zx * zx + yx * yx)) / 6) + 1e-9
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    third = np.arccos(np.clip(determinant / (2 * radius * radius * radius), -1, 1)) / 3
    return [mean + 2 * radius * np.cos(third + turn * 2 * np.pi / 3) for turn in (1, -1)]


def _slopes(volume: Array, sigmas: Array, mode: str) -> list[Array]:
    orders = np.eye(3, dtype=int).tolist()
    return each_of(partial(ndimage.gaussian_filter, volume, sigmas, mode=mode), orders, volume.size)
