"""The table of models. Each family's file holds its objective, its splitting and its kernels."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

from napari_dtgv.core.checks import Array
from napari_dtgv.models.problem import Problem
from napari_dtgv.solvers.stopping import Record


@dataclass(frozen=True)
class Model:
    splitting: str
    """Its module in this package, and its subclass of `GradientSplitting` there."""
    good_for: str
    parameters: Mapping[str, Any]
    """Its own parameters and their defaults. None is chosen from the image."""
    weight: float = 1
    """Its best λ relative to TGV's, before any direction is counted."""
    solvers: tuple[str, ...] = ("admm",)
    in_3d: bool = False
    resumes: bool = False
    """Whether its splits hold all of its state, so that one run can go on from another."""
    couples_channels: bool = False
    has_pilot: bool = True
    """Whether its local directions come from a first restoration, and not from the data."""
    straight_power: float = 0.5
    """Under one direction, its best λ goes with this power of the cross weight."""
    scales_along: bool = False
    """Whether a direction raises its cost along the fibres, and does not lower that across."""
    bytes_a_neighbour: int = 0
    ends_early: bool = False
    """Whether its result is a certain iterate, and not a minimum."""

    @property
    def in_photons(self) -> bool:
        """Whether its parameters follow the photon count, by `htvp_rules`."""
        return "hessian_weight" in self.parameters

    def stopping(self, solver: str, dimensions: int = 2) -> dict[str, Any]:
        """The default limits. Primal-dual takes small steps, so a small change says less there.

        What a volume still gains below its tolerance is mostly under 0.1 dB, and 0.3 dB on straight
        fibres under a widefield PSF.
        """
        if solver == "primal-dual":
            return {"max_iterations": 5000, "tolerance": 1e-4}
        tolerance = 1e-3 if dimensions == 2 else 1e-2
        return {"max_iterations": 50 if self.ends_early else 500, "tolerance": tolerance}


_SECOND_ORDER = {"balance": 2 / 3}
_ONE_DIRECTION = {"angle": None, "cross_weight": 0.25}
_LOCAL_DIRECTIONS = {"angle": "local", "cross_weight": 0.25}
_GROUPS = {"hessian_weight": None, "exponent": 0.1, "group_size": 3}
_NONLOCAL = {"patch_size": 7, "search_size": 11, "neighbours": 9}

_convex = partial(Model, solvers=("admm", "primal-dual"), in_3d=True, resumes=True)
_tgv = partial(_convex, "tgv.Tgv", straight_power=1.1)
_tv = partial(_convex, "tv.Tv")
_stv = partial(Model, "stv.Stv", couples_channels=True, has_pilot=False, scales_along=True)
_stv = partial(_stv, bytes_a_neighbour=28)  # It holds a gradient for each.
_htvp = partial(Model, "htvp_ogs.HtvpOgs", ends_early=True)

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
}

PARAMETERS = tuple(dict.fromkeys(name for model in MODELS.values() for name in model.parameters))
"""The settings that some models have and others lack."""


class Iterate:
    """What a model yields. It looks into the solver's memory, so use it before the next."""

    def __init__(self, state: Any, record: Record) -> None:
        self._grid, self._u, self.record = state.grid, state.u, record
        self.penalties = tuple(split.penalty for split in state.splits)
        self.state = state
        """All that the solver has reached, for `Problem.start`. It takes much memory."""

    def ended(self) -> "Iterate":
        """The same without its `state`."""
        rest = copy(self)
        rest.state = None
        return rest

    @cached_property
    def image(self) -> Array:
        """(channels, rows, columns), made only when it is asked for."""
        return self._grid.image(self._u)

    def predicted(self, image: Array) -> Array:
        """The data that an image like this iterate's would give without noise."""
        return self._grid.predicted(self._u, image)


def iterates(problem: Problem) -> Iterator[Iterate]:
    """Iterate without end. The model's file is imported only now, since numba is slow to load."""
    module, name = MODELS[problem.model].splitting.rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), name)(problem).iterates()
