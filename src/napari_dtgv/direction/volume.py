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
from napari_dtgv.corrections.fill import presence, without_fill
from napari_dtgv.direction.tensor import LEAST_PRESENCE
from napari_dtgv.solvers.threads import each_of

_SMOOTHING, _WINDOW = 1.0, 3.0  # The σ of the derivatives and of their sums, in columns.
_FINEST = 0.6  # The least σ that has a derivative.
_DRAWN_OUT = 4.0  # So many times as long along z as across, a thing may still be round.
_WHOLE_SIGMAS = 1.2, 1.5, 1.5  # The σ of the derivatives along z, y and x, for a whole volume.
_SIDES_PER_SIGMA = 8  # In a thin volume, σ is at most the side divided by this.
_RIM_SIGMAS = 2.5  # A derivative within this many σ of a border feels the mirrored voxels.
_IMPULSE_RADIUS = 7  # This many voxels hold the widest of those derivatives' kernels.
_NOISE_ERROR = 0.05  # The relative error with which the noise's own tensor is known.
_VOXELS_PER_SAMPLE = 30  # Slopes are independent about once in this many voxels, times σ³.
_FAINTEST = 1e-3  # Eigenvalues below this share of the trace are rounding errors in float32.
_STRIDE = 4  # A plane's median is taken on every so many rows and columns.
PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)
"""The six entries of a symmetric tensor, in the order in which they are kept."""


class Tangents(NamedTuple):
    """The direction at each voxel. Its angles are in degrees, and are those in the specimen."""

    angle: Array
    elevation: Array
    coherence: Array
    """The coherence (λ₂ − λ₁)/(λ₂ + λ₁), which is 1 on a fibre, and 0 on a sheet or a bead."""


def tangent_field(
    volume: Array, spacing: Sequence[float], floor: Array | None = None, mode: str = "reflect",
    present: Array | None = None, fineness: float = 1,
) -> Tangents:  # fmt: skip
    """Find the direction at each voxel of a standardised volume.

    See `tensor_field` for the arguments. `fineness` divides every width, for a binned volume.
    """
    scales = spacing[-1] / np.array(spacing)
    slopes = _slopes(volume, np.maximum(_SMOOTHING / fineness * scales, _FINEST), mode)
    counted = True if present is None else present > LEAST_PRESENCE
    slopes = [slope * counted * np.float32(s) for slope, s in zip(slopes, scales, strict=True)]

    def summed(values: Array) -> Array:
        return ndimage.gaussian_filter(values, _WINDOW / fineness * scales, mode=mode, truncate=3)

    tensor = each_of(lambda pair: summed(slopes[pair[0]] * slopes[pair[1]]), PAIRS, volume.size)
    slopes.clear()
    doubt = np.zeros_like(volume) if floor is None else summed(floor * counted)
    found = np.empty((3, *volume.shape), np.float32)

    def in_plane(z: int) -> None:  # A plane at a time stays in the cache.
        found[:, z] = tangents([each[z] for each in tensor], doubt[z] + 1e-10)

    each_of(in_plane, range(len(volume)), volume[0].size)
    return Tangents(*found)


