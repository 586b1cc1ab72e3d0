"""SciPy's separable filters on all threads. They give the very values that SciPy gives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.threads import for_bands


def gaussian(
    image: Array,
    sigma: float,
    orders: Sequence[int] = (),
    mode: str = "reflect",
    truncate: float = 4,
) -> Array:
    """Smooth the last axes by a Gaussian, or by its derivative of the order given for each.

    Without `orders`, all axes are smoothed.
    """
    along_axis = partial(ndimage.gaussian_filter1d, sigma=sigma, mode=mode, truncate=truncate)
    return _separable(image, [partial(along_axis, order=n) for n in orders or [0] * image.ndim])


def box_mean(image: Array, side: int, dtype: type | None = None) -> Array:
    """Return the mean over a box around each pixel, by default in the image's own type."""
    return _separable(image, [partial(ndimage.uniform_filter1d, size=side)] * image.ndim, dtype)


def interpolated(plane: Array, places: Sequence[Array]) -> Array:
    """Read a plane at a table of rows and one of columns, by cubic splines that mirror it."""
    spline = partial(ndimage.spline_filter1d, mode="mirror")
    coefficients, result = (
        _separable(plane, [spline] * 2, float),
        np.empty(places[0].shape, plane.dtype),
    )

    def band(first: int, stop: int) -> None:
        own = [each[first:stop] for each in places]
        ndimage.map_coordinates(
            coefficients, own, result[first:stop], mode="mirror", prefilter=False
        )

    for_bands(band, result.shape)
    return result


def _separable(
    image: Array, filters: Sequence[Callable[..., object]], dtype: type | None = None
) -> Array:
    """Apply one filter along each of the last axes. The threads share the lines of each."""
    result = np.empty(image.shape, dtype or image.dtype)

    def lines(first: int, stop: int, source: Array, axis: int, across: int) -> None:
        band = (slice(None),) * across + (slice(first, stop),)
        filters[axis](source[band], axis=axis, output=result[band])

    for axis in range(-len(filters), 0):
        across = int(axis == -image.ndim)
        length = image.shape[across]
        for_bands(lines, (length, image.size // length), image, axis, across)
        image = result
    return result
