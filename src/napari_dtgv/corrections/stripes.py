"""Row and column noise: an offset that a camera adds to a whole row, or to a whole column.

Such offsets are independent from one line to the next, so they reach the highest frequency, which
no optics pass. They are also the same all along a line. So their power is measured as the part of
that highest band which distant pieces of the lines have in common. A Wiener filter then takes just
that power out of the profile across the lines, and leaves what real fibres add to it.

Thin fibres along the lines reach that band too. But their power falls towards its end, and being
light they bring noise of their own. `verdict_on` weighs both.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import finite_values, noise_residual
from napari_dtgv.corrections.verdicts import Verdict

_NOISE_ROWS = 96  # A plane's noise is measured on about this many rows.
_PIECES = 4  # Each line is cut into this many pieces, which must all show the stripes.
_LEAST_LINES, _LEAST_PIECE = 32, 8  # With fewer lines or shorter pieces, chance decides.
_CLIP = 6  # A step beyond this many median steps is the edge of a fibre, and is clipped.
_HIGHEST_BAND = 0.33  # In cycles per pixel. A well sampled image has next to nothing above it.
# Stripes count from this many standard errors of their power. None of the real single frames in
# the `instruments` benchmark reaches it.
_SIGNIFICANCE = 6
# The edges of a drawn pattern reach the highest band too, but only at a few lines. So the median
# line must bear out this share of the power.
_LEAST_EVENNESS = 0.6
_MEDIAN_SQUARE = 0.455  # The median of the square of a Gaussian value, divided by its variance.
_EVEN_BOX = 7  # How even the specimen is, is measured in a box of this side.
_FAINTEST, _STRONGEST = 0.2, 3  # In standard deviations of a pixel's noise. More is the specimen's.
_THOROUGH = 4  # Scan lines take all of a profile that has up to this many times their power.
_SHARPEST = 0.6  # No optics draw a line whose σ is less than this many pixels.
_PROOF = 2  # One explanation wins if the logarithm of its likelihood is higher by this.
_SMOOTHING = 15  # The profile's power is averaged over this many frequencies.


def pixel_noise(plane: Array) -> float:
    """Return the RMS noise of a plane, which stripes do not add to, from strips all over it."""
    tops = np.linspace(0, max(len(plane) - 3, 0), min(len(plane), _NOISE_ROWS) // 3, dtype=int)
    if not len(tops) or plane.shape[1] < 3:
        return 0
    values = finite_values(noise_residual(plane[tops[:, None] + np.arange(3)].astype(float)))
    return float(np.sqrt(np.mean(values**2))) if values.size else 0


def row_offsets(plane: Array, noise: float, is_forced: bool = False) -> Array | None:
    """Return the offset of each row, or None if the rows have no noise of their own."""
    if is_forced:
        return _offsets(plane, 0, np.inf, 1)
    return _offsets(plane, _FAINTEST * noise, _STRONGEST * noise, 1)


def noise_of_rows(plane: Array) -> Array:
    """Return the variance of the noise in each row, which no offset of a row adds to."""
    curvature = np.diff(plane, 2, axis=1)
    known = np.isfinite(curvature)
    squares = np.square(curvature, where=known, out=np.zeros_like(curvature))
    return squares.sum(axis=1, dtype=float) / 6 / np.maximum(known.sum(axis=1), 1)


def verdict_on(plane: Array, variances: Array, gain: float) -> Verdict:
    """Tell whether the stripes along a plane's rows are offsets or light, by a likelihood ratio.

    `variances` is the noise of each row, which light raises by the `gain`.
    """
    first = int(2 * _HIGHEST_BAND * len(plane))
    steps = np.ma.masked_invalid(np.diff(plane, axis=0)).mean(axis=1, dtype=float).filled(0)
    levels, noises = (_spectra(each)[first:] for each in (steps, np.diff(variances)))
    power = float(levels @ levels) or 1
    slope = noises @ levels / power
    scatter = np.mean((noises - slope * levels) ** 2) / power or np.inf
    nearest = np.clip(slope, gain / 1.5, 1.5 * gain)  # A measured gain may be off by that factor.
    by_noise = ((slope - nearest) ** 2 - slope**2) / (2 * scatter)

    def likelihood(shape: Array) -> float:
        return -float(np.log(shape * np.mean(levels**2 / shape) + 1e-300).sum()) / 2

    frequencies = np.arange(first, len(plane)) / (2 * len(plane))
    passed = sum(
        np.exp(-((2 * np.pi * _SHARPEST * f) ** 2)) for f in (frequencies, 1 - frequencies)
    )
    evidence = by_noise + likelihood(np.ones(len(levels))) - likelihood(np.asarray(passed))
    # A grating has all of its power at one frequency. Only at the very last is that a camera's.
    squares = levels[:-2] ** 2
    if 4 * np.median(squares) < _MEDIAN_SQUARE * squares.mean():
        evidence = min(evidence, 0)
    if abs(evidence) < _PROOF:
        return Verdict.DOUBT
    return Verdict.FLAW if evidence > 0 else Verdict.SPECIMEN


def scan_lines(plane: Array, noise: float) -> Array | None:
    """Return the offsets of the rows as a measurement of direction must take them out.

    They may be of any strength, as under an AFM, and none of them is left over. That takes a little
    more from real fibres along the rows than a restoration could allow.
    """
    return _offsets(plane, _FAINTEST * noise, np.inf, _THOROUGH)


def _offsets(plane: Array, faintest: float, strongest: float, factor: float) -> Array | None:
    length = plane.shape[1] // _PIECES
    if len(plane) < _LEAST_LINES or length < _LEAST_PIECE:
        return None
    steps = np.diff(plane[:, : _PIECES * length], axis=0)
    steps[~np.isfinite(steps)] = 0
    stride = 1 + min(steps.shape) // 100
    limit = _CLIP * float(np.median(np.abs(steps[::stride, ::stride])))
    pieces = np.clip(steps, -limit, limit).reshape(len(steps), _PIECES, length)
    variance = _stripe_variance(pieces.mean(axis=2, dtype=float).T)
    if not faintest**2 < variance < strongest**2:
        return None
    spectrum = _spectra(_steps_where_even(steps / np.float32(limit)) * limit)
    spectrum[0], removed = 0, factor * variance
    power = np.maximum(ndimage.uniform_filter1d(spectrum**2, _SMOOTHING), removed)
    return scipy.fft.idct(spectrum * removed / power, norm="ortho").astype(np.float32)


def _spectra(steps: Array) -> Array:
    """Return the cosine transform of the profiles that have these steps along their last axis."""
    return scipy.fft.dct(np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1), norm="ortho")


def _stripe_variance(steps: Array) -> float:
    """Measure the stripes, given the mean step between rows in each piece. Without any it is 0."""
    high = _spectra(steps)[:, int(2 * _HIGHEST_BAND * steps.shape[1]) :]
    products = high @ high.T / high.shape[1]
    common = float(np.mean(products[np.triu_indices(_PIECES, 1)]))
    own, pairs = float(np.trace(products)) / _PIECES - common, _PIECES * (_PIECES - 1) / 2
    is_significant = common > _SIGNIFICANCE * own / np.sqrt(pairs * high.shape[1])
    is_at_both_ends = products[0, -1] > common / 2
    left, right = np.diff(steps, axis=1).reshape(2, _PIECES // 2, -1).mean(axis=1)
    shared = (left + right) ** 2, (left - right) ** 2
    in_median_line = (np.median(shared[0]) - np.median(shared[1])) / _MEDIAN_SQUARE
    is_in_most_lines = in_median_line > _LEAST_EVENNESS * np.mean(shared[0] - shared[1])
    return common if is_significant and is_at_both_ends and is_in_most_lines else 0


def _steps_where_even(steps: Array) -> Array:
    """Return the mean step from each row to the next, counting most where the specimen is even."""
    own = steps - np.median(steps, axis=1, keepdims=True)
    roughness = ndimage.uniform_filter(own**2, _EVEN_BOX)
    weights = 1 / np.maximum(roughness, np.median(roughness) / 4 + 1e-9) ** 2
    return np.sum(weights * steps, axis=1, dtype=float) / np.sum(weights, axis=1, dtype=float)
