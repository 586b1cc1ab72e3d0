"""Every choice of a restoration, in one frozen, validated object."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)

from napari_dtgv.imaging.blur import as_psf
from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.imaging.planes import wrap_angle

Noise = Literal["auto", "poisson", "gaussian"]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Matrix = tuple[tuple[float, ...], ...]


class _Validated(BaseModel):
    """Frozen, and wrong in one plain sentence where pydantic would give a report."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise ValueError(_sentence(error.errors()[0])) from None


def _sentence(fault: Any) -> str:
    name = fault["loc"][0]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "extra_forbidden":
        return f"There is no setting named {name!r}."
    rule = fault["msg"].replace("Input should", "must").split(", unable")[0]
    return f"{name} {rule}, not {fault['input']!r:.60}."


class Camera(_Validated):
    """A detector whose variance is gain · (value − offset) + read_noise²."""

    gain: Positive
    """The image's units a photon."""
    offset: float
    """Its value in the dark."""
    read_noise: NonNegative
    """Its standard deviation there."""

    def __init__(self, gain: float = 1, offset: float = 0, read_noise: float = 0) -> None:
        super().__init__(gain=gain, offset=offset, read_noise=read_noise)

    @property
    def shift(self) -> float:
        """The s for which value + s has a variance in proportion to it."""
        return self.read_noise**2 / self.gain - self.offset


def _matrix(psf: Any) -> Matrix:
    return tuple(map(tuple, as_psf(psf).tolist()))


class Settings(_Validated):
    """The arguments of `restore`. None stands for a choice that is still to be made."""

    psf: Annotated[Matrix, BeforeValidator(_matrix)] | None = Field(default=None, repr=False)
    model: str = "auto"
    noise: Noise = "auto"
    camera: Camera | None = None
    background: NonNegative | None = None
    fidelity: Positive | None = None
    """λ as it stands in the objective: `strength` has already divided it."""
    strength: Positive = 1
    angle: Annotated[float, AfterValidator(wrap_angle)] | None = None
    angle_estimated: bool = False
    cross_weight: Annotated[float, Field(gt=0, le=1)] | None = None
    balance: Annotated[float, Field(gt=0, lt=1)] | None = None
    boundary: Boundary = "open"
    max_iterations: Annotated[int, Field(ge=1)] = 500
    tolerance: NonNegative = 1e-3
    channels: tuple["Settings", ...] = ()
    """The settings of each channel, where channels were restored apart."""

    @property
    def shift(self) -> float:
        """The s of KL(Au + s, b + s). The Gaussian term is its limit, so there it is infinite."""
        if self.noise == "gaussian":
            return math.inf
        return self.camera.shift if self.noise == "auto" and self.camera else 0.0

    def replace(self, **changes: Any) -> Self:
        """A copy with these values changed."""
        return type(self)(**dict(self) | changes)

    def recipe(self) -> Self:
        """The same treatment for another specimen: all but the directions that were estimated."""
        return self.replace(
            angle=None if self.angle_estimated else self.angle,
            angle_estimated=False,
            channels=tuple(channel.recipe() for channel in self.channels),
        )
