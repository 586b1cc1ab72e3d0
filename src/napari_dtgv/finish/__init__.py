"""The Wiener filters that follow a model."""

from typing import Annotated

from pydantic import Field

from napari_dtgv.core.validated import NonNegative, Positive, Validated


class Finish(Validated):
    """How a model's result is blended with Wiener filters that it guides."""

    shares: tuple[tuple[Annotated[int, Field(ge=3, le=384, multiple_of=3)], NonNegative], ...]
    """The side of each filter's window, and its share. The model's own result has the rest."""
    fidelity: Positive
    """The λ for which the shares were chosen. At a lower one the filters smooth more too."""
    two_passes: bool = False
    """Whether the filters are guided by a first one, and not by the model's result itself."""
    ripple: NonNegative = 0
    """Detail that is lower than so many deviations of the noise is smoothed away at the end."""
    blur: Annotated[float, Field(ge=0, le=1e3)] = 0
    """The σ of a Gaussian that takes back what a PSF that is too wide has sharpened too much."""
    extrapolate: bool = False
    """Whether what the PSF does not pass is filled in, so that bright detail has no dark rim."""
