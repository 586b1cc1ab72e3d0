"""A direction for each pixel, by either of the methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector, voxel_for
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import completed
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import noise_residual, standardised
from napari_dtgv.corrections.fill import faded, presence, without_fill
from napari_dtgv.corrections.find import Wanted, find_flaws
from napari_dtgv.corrections.specimen import specimen_of_channels, warn_of
from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.direction.volume import Tangents, tangent_field
from napari_dtgv.optics.psf import prepare_psf

FieldMethod = Literal["tensor", "dpe"]

_NOISE_IN_SLOPES = 0.02  # About this share of the noise's variance is left in a volume's slopes.
_BYTES_PER_VOXEL = 60  # The slopes, the six sums of the tensor, and the three fields of the result.


@dataclass(frozen=True, eq=False)
class DirectionField:
    """A direction for each pixel, as float32 arrays of the image's shape without its channels."""

    angle: Array
    """The angle along the fibres, in degrees counter-clockwise from horizontal, in (−90, 90]."""
    coherence: Array
    """How clear each pixel's direction is, from 0 for none to 1."""
    elevation: Array | None = None
    """The rise towards higher z, in a volume. There both angles are those in the specimen."""

    @property
    def vector(self) -> Array:
        """The unit vector of each pixel, with z, y and x along a new last axis."""
        elevation = np.zeros_like(self.angle) if self.elevation is None else self.elevation
        return np.stack(unit_vector(self.angle, elevation), axis=-1)


def estimate_direction_field(
    image: ArrayLike,
    method: FieldMethod = "tensor",
    *,
    psf: ArrayLike | None = None,
    channel_axis: int | None = None,
    dimensions: int = 2,
    spacing: Sequence[float] | None = None,
    corrections: bool = True,
) -> DirectionField:
    """Estimate the local directions of each plane, or of the mean of its channels.

    `tensor` is the plain structure tensor. `dpe` is the procedure of the NLADSTV paper, which
    follows finer detail. Given a `psf`, it first undoes the blur with a Wiener filter.

    `corrections` leaves out what is not the specimen, such as a scale bar or the camera's stripes.

    With `dimensions=3` they are those of a volume whose voxels have the `spacing` (z, y, x).
    """
    if method not in ("tensor", "dpe"):
        raise Refusal("bad_argument", f"method must be tensor or dpe, not {method!r}.")
    if method == "tensor" and psf is not None:
        raise Refusal(
            "bad_argument", "The method tensor has no use for a psf: leave it out, or choose dpe."
        )
    stack = Stack(image, channel_axis).in_dimensions(dimensions)
    voxel, shape = voxel_for(dimensions, spacing), (*stack.leading, *stack.sides)
    if dimensions == 3:
        if method != "tensor":
            raise Refusal("bad_argument", f"The method {method} exists only in 2D: leave it out.")
        check_memory(_BYTES_PER_VOXEL * math.prod(shape), "Take a part of the volume.")
        flawed = completed(find_flaws(stack, [Wanted(corrections)] * stack.channels, None))
        stack = stack.with_correction(flawed.corrector)
        found = [_of_volume(channels.mean(axis=0), voxel) for channels in stack.whole()]
        angle, elevation, coherence = (np.reshape(x, shape) for x in zip(*found, strict=True))
        return DirectionField(angle, coherence, elevation)
    kernel = None if psf is None else prepare_psf(psf, (stack.rows, stack.columns))
    planes = list(stack.whole())
    if corrections:
        specimens = list(map(specimen_of_channels, planes))
        planes = [each.plane for each in specimens]
        warn_of(set().union(*(each.flaws for each in specimens)))
    fields = [_of_plane(channels.mean(axis=0), method, kernel) for channels in planes]
    return DirectionField(*(np.reshape(part, shape) for part in zip(*fields, strict=True)))


def _of_volume(volume: Array, spacing: Sequence[float]) -> Tangents:
    """Estimate the local directions of a volume. The slopes that its noise leaves give none."""
    volume = without_fill(volume)
    weight, volume = presence(volume), standardised(volume)
    noise = noise_residual(np.pad(volume, [(0, 0), (1, 1), (1, 1)], mode="reflect"))
    found = tangent_field(volume, spacing, _NOISE_IN_SLOPES * noise**2, present=weight)
    return found if weight is None else found._replace(coherence=found.coherence * weight)


def _of_plane(plane: Array, method: FieldMethod, psf: Array | None) -> tuple[Array, Array]:
    if method == "dpe":
        from napari_dtgv.direction.dpe import dpe_field  # It loads numba.

        plane, weight = faded(plane)
        angle, coherence = dpe_field(plane, psf)
    else:
        plane = without_fill(plane)
        weight = presence(plane)
        angle, coherence = tensor_field(standardised(plane), presence=weight)
    return angle, coherence if weight is None else coherence * weight
