"""The table of models. Each family's file holds its objective, its splitting and its kernels."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

from napari_dtgv.core.by_dimension import BYTES_PER_PIXEL, TOLERANCE
from napari_dtgv.core.checks import Array
from napari_dtgv.models.problem import Problem
from napari_dtgv.solvers.stopping import Record, StoppingRule

# Primal-dual takes small steps, so it needs more of them, and a small change says less there.
_PRIMAL_DUAL_STOPPING = StoppingRule(max_iterations=5000, tolerance=1e-4)
_MOST_ITERATIONS = 500  # ADMM mostly converges in under a tenth of these.
_HTVP_ITERATIONS = 50  # The result of the HTVp-OGS paper is this iterate.
# Under a right PSF, 90 iterations gain another 0.5 dB on a thick specimen. But on a real stack,
# whose PSF is never quite right, they begin to dig holes beside bright structure.
_MULTIPLICATIVE_ITERATIONS = 60
_MULTIPLICATIVE_BYTES = (
    72  # Per voxel of its grid. The `camera_stacks` benchmark measures the peak.
)
CAUTIOUS_ITERATIONS = 32
"""The iterations under a PSF that is seen not to fit. At 40, a real embryo had dark gaps."""

MULTIPLICATIVE = "rl-dtv"
"""The model with which `auto` deblurs a volume."""


@dataclass(frozen=True)
class Model:
    """One line of the table: what the rest of the package must know about a regulariser."""

    splitting: str
    """The model's module in this package, and the class there that iterates it."""
    good_for: str
    parameters: Mapping[str, Any]
    """The model's own parameters and their defaults. None is chosen from the image."""
    weight: float = 1
    """The model's best λ relative to TGV's, before any direction is counted."""
    solvers: tuple[str, ...] = ("admm",)
    in_3d: bool = False
    resumes: bool = False
    """Whether its splits hold all of its state, so that one run can go on from another."""
    couples_channels: bool = False
    has_pilot: bool = True
    """Whether its local directions come from a first restoration, and not from the data."""
    straight_power: float = 0.5
    """Under one direction, the best λ goes with this power of the cross weight."""
    scales_along: bool = False
    """Whether a direction raises the cost along the fibres, instead of lowering that across."""
    bytes_per_neighbour: int = 0
    ends_early: bool = False
    """Whether its result is a certain iterate, and not a minimum."""
    multiplies: bool = False
    """Whether it runs by multiplicative steps on a volume, and not by splitting."""

    @property
    def in_photons(self) -> bool:
        """Whether the model's parameters follow the photon count, by `htvp_rules`."""
        return "hessian_weight" in self.parameters

    def stopping(self, solver: str, dimensions: int = 2) -> StoppingRule:
        """Return the rule by which a run of this model ends, unless the caller sets limits."""
        if solver == "primal-dual":
            return _PRIMAL_DUAL_STOPPING
        if self.multiplies:
            return StoppingRule(_MULTIPLICATIVE_ITERATIONS, tolerance=0)
        most = _HTVP_ITERATIONS if self.ends_early else _MOST_ITERATIONS
        return StoppingRule(most, TOLERANCE[dimensions])

    def bytes_per_pixel(self, parameters: Mapping[str, Any], dimensions: int) -> int:
        """Estimate the peak memory of restoring one channel with these parameters."""
        if dimensions == 3:
            return _MULTIPLICATIVE_BYTES if self.multiplies else BYTES_PER_PIXEL[3]
        neighbours = parameters.get("neighbours", _NONLOCAL["neighbours"])
        return BYTES_PER_PIXEL[2] + self.bytes_per_neighbour * neighbours


# The default parameters are those of the papers.
_SECOND_ORDER = {"balance": 2 / 3}
_ONE_DIRECTION = {"angle": None, "cross_weight": 0.25}
_LOCAL_DIRECTIONS = {"angle": "local", "cross_weight": 0.25}
_GROUPS = {"hessian_weight": None, "exponent": 0.1, "group_size": 3}
_NONLOCAL = {"patch_size": 7, "search_size": 11, "neighbours": 9}

_convex = partial(Model, solvers=("admm", "primal-dual"), in_3d=True, resumes=True)
_tgv = partial(_convex, "tgv.Tgv", straight_power=1.1)
_tv = partial(_convex, "tv.Tv")
_stv = partial(Model, "stv.Stv", couples_channels=True, has_pilot=False, scales_along=True)
_stv = partial(_stv, bytes_per_neighbour=28)  # It holds a gradient for each neighbour.
_htvp = partial(Model, "htvp_ogs.HtvpOgs", ends_early=True)

# A line's last number is its `weight`. It only starts the search, which then walks by octaves.
MODELS = {
    "dtgv": _tgv("Fibres, straight or curved.", _ONE_DIRECTION | _SECOND_ORDER),
    "tgv": _tgv("Any specimen: it favours no direction.", _SECOND_ORDER),
    "dtv": _tv("Fibres of even brightness and sharp edges.", _ONE_DIRECTION, 2.7),
    "tv": _tv("Flat regions with sharp edges.", {}, 2.4),
    "htvp-ogs": _htvp("Smooth shading, 100 to 350 photons.", _GROUPS),
    "stv": _stv("Colour, or channels that share their edges.", {}, 3.6),
    "adstv": _stv("Colour, with lines in many directions.", _LOCAL_DIRECTIONS, 4.2),
    "nlstv": _stv("Textures that repeat, grey or in colour.", _NONLOCAL, 5.3),
    "nladstv": _stv("Repeating lines in many directions.", _LOCAL_DIRECTIONS | _NONLOCAL, 6.3),
    MULTIPLICATIVE: Model(
        "richardson_lucy.RichardsonLucy",
        "Z stacks, also where the PSF is not exact.",
        _LOCAL_DIRECTIONS | {"cross_weight": 0.12},
        in_3d=True,
        multiplies=True,
    ),
}

PARAMETERS = tuple(dict.fromkeys(name for model in MODELS.values() for name in model.parameters))
"""The settings that some models have and others lack."""


class Iterate:
    """The state after one iteration. It views the solver's memory, so use it before the next."""

    def __init__(self, state: Any, record: Record) -> None:
        self._grid, self._u, self.record = state.grid, state.u, record
        self.penalties = tuple(split.penalty for split in state.splits)
        self.state = state
        """All that the solver has reached, for `Problem.start`. It takes much memory."""

    def ended(self) -> "Iterate":
        """Return the same iterate without its `state`, so that the solver's memory can be freed."""
        rest = copy(self)
        rest.state = None
        return rest

    @cached_property
    def image(self) -> Array:
        """The image as (channels, rows, columns). It is made only when it is asked for."""
        return self._grid.image(self._u)

    def predicted(self, image: Array) -> Array:
        """Return the data that an image like this iterate's would give without noise."""
        return self._grid.predicted(self._u, image)


def iterates(problem: Problem) -> Iterator[Iterate]:
    """Iterate without end. The model's file is imported only now, since numba is slow to load."""
    module, name = MODELS[problem.model].splitting.rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), name)(problem).iterates()
