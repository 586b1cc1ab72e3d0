"""The regulariser of a plan: a model, its parameters, and the direction that it follows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from napari_dtgv.core.angle_map import AngleMap
from napari_dtgv.models import MODELS

# The best weight stops falling with the cross weight below about this value.
_LEAST_EFFECTIVE_CROSS_WEIGHT = 0.1


@dataclass(frozen=True)
class Straight:
    """One direction for the whole plane or volume, in degrees."""

    angle: float
    elevation: float | None = None
    """The rise along z. None means that the fibres lie in the planes."""


@dataclass(frozen=True)
class Local:
    """A direction at each pixel, read from a short first restoration, the pilot."""

    pilot_iterations: int = 12
    """A dozen iterations remove enough noise to show the fibres, at a third of a run's cost."""
    resumes_pilot: bool = False
    """Whether the run goes on from the pilot. That is faster, but it ends a little elsewhere."""


ModelDirection = Straight | Local | AngleMap | None
"""The direction that a model follows. None is a model that favours no direction."""


@dataclass(frozen=True)
class Regulariser:
    model: str
    """The model's name in `MODELS`."""
    parameters: Mapping[str, Any]
    """A value for each of the model's parameters, apart from its angle."""
    direction: ModelDirection = None
    plane_directions: tuple[Straight | None, ...] = ()
    """The direction found in each plane of a stack, in C order. None is a plane without one."""
    spacing: tuple[float, float, float] | None = None
    """The sides (z, y, x) of a voxel. None stands for a plane, or for equal sides."""
    axial_weight: float | None = None
    """A further factor on the differences along z, if there is one."""

    @classmethod
    def plain_tgv(cls, spacing: tuple[float, float, float] | None = None) -> "Regulariser":
        """Return TGV with its default parameters, which assumes the least about a specimen."""
        return cls("tgv", MODELS["tgv"].parameters, spacing=spacing)

    @property
    def cross_weight(self) -> float:
        """The cost of change across the fibres relative to along them. 1 favours no direction."""
        return self.parameters.get("cross_weight", 1)

    def weight_relative_to_tgv(self, coupled_channels: int = 1) -> float:
        """Estimate the best λ under this regulariser, divided by the best λ under plain TGV."""
        model = MODELS[self.model]
        power = model.straight_power if isinstance(self.direction, Straight) else 0.5
        factor = model.weight * max(self.cross_weight, _LEAST_EFFECTIVE_CROSS_WEIGHT) ** power
        if model.scales_along:
            factor /= self.cross_weight
        return factor / math.sqrt(coupled_channels)  # Coupled channels share one norm.
