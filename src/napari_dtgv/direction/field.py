"""A direction for each pixel, by either of the methods."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.imaging.blur import prepare_psf
from napari_dtgv.imaging.channels import as_channels
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import standardised


@dataclass(frozen=True, eq=False)
class DirectionField:
    """Two float32 arrays of the plane's shape."""

    angle: Array
    """Along the fibres, in degrees counter-clockwise from horizontal, in (−90, 90]."""
    coherence: Array
    """From 0, no direction at this pixel, to 1."""


def estimate_direction_field(
    image: ArrayLike,
    method: Literal["tensor", "dpe"] = "tensor",
    *,
    psf: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> DirectionField:
    """Estimate the local directions of a 2D image, or of the mean of its channels.

    `tensor` is the plain structure tensor. `dpe` is the procedure of the NLADSTV paper, which
    follows finer detail. Given a `psf`, it first undoes the blur with a Wiener filter.
    """
    plane = standardised(as_channels(image, channel_axis).mean(axis=0))
    if method == "dpe":
        from napari_dtgv.direction.dpe import dpe_field  # It loads numba.

        return DirectionField(
            *dpe_field(plane, None if psf is None else prepare_psf(psf, plane.shape))
        )
    if method != "tensor":
        raise ValueError(f"method must be tensor or dpe, not {method!r}.")
    if psf is not None:
        raise ValueError("The method tensor has no use for a psf: leave it out, or choose dpe.")
    return DirectionField(*tensor_field(plane))
