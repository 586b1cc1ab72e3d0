"""Separate level stripes s from an image f, by a Wiener filter whose spectrum is read from f.

    minimise  Σ w · (∂(f − s))²  +  Σ DCT(s)² / P

Here ∂ is the difference across the stripes. The weights w are low where the specimen has edges of
its own, so the stripes are judged where it is even. P is the stripes' power: what the spectrum
holds along its axis beyond the specimen's level just beside that axis. Both are found again in each
round. The constants were chosen on 30 cases, of ten specimens under three kinds of stripe.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.destripe.shear import BIN
from napari_dtgv.solvers.threads import band_count

_ROUNDS, _STEPS = 3, 10  # Twice as many of either gain under 0.05 dB.
# The first guess is this share of the image, smoothed along the stripes by this σ in cells.
_FIRST_SHARE, _FIRST_SIGMA = 0.7, 6
_EDGE_SIGMAS = 1.4, 0.8  # The specimen's edges are measured over these σ, across and along.
_MEDIAN_CELLS = 128  # The step that a row shares is the median of at most so many cells.
_SHADING_SIGMA = 48  # What changes across the stripes more slowly than this σ is not theirs.
# Such shading is set aside where it is steeper than this share of the specimen's median step. The
# tuning cases stay below 0.1, and setting theirs aside cost scan lines 3 dB. A raw AFM has 3.
_STEEP = 0.3
_EVEN = 0.06  # A place with less than this share of the median edge's energy counts no more.
_BAND_SIGMA, _BAND_STEP = 0.38, 0.15  # Power is averaged in bands of the frequency's logarithm.
# The specimen's level is taken where the frequency along the stripes is between these shares of
# that across them, which is 5° to 21° from their ridge.
_BESIDE = 0.09, 0.38
_FEWEST_BESIDE = 4  # At a low frequency, that wedge is widened to hold so many coefficients.
_LONGEST_WAVE = 22  # In pixels. Wider stripes are given the power of these, lest shading go too.
# The stripes get this share of the measured power. With twice as much, curtains lose 0.3 dB.
_POWER_SHARE = 0.62


def stripes_in(image: Array, known: Array, strength: float) -> Array:
    """Return the stripes along the rows of a coarse grid. `known` weighs each of its cells.

    The image is changed.
    """
    counted = (known[1:] * known[:-1]) ** 2
    if not counted[:, :: 1 + image.shape[1] // _MEDIAN_CELLS].any():
        return np.zeros_like(image)
    image -= _shading(image, counted)
    spectrum, stripes = _Spectrum(image.shape), np.zeros_like(image)
    steps = _mean_of(np.diff(image, axis=0), counted, (0, _FIRST_SIGMA))
    np.cumsum(_FIRST_SHARE * steps, axis=0, out=stripes[1:])
    coefficients = _dct(stripes)
    for _ in range(_ROUNDS):
        weights = _weights(image - stripes, counted)
        # One step towards the least squares without P shows all that the stripes could be.
        unfiltered = coefficients + _dct(_normal(weights, image - stripes)) / spectrum.curvature
        power = spectrum.power_of_stripes(unfiltered) * np.float32(_POWER_SHARE * strength)
        coefficients = _solved(image, weights, power, spectrum.curvature, coefficients)
        stripes = _idct(coefficients)
    return stripes


def _shading(image: Array, counted: Array) -> Array:
    """Return the slow change from row to row, such as an AFM's tilt and drift, as a column.

    Left in, it would be gathered into a step at whichever row has the least weight.
    """
    stride = 1 + image.shape[1] // _MEDIAN_CELLS
    steps = np.ma.masked_array(np.diff(image[:, ::stride], axis=0), counted[:, ::stride] == 0)
    shared = np.ma.median(steps, axis=1, keepdims=True).filled(0)
    slopes = _mean_of(shared, counted.mean(axis=1, keepdims=True), (_SHADING_SIGMA, 0))
    power, grain = np.mean(slopes**2), np.ma.median(np.abs(steps - shared))
    slopes *= power / (power + (_STEEP * grain) ** 2 + 1e-30)
    return np.cumsum(np.insert(slopes, 0, 0, axis=0), axis=0, dtype=np.float32)


def _weights(specimen: Array, counted: Array) -> Array:
    """Return w, which is the inverse of the specimen's energy nearby. Its mean is 1."""
    energy = _mean_of(np.diff(specimen, axis=0) ** 2, counted, _EDGE_SIGMAS)
    typical = np.median(energy[counted > 0][:: 1 + energy.size // 2**16])
    weights = counted / (energy + np.float32(_EVEN * typical + 1e-4 * energy.mean() + 1e-20))
    return weights / weights.mean()


def _mean_of(values: Array, counted: Array, sigmas: tuple[float, float]) -> Array:
    sums, shares = (
        ndimage.gaussian_filter(x, sigmas, truncate=3) for x in (values * counted, counted)
    )
    return sums / np.maximum(shares, 1e-3)


class _Spectrum:
    """The cosine spectrum of a grid, in bands of the frequency across the stripes."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        rows, columns = shape
        numbers = np.arange(rows)
        self.curvature = _curvature(np.maximum(numbers, 1e-3) / (2 * rows))
        """The eigenvalue of ∂ᵀ∂ for each row of coefficients."""
        logarithms = np.log(np.maximum(numbers, 1))
        middles = np.arange(0, logarithms[-1] + _BAND_STEP, _BAND_STEP)
        bands = np.exp(-(((logarithms - middles[:, None]) / _BAND_SIGMA) ** 2) / 2) * (numbers > 0)
        self._bands = (bands / bands.sum(axis=1, keepdims=True)).astype(np.float32)
        self._errors = np.sqrt(2 * np.sum(self._bands**2, axis=1, keepdims=True))
        spread = [
            np.interp(logarithms, middles, each) * (numbers > 0) for each in np.eye(len(middles))
        ]
        self._to_rows = np.transpose(spread).astype(np.float32)
        self._frequencies = np.exp(middles) / (2 * rows)
        along = np.arange(columns)
        slopes = along / (2 * columns * BIN) / self._frequencies[:, None]
        beside = (slopes >= _BESIDE[0]) & (slopes <= _BESIDE[1])
        is_narrow = beside.sum(axis=1, keepdims=True) < _FEWEST_BESIDE
        beside |= is_narrow & (along >= 2) & (along < 2 + _FEWEST_BESIDE)
        # A specimen's power falls with the square of the frequency, which the slope adds to.
        self._beside = beside * (1 + slopes**2) / beside.sum(axis=1, keepdims=True)

    def power_of_stripes(self, coefficients: Array) -> Array:
        """Return P for each coefficient. It never rises with the frequency along the stripes."""
        power = self._bands @ (self.curvature * coefficients**2)
        specimen = np.sum(power * self._beside, axis=1, keepdims=True)
        excess = np.maximum(power / (specimen + 1e-6 * power.max() + 1e-30) - 1 - self._errors, 0)
        excess = np.minimum.accumulate(excess, axis=1) / _curvature(self._frequencies)
        lowest = np.searchsorted(self._frequencies, 1 / _LONGEST_WAVE)
        excess[:lowest] = excess[lowest]
        return self._to_rows @ excess.astype(np.float32)


def _curvature(frequencies: Array) -> Array:
    """Return the eigenvalues of the second difference at these frequencies, as a column."""
    return (4 * np.sin(np.pi * frequencies[:, None]) ** 2).astype(np.float32)


def _solved(image: Array, weights: Array, power: Array, curvature: Array, start: Array) -> Array:
    """Minimise over DCT(s). The unknown is DCT(s) / √P, so that P may be 0."""
    root, inverse = np.sqrt(power), 1 / (1 + curvature * power)

    def normal(unknown: Array) -> Array:
        return unknown + root * _dct(_normal(weights, _idct(root * unknown)))

    first = start * root * curvature * inverse
    return root * _conjugate_gradients(normal, root * _dct(_normal(weights, image)), first, inverse)


def _conjugate_gradients(
    normal: Callable[[Array], Array], right: Array, first: Array, inverse: Array
) -> Array:
    from scipy.sparse.linalg import LinearOperator, cg  # It is slow to load.

    def as_matrix(apply: Callable[[Array], Array]) -> LinearOperator:
        flat = lambda vector: apply(vector.reshape(right.shape)).ravel()  # noqa: E731
        return LinearOperator((right.size,) * 2, flat, dtype=right.dtype)

    scaling = as_matrix(lambda values: inverse * values)
    found, _ = cg(as_matrix(normal), right.ravel(), first.ravel(), maxiter=_STEPS, M=scaling)
    return found.reshape(right.shape)


def _normal(weights: Array, values: Array) -> Array:
    """Return ∂ᵀ w ∂ of the values."""
    steps = np.zeros((len(values) + 1, values.shape[1]), np.float32)
    np.multiply(weights, values[:-1] - values[1:], out=steps[1:-1])
    return np.diff(steps, axis=0)


def _dct(values: Array) -> Array:
    return scipy.fft.dctn(values, norm="ortho", workers=band_count(values.shape))


def _idct(values: Array) -> Array:
    return scipy.fft.idctn(values, norm="ortho", workers=band_count(values.shape))
