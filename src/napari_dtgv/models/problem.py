"""What a model is handed: min over u of  data terms + regulariser,  with nothing left open."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.optics.forward import Forward
from napari_dtgv.optics.skirt import without_outside_haze
from napari_dtgv.solvers.buffers import Zeros

Noise = Literal["auto", "poisson", "gaussian"]
Solver = Literal["admm", "primal-dual"]
Schedule = tuple[tuple[float, ...], ...]
"""The penalty of each of the solver's splits, at each iteration."""


@dataclass(frozen=True)
class DataTerm:
    """The data term of one channel, with the weight that belongs to it.

    Its formula is at the top of `data_term.py`. A weight holds only for the term that it was
    chosen with: the same number means something quite different under another kind of noise.
    """

    forward: Forward
    noise: Noise
    shift: float
    """The s of KL(Au + s, b + s). The Gaussian term is its limit, so there it is infinite."""
    fidelity: float
    """λ, the weight of this term against the regulariser."""
    pedestal: float = 0
    """h, which is added to the shift so that the smoothing follows the noise more evenly."""
    brightness: float = 0
    """The level above the background that RL-DTV takes as typical. With 0, that is the mean."""
    background: float = 0
    """γ, the part of the data that is not the specimen's light."""
    ceiling: float | None = None
    """The value at which the detector saturated. None means that it did not."""
    floor: float | None = None
    """The lower bound on u. None means that the bound is the level of no light, −s."""
    floor_estimated: bool = False
    """Whether the floor is a plane's own background, which stays in the result."""
    starts_below_offset: bool = True
    """Whether a deblurred volume starts without the part of its background that is the offset."""

    @property
    def lower_bound(self) -> float:
        return -self.shift if self.floor is None else self.floor

    @property
    def lowered_by(self) -> float:
        """How far the camera's own levels, such as the dark and the ceiling, lie lower in u.

        A term without a floor of its own keeps the camera's levels, whatever its background is.
        """
        return 0 if self.floor is None else self.background

    @property
    def dark_level(self) -> float:
        """The value of u at which the camera sees no light."""
        return -self.shift - self.lowered_by

    @property
    def start_offset(self) -> float:
        """How far below the data the solver starts.

        Taking the background off saves the iterations that would remove it. But a run ends short of
        its minimum, so the terms whose stored results must stay as they are start at the data.
        """
        if self.forward.dimensions == 2 or not self.forward.blurs:
            return self.lowered_by
        if self.noise != "auto":
            return self.background
        return max(min(-self.shift, self.background), 0) if self.starts_below_offset else 0

    def with_all_light(self, volume: Array) -> Array:
        """Give a result the light that its PSF lost when it was cut to fit the volume."""
        kept = self.forward.light_kept or 1
        if kept == 1:
            return volume
        no_light = np.float32(self.lower_bound if math.isfinite(self.lower_bound) else 0)
        return no_light + without_outside_haze((volume - no_light) / np.float32(kept), 1 - kept)

    def as_recorded(self, predicted: Array) -> Array:
        """Return the level that the camera records for a prediction Au, which decides the noise."""
        is_volume = self.forward.dimensions == 3
        return predicted + (self.background if is_volume else self.lowered_by)

    def misfit(self, observed: Array, predicted: Array) -> Array:
        """Return data minus prediction. A saturated pixel has no misfit below the prediction."""
        difference = observed - predicted - self.background
        if self.ceiling is None:
            return difference
        return np.where(observed >= self.ceiling, np.maximum(difference, 0), difference)

    def cap_saturated(self, image: Array, observed: Array) -> None:
        """Hold saturated pixels at the ceiling, in place, unless a PSF tells their height."""
        if self.ceiling is not None and not self.forward.blurs:
            saturated = observed >= self.ceiling
            np.minimum(image, self.ceiling - self.lowered_by, out=image, where=saturated)


@dataclass(frozen=True, eq=False)
class Problem:
    """One minimisation: the pixels of a plane, a volume or a tile, and all the numbers for them."""

    model: str
    data: Array
    """One channel, or all that the model couples, along the first axis. NaN is a missing pixel."""
    geometry: Geometry
    padding: Sequence[tuple[int, int]]
    """The number of pixels without data before and after each axis."""
    data_terms: Sequence[DataTerm]
    means: Sequence[float]
    contrast: float
    """The solver's unit. It works on each channel minus its mean, divided by this."""
    parameters: Mapping[str, Any]
    """The model's own parameters, by the names in its line of `MODELS`."""
    angle: float | Array = 0
    """The angle of the fibres in degrees: one number, or one for each pixel."""
    elevation: float | Array = 0
    """The rise of the fibres towards higher z. In a volume, both angles allow for the spacing."""
    coherence: float | Array = 1
    """How far each pixel's angle is trusted, from 0 to 1."""
    reads_directions: bool = False
    """Whether the model is to read local directions from one of its own iterates."""
    down: int = 1
    """The sign of the vertical difference, where each pixel has an angle of its own."""
    solver: Solver = "admm"
    schedule: Schedule | None = None
    """The penalties to follow. With None, the solver adapts them."""
    zeros: Zeros = np.zeros
    """What makes the large arrays of the run. A search hands on those of its earlier trials."""
    start: Any = None
    """The `Iterate.state` of a run on the same data and under the same PSF, to go on from."""
