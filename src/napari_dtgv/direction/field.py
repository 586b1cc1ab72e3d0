"""A direction for each pixel, by either of the methods."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import standardised
from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.noise.fill import faded, presence, without_fill
from napari_dtgv.optics.psf import prepare_psf

FieldMethod = Literal["tensor", "dpe"]


@dataclass(frozen=True, eq=False)
class DirectionField:
    """Two float32 arrays of the image's shape, less its channels."""

    angle: Array
    """Along the fibres, in degrees counter-clockwise from horizontal, in (−90, 90]."""
    coherence: Array
    """From 0, no direction at this pixel, to 1."""


def estimate_direction_field(
    image: ArrayLike,
    method: FieldMethod = "tensor",
    *,
    psf: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> DirectionField:
    """Estimate the local directions of each plane, or of the mean of its channels.

    `tensor` is the plain structure tensor. `dpe` is the procedure of the NLADSTV paper, which
    follows finer detail. Given a `psf`, it first undoes the blur with a Wiener filter.
    """
    if method not in ("tensor", "dpe"):
        raise ValueError(f"method must be tensor or dpe, not {method!r}.")
    if method == "tensor" and psf is not None:
        raise ValueError("The method tensor has no use for a psf: leave it out, or choose dpe.")
    stack = Stack(image, channel_axis)
    kernel = None if psf is None else prepare_psf(psf, (stack.rows, stack.columns))
    fields = [_of_plane(channels.mean(axis=0), method, kernel) for channels in stack.whole()]
    shape = *stack.leading, stack.rows, stack.columns
    return DirectionField(*(np.reshape(part, shape) for part in zip(*fields, strict=True)))


def _of_plane(plane: Array, method: FieldMethod, psf: Array | None) -> tuple[Array, Array]:
    if method == "dpe":
        from napari_dtgv.direction.dpe import dpe_field  # It loads numba.

        plane, weight = faded(plane)
        angle, coherence = dpe_field(plane, psf)
    else:
        weight = presence(plane := without_fill(plane))
        angle, coherence = tensor_field(standardised(plane), presence=weight)
    return angle, coherence if weight is None else coherence * weight
