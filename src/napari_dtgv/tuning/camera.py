"""Measure the noise of an image from the image itself.

Optics pass little near the highest frequency, and noise is as strong there as anywhere. So the
finest DCT coefficients of the plainest small blocks give the noise's variance at each level, and
a line through those variances gives the camera.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import contrast, finite_values
from napari_dtgv.settings import Camera

_SIDE = 8
_MOST_BLOCKS = 20_000
_LARGEST_SHIFT = 1e3  # In contrasts of the image. From here on the noise is Gaussian.

# Bands of a block's coefficients. The specimen shows in _DETAIL long before it reaches _FINE.
_DOWN, _ACROSS = np.indices((_SIDE, _SIDE))
_DETAIL = (np.maximum(_DOWN, _ACROSS) <= 4) & (_DOWN + _ACROSS >= 4)
_FINE = (np.minimum(_DOWN, _ACROSS) >= 4) & (_DOWN + _ACROSS >= 10)
_NEARLY_FINE = (np.minimum(_DOWN, _ACROSS) >= 3) & np.isin(_DOWN + _ACROSS, (8, 9)) & ~_DETAIL
_WIDE = (np.maximum(_DOWN, _ACROSS) >= 5) & (np.minimum(_DOWN, _ACROSS) >= 1)
_WHITE = np.ones((_SIDE, _SIDE))
_BASIS = scipy.fft.dct(np.eye(_SIDE), axis=0, norm="ortho")


class _Levels(NamedTuple):
    """The plainest blocks of each level, averaged. The first axis runs from dark to bright."""

    pixels: Array
    energies: Array
    """The squared coefficients."""
    darkest: float
    """The level of the darkest part of the image. No line may fall below 0 there."""
    counts: Array
    clipped: Array
    """The error to expect from pixels piled up at an end of the range, where noise is cut off."""


class _Line(NamedTuple):
    slope: float
    intercept: float
    spectrum: Array
    """The energies, over the line's variance, of the levels that lie on it."""
    doubt: float
    """The relative error that chance gives to one number of `spectrum`."""


def measure_camera(image: Array) -> Camera | None:
    """The camera that took this plane, or None if the plane shows no noise as a camera makes it.

    Only the line can be measured, not where on it the dark lies. So the darkest part of the image
    stands for the offset, and the noise there for the read noise.
    """
    values = finite_values(image)
    origin, unit = float(values.min()), contrast(values)
    if unit == 0 or min(image.shape) < _SIDE:
        return None
    every, usable = _blocks(image)
    every = (every - origin) / unit
    blocks = every[usable]
    levels = _levels(blocks, (float(values.max()) - origin) / unit, every)
    if levels is None:
        return None
    line, correlation = _fit(levels, _FINE, _WHITE), [0.0, 0.0]
    fine = line.spectrum[_FINE].mean()
    if scan := _scan_line(line):
        axis, correlation[axis], shape = scan
        line = _fit(levels, (_ACROSS, _DOWN)[axis] >= 5, shape)
    elif line.spectrum[_NEARLY_FINE].mean() > (2 + line.doubt) * fine:
        return None  # The spectrum falls to its very end: this is detail, or noise once smoothed.
    elif line.spectrum[_WIDE].mean() < (1.03 + line.doubt / 2) * fine:
        line = _fit(levels, _WIDE, _WHITE)  # It holds only noise too, and more of it.
    if _is_rounding(values, line.slope * float(blocks.mean()) + line.intercept, unit):
        return None
    slope, dark = max(line.slope, line.intercept / _LARGEST_SHIFT), levels.darkest
    read_noise = math.sqrt(max(line.slope * dark + line.intercept, 0))
    down, across = correlation
    return Camera(slope * unit, origin + dark * unit, read_noise * unit, correlation=(down, across))