def whole_tensor(volume: Array, spacing: Sequence[float]) -> tuple[Array, float]:
    """Return the mean tensor of a volume less that of its noise, and its size by chance."""
    volume = without_fill(volume)
    present = presence(volume)
    volume, scales = standardised(volume), spacing[-1] / np.array(spacing)
    widest = np.maximum(np.divide(volume.shape, _SIDES_PER_SIGMA), _FINEST)
    sigmas = np.minimum(_WHOLE_SIGMAS, widest)
    # Mirroring would bend the fibres at the borders, so only what lies well inside counts.
    rims = np.minimum(np.rint(_RIM_SIGMAS * sigmas).astype(int), np.subtract(volume.shape, 1) // 2)
    inside = tuple(map(slice, rims, volume.shape - rims))
    counted = np.ones(volume.shape, bool) if present is None else present > LEAST_PRESENCE
    slopes = _slopes(volume, sigmas, "reflect")
    take_out_flicker(slopes[0])
    slopes = [each[inside][counted[inside]] for each in slopes]
    count = len(slopes[0])
    if not count or min(volume.shape[1:]) < 3:
        return np.zeros(len(PAIRS)), 1
    impulse = np.pad(np.ones((1, 1, 1)), _IMPULSE_RADIUS)
    variance = np.mean(noise_residual(volume)[counted[:, 1:-1, 1:-1]] ** 2, dtype=float)
    noise = variance * np.array([np.sum(each**2) for each in _slopes(impulse, sigmas, "constant")])
    tensor = [
        (np.mean(slopes[a] * slopes[b], dtype=float) - (a == b) * noise[a]) * scales[a] * scales[b]
        for a, b in PAIRS
    ]
    chance = _NOISE_ERROR + 4 * np.sqrt(_VOXELS_PER_SAMPLE * np.prod(sigmas) / count)
    return np.array(tensor), float(chance * noise @ scales**2) + 1e-12


def take_out_flicker(slope: Array) -> None:
    """Subtract from the slope along z what each whole plane gains, which is flicker or fading."""
    slope -= np.median(slope[:, ::_STRIDE, ::_STRIDE], axis=(1, 2), keepdims=True)


def tangents(tensor: Sequence[Array], doubt: Array | float) -> Tangents:
    """Read directions from a tensor's zz, zy, zx, yy, yx and xx.

    Coherence fades below the `doubt`.
    """
    zz, zy, zx, yy, yx, xx = tensor
    trace = np.abs(zz) + np.abs(yy) + np.abs(xx) + np.float32(1e-30)
    zz, zy, zx, yy, yx, xx = (each / trace for each in tensor)
    # What changes less along z than either way across is stretched back, as far as blur may do it.
    across = (yy + xx) / 2 - np.hypot((yy - xx) / 2, yx)
    stretch = np.clip(across / np.maximum(zz, 1e-9), 1, _DRAWN_OUT**2)
    root = np.sqrt(stretch)
    least, second = least_two(zz * stretch, zy * root, zx * root, yy, yx, xx)
    least, second = np.maximum(least, 0), np.maximum(second, 0)
    relative_doubt = np.minimum(doubt, trace / 1e-9) / trace  # It must stay finite in float32.
    coherence = (second - least) / (second + least + relative_doubt + _FAINTEST)
    vector = least_axis([zz, zy, zx, yy, yx, xx])[0]
    return Tangents(*angles_of(*vector), np.maximum(coherence, 0))


def least_axis(tensor: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return a vector along the least eigenvalue λ₁ of a tensor of trace 1, and λ₁ and λ₂."""
    zz, zy, zx, yy, yx, xx = tensor
    least, second = least_two(*tensor)
    # Each row of the adjugate of T − λ₁I lies along the eigenvector. The longest is the surest.
    zz, yy, xx = zz - least, yy - least, xx - least
    a, b, c = yy * xx - yx * yx, zz * xx - zx * zx, zz * yy - zy * zy
    d, e, f = zx * yx - zy * xx, zy * yx - zx * yy, zy * zx - zz * yx
    rows = [c >= np.maximum(a, b), b >= a]
    vector = np.select(rows, [e, d], a), np.select(rows, [f, b], d), np.select(rows, [c, f], e)
    return np.stack(vector), least, second


def least_two(zz: Array, zy: Array, zx: Array, yy: Array, yx: Array, xx: Array) -> list[Array]:
    """Return the eigenvalues λ₁ ≤ λ₂, by the trigonometric solution of the cubic."""
    mean = (zz + yy + xx) / 3
    zz, yy, xx = zz - mean, yy - mean, xx - mean
    radius = np.sqrt((zz * zz + yy * yy + xx * xx + 2 * (zy * zy + zx * zx + yx * yx)) / 6) + 1e-9
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    third = np.arccos(np.clip(determinant / (2 * radius * radius * radius), -1, 1)) / 3
    return [mean + 2 * radius * np.cos(third + turn * 2 * np.pi / 3) for turn in (1, -1)]


def _slopes(volume: Array, sigmas: Array, mode: str) -> list[Array]:
    orders = np.eye(3, dtype=int).tolist()
    return each_of(partial(ndimage.gaussian_filter, volume, sigmas, mode=mode), orders, volume.size)
