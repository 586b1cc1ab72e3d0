"""Remove ripples: the noise that a filter lets through, which lies along nearby edges.

Left in, ripples look like faint fibres.
"""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.operators.smoothing import gaussian

# The σ, in pixels, that separates a ripple from its ground, and over which its height is measured.
# A ripple is two or three pixels wide.
_RIPPLE_SIGMA = 1.5


def without_ripples(instrument: Instrument, image: Array, heights: Sequence[float]) -> list[Array]:
    """Return one image for each height, without the detail that is lower than that height.

    The heights are in standard deviations of the noise.
    """
    mean, filled = float(finite_values(image).mean(dtype=np.float64)), fill_missing(image)
    unit = instrument.camera.noise_at(mean)
    detail = ((filled - mean) / unit).astype(np.float32)
    detail -= gaussian(detail, _RIPPLE_SIGMA, truncate=3)
    noise = instrument.variance(filled, unit) * instrument.camera.coarse_power
    energy = gaussian(detail**2, _RIPPLE_SIGMA, truncate=3).astype(float)
    fourth_power = (energy / np.maximum(noise, 1e-12)) ** 2  # That of the detail's local height.
    removed = (unit * detail / (1 + fourth_power / height**4) for height in heights)
    return [image - each.astype(image.dtype) for each in removed]
