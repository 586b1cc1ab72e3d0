"""What a model is handed: min over u of  data terms + regulariser,  with nothing left open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.optics.psf import Psf

Schedule = tuple[tuple[float, ...], ...]
"""The penalty of each of the solver's splits, at each iteration."""


class Fit(NamedTuple):
    """The numbers in one channel's data term, whose formula is in `data_term`."""

    fidelity: float
    shift: float
    psf: Psf | None = None
    pedestal: float = 0
    background: float = 0
    ceiling: float | None = None
    floor: float | None = None
    dimensions: int = 2

    @property
    def kernel(self) -> Array:
        """The PSF, which without blur is a single pixel."""
        return self.psf.values if self.psf else np.ones((1,) * self.dimensions)

    @property
    def least(self) -> float:
        """The bound on u: the floor, or without one the level of no light."""
        return -self.shift if self.floor is None else self.floor

    def misfit(self, observed: Array, predicted: Array) -> Array:
        """Data minus prediction. A saturated pixel has none once the prediction is above it."""
        difference = observed - predicted - self.background
        if self.ceiling is None:
            return difference
        return np.where(observed >= self.ceiling, np.maximum(difference, 0), difference)


@dataclass(frozen=True, eq=False)
class Problem:
    model: str
    data: Array
    """One channel, or all that the model couples, along the first axis. NaN is a missing pixel."""
    geometry: Geometry
    padding: Sequence[tuple[int, int]]
    """The pixels without data before and after each axis."""
    fits: Sequence[Fit]
    means: Sequence[float]
    contrast: float
    """The solver works on each channel less its mean, over this."""
    parameters: Mapping[str, Any]
    """The model's own, by the names in its line of `MODELS`."""
    angle: float | Array = 0
    """Of the fibres, in degrees: one, or one for each pixel."""
    elevation: float | Array = 0
    """In a volume: towards higher z. There both angles are the specimen's, and not the grid's."""
    coherence: float | Array = 1
    """How far each pixel's angle is trusted, from 0 to 1."""
    down: int = 1
    """For an angle at each pixel: the sign of the vertical difference."""
    solver: str = "admm"
    schedule: Schedule | None = None
    """Penalties to follow, in place of adapting them."""
    start: Any = None
    """The `Iterate.state` of a run on the same data and under the same PSF, to go on from."""