def _blocks(image: Array) -> tuple[Array, Array]:
    """A bounded number of whole blocks from all over the image, and which of them show noise."""
    stride = max(_SIDE // 2, math.ceil(math.sqrt(image.size / _MOST_BLOCKS)))
    grid = sliding_window_view(image, (_SIDE, _SIDE))[::stride, ::stride].astype(float)
    flat = grid.min(axis=(2, 3)) == grid.max(axis=(2, 3))
    whole = np.isfinite(grid).all(axis=(2, 3))
    usable = whole & ~flat
    # A flat block is saturated, masked or synthetic, and its neighbours are so in part. Only where
    # nearly every block has such a neighbour are they a photon counter's zeros.
    apart = usable & ~ndimage.maximum_filter(flat, 5)
    return grid[whole], (apart if apart.sum() > 0.1 * usable.sum() else usable)[whole]


def _levels(blocks: Array, highest: float, every: Array) -> _Levels | None:
    energies = scipy.fft.dctn(blocks, axes=(1, 2), norm="ortho") ** 2
    fine = energies[:, _FINE].mean(axis=1)
    if 2 * np.count_nonzero(noisy := fine > 1e-9) <= len(fine):
        return None  # Smooth shading without any noise: the rest is lettering or edges.
    blocks, energies = blocks[noisy], energies[noisy]
    means, detail = blocks.mean(axis=(1, 2)), energies[:, _DETAIL].mean(axis=1)
    # Edges by rank give the bulk its levels, and edges by value give the few bright blocks theirs.
    by_value = means.min() + np.ptp(means) * np.linspace(0, 1, 14)[1:-1] ** 2
    edges = np.array([*np.quantile(means, np.linspace(0, 1, 9)[1:-1]), *by_value])
    # Levels closer than the noise of a block's mean would differ by chance, and flatten the line.
    width, middle = math.sqrt(np.mean(np.minimum(fine, 4 * np.median(fine[noisy])))) / 2, edges[3]
    edges = middle + width * (np.unique(np.floor((edges - middle) / width + 1e-3)) + 0.5)
    bins, rows = np.searchsorted(edges, means), []
    for level in np.unique(bins):
        (members,) = np.nonzero(bins == level)
        plain = members[detail[members] <= 3 * np.quantile(detail[members], 0.2)]
        pixels = blocks[plain]
        # A photon counter has many zeros and is not clipped, so the floor counts for less.
        clipped = 3 * np.mean(pixels == 0) + 8 * np.mean(pixels == highest)
        rows.append((pixels.mean(axis=0), energies[plain].mean(axis=0), len(plain), clipped))
    pixels, energies, counts, clipped = map(np.array, zip(*rows, strict=True))
    noise = math.sqrt(energies[:, _WIDE].mean(axis=1).min())
    return _Levels(pixels, energies, _darkest(every, noise), counts, clipped)


def _darkest(blocks: Array, noise: float) -> float:
    """A background of exact zeros counts, but not a mask, which a gap parts from the rest."""
    unmasked = blocks[blocks.all(axis=(1, 2))]
    if len(unmasked):
        plainest = np.quantile(unmasked.std(axis=(1, 2)), 0.05)
        if np.quantile(blocks[blocks > 0], 0.002) > 4 * plainest:
            blocks = unmasked
    # A valley may be too narrow for any block, and yet lie far below what noise explains.
    valleys = np.quantile(blocks[:, ::4, ::4], 0.002) + 3 * noise
    return float(min(np.quantile(blocks.mean(axis=(1, 2)), 0.002), valleys))


def _fit(levels: _Levels, band: Array, shape: Array) -> _Line:
    """Fit the variance in `band`, for noise whose energies are `shape` times its variance."""
    # Fine coefficients see more of a block's middle than of its rim, so its level must too.
    x = np.tensordot(levels.pixels, _BASIS.T**2 @ band @ _BASIS**2 / band.sum())
    y, detail = (levels.energies[:, b].sum(axis=1) / shape[b].sum() for b in (band, _DETAIL))
    chance = np.sqrt(4 / levels.counts)  # Of one coefficient's energy. The blocks overlap.
    texture = 0.1 * np.log(np.maximum(detail / y, 1))
    errors = np.sqrt(0.015**2 + chance**2 / band.sum() + texture**2 + levels.clipped**2)
    slope, at_darkest, weights = _rising_line(x - levels.darkest, y, errors)
    intercept = at_darkest - slope * levels.darkest
    weights /= weights.sum()
    spectrum = np.tensordot(weights / y, levels.energies, 1)
    return _Line(slope, intercept, spectrum, float(np.linalg.norm(weights * chance)))


def _rising_line(x: Array, y: Array, errors: Array) -> tuple[float, float, Array]:
    """The slope and the intercept, neither negative, and each point's weight.

    `errors` are relative. Detail only ever adds to a variance, so a point far above the line counts
    for less than one far below it.
    """

    def misfit(expected: Array) -> Array:
        z = np.log(y / np.maximum(expected, 1e-3 * y)) / errors
        return 1 + (z / np.where(z > 0, 2, 4)) ** 2

    # Start from the best of the lines through two of the points.
    runs = x - x[:, None]
    slopes = np.maximum((y - y[:, None]) * runs / (runs**2 + 1e-12), 0)
    lines = (y[:, None, None] + slopes[..., None] * runs[:, None]).reshape(-1, len(x))
    expected = lines[np.argmin(np.log(misfit(lines)).sum(axis=1))]
    for _ in range(10):
        weights = 1 / errors**2 / misfit(expected)
        relative = np.sqrt(weights / (y * np.maximum(expected, y / 2)))
        (intercept, slope), _ = optimize.nnls((np.stack([x**0, x]) * relative).T, y * relative)
        expected = slope * x + intercept
    return slope, intercept, weights


def _scan_line(line: _Line) -> tuple[int, float, Array] | None:
    """The axis along which the noise is correlated, by how much, and its energies, of mean 1.

    Such noise is still white across the scan lines. Fine fibres and smoothing are not.
    """
    for axis, spectrum in enumerate((line.spectrum.T, line.spectrum)):
        profile = spectrum[5:].mean(axis=0)
        profile[0] = min(profile[0], 1.25 * profile[1])  # The rest is banding, or level fibres.
        profile /= profile.mean()
        # The mean squared step between neighbours is 2(1 − correlation) times the variance.
        steps = np.dot(profile, 1 - np.cos(np.pi * np.arange(_SIDE) / _SIDE)) / (_SIDE - 1)
        correlation = min(1 - steps, 0.95)
        fall = spectrum[4:6, 1:].sum() / spectrum[6:, 1:].sum()
        if correlation > 0.07 + line.doubt / 2 and fall < 1 + line.doubt + 0.8 * correlation:
            return axis, correlation, profile[(_DOWN, _ACROSS)[axis]]
    return None


def _is_rounding(values: Array, variance: float, unit: float) -> bool:
    """Whether this faint a noise is no more than the rounding of a clean image to its steps."""
    if variance > 0.05**2:
        return False
    step = np.diff(np.unique(values.ravel()[:: 1 + values.size // 2**18])).min(initial=unit) / unit
    return variance < max(1.5 * step**2 / 12, 1e-8)
