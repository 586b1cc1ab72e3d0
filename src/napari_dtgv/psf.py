"""Point-spread functions. Each is a 2D or 3D array with odd sides that sums to 1."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.choose.blind import estimated_psf
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import completed
from napari_dtgv.core.stack import Stack
from napari_dtgv.optics.beads import from_beads, measure_beads
from napari_dtgv.optics.diffraction import confocal, widefield
from napari_dtgv.optics.formulas import airy, disk, gaussian, motion
from napari_dtgv.optics.microscope import Microscope

__all__ = [
    "Microscope",
    "airy",
    "confocal",
    "disk",
    "estimate",
    "from_beads",
    "gaussian",
    "measure_beads",
    "motion",
    "widefield",
]


@overload
def estimate(image: ArrayLike, *, channel_axis: None = None) -> Array: ...
@overload
def estimate(image: ArrayLike, *, channel_axis: int) -> list[Array]: ...
def estimate(image: ArrayLike, *, channel_axis: int | None = None) -> Array | list[Array]:
    """Estimate the Gaussian blur of a plane or a stack, erring on the narrow side.

    With `channel_axis` it returns a list with one PSF per channel. Where no blur can be measured,
    it warns and returns a single pixel.
    """
    stack = Stack(image, channel_axis)
    found = (completed(estimated_psf(stack, channel)) for channel in range(stack.channels))
    psfs = [np.ones((1, 1)) if each is None else each for each in found]
    return psfs[0] if channel_axis is None else psfs
