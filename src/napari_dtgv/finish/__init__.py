"""The finish: the stages that follow a model, and the form in which settings store them."""

from typing import Annotated

from pydantic import Field

from napari_dtgv.core.validated import NonNegative, Positive, Validated


class Finish(Validated):
    """The stored form of a list of stages. Each field but `fidelity` is that of one stage."""

    shares: tuple[tuple[Annotated[int, Field(ge=3, le=384, multiple_of=3)], NonNegative], ...]
    """The side of each Wiener filter's window, and its share. The model's result has the rest."""
    fidelity: Positive
    """The λ at which the stages were tuned. At a lower λ they smooth more too."""
    two_passes: bool = False
    """Whether the filters are guided by a first filter, and not by the model's result itself."""
    spares_bright: bool = False
    """Whether a surplus of light is taken from the dim pixels alone, and not from all alike."""
    ripple: NonNegative = 0
    """Detail lower than this many standard deviations of the noise is smoothed away."""
    blur: Annotated[float, Field(ge=0, le=1e3)] = 0
    """The σ of a Gaussian that undoes the excess sharpening of a PSF that is too wide."""
    extrapolate: bool = False
    """Whether frequencies that the PSF blocks are filled in, so that detail has no dark rim."""
    second_share: Annotated[float, Field(ge=0, le=1)] = 0
    """The share of a plane that comes from a second result, which multiplicative steps make."""
    second_fidelity: NonNegative = 0
    """The λ of that second result."""
    second_brightness: NonNegative = 0
    """The level above the background that the second result takes as typical."""
