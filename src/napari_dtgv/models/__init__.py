"""The table of models. Each family's file holds its objective, its splitting and its kernels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from napari_dtgv.core.checks import Array
from napari_dtgv.settings import Settings, Solver

_RESIDUAL_SLACK = 5  # The residuals settle at about this many times the change.


@dataclass(frozen=True)
class Record:
    """The figures of one iteration. With several channels, those of the least settled."""

    change: float
    """The RMS change of the image, over the contrast of the input."""
    primal_residual: float
    dual_residual: float
    rmse: float | None = None
    """The error against the truth, where one was given."""

    @property
    def unrest(self) -> float:
        """What must fall below the tolerance. The change alone can dip long before the end."""
        return max(self.change, max(self.primal_residual, self.dual_residual) / _RESIDUAL_SLACK)


class Iterate(NamedTuple):
    """What every model yields, once an iteration."""

    image: Array
    """(channels, rows, columns), in the input's units."""
    record: Record
    blurred: Callable[[Array], Array]
    """Blurs planes like `image`, with the light that this iterate has past the frame and in the
    missing pixels. It holds only until the next iteration."""
    penalties: tuple[float, ...]


@dataclass(frozen=True)
class Model:
    family: str
    """The module whose `iterates` runs it. It is imported on use, since numba is slow to load."""
    good_for: str
    parameters: Mapping[str, Any]
    """Its own parameters and their defaults. None is chosen from the image."""
    weight: float = 1
    """Its best λ relative to TGV's, before any direction is counted."""
    solvers: tuple[Solver, ...] = ("admm",)
    couples_channels: bool = False
    ends_early: bool = False
    """Whether its result is a certain iterate, and not a minimum."""

    @property
    def in_photons(self) -> bool:
        """Whether its parameters follow the photon count, by `htvp_rules`."""
        return "hessian_weight" in self.parameters

    def stopping(self, solver: Solver) -> dict[str, Any]:
        """The default limits. Primal-dual takes small steps, so a small change says less there."""
        if solver == "primal-dual":
            return {"max_iterations": 5000, "tolerance": 1e-4}
        return {"max_iterations": 50 if self.ends_early else 500, "tolerance": 1e-3}

    def iterates(self, planes: Array, settings: Sequence[Settings]) -> Iterator[Iterate]:
        """Iterate without end on one channel, or on all that it couples, with nothing to choose."""
        return import_module(f"{__name__}.{self.family}").iterates(planes, settings)


_SECOND_ORDER = {"balance": 2 / 3}
_ONE_DIRECTION = {"angle": None, "cross_weight": 0.25}
_LOCAL_DIRECTIONS = {"angle": "local", "cross_weight": 0.25}
_GROUPS = {"hessian_weight": None, "exponent": 0.1, "group_size": 3}
_NONLOCAL = {"patch_size": 7, "search_size": 11, "neighbours": 9}

_tgv = partial(Model, "tgv", solvers=("admm", "primal-dual"))
_tv = partial(Model, "tv", solvers=("admm", "primal-dual"))
_stv = partial(Model, "stv", couples_channels=True)

MODELS = {
    "dtgv": _tgv("Fibres, straight or curved.", _ONE_DIRECTION | _SECOND_ORDER),
    "tgv": _tgv("Any specimen: it favours no direction.", _SECOND_ORDER),
    "dtv": _tv("Fibres of even brightness and sharp edges.", _ONE_DIRECTION, 2.7),
    "tv": _tv("Flat regions with sharp edges.", {}, 2.4),
    "htvp-ogs": Model("htvp_ogs", "Smooth shading, 100 to 350 photons.", _GROUPS, ends_early=True),
    "stv": _stv("Colour, or channels that share their edges.", {}, 3.6),
    "adstv": _stv("Colour, with lines in many directions.", _LOCAL_DIRECTIONS, 4.2),
    "nlstv": _stv("Textures that repeat, grey or in colour.", _NONLOCAL, 5.3),
    "nladstv": _stv("Repeating lines in many directions.", _LOCAL_DIRECTIONS | _NONLOCAL, 6.3),
}

PARAMETERS = tuple(dict.fromkeys(name for model in MODELS.values() for name in model.parameters))
"""The settings that some models have and others lack."""


def candidates(settings: Settings) -> list[str]:
    """The models that these settings allow. A parameter is never ignored, so it may be an error."""
    if settings.model != "auto" and settings.model not in MODELS:
        raise ValueError(
            f"model must be auto or one of {', '.join(MODELS)}, not {settings.model!r}."
        )
    given = [name for name in PARAMETERS if getattr(settings, name) is not None]
    having = {name: [key for key, m in MODELS.items() if name in m.parameters] for name in given}
    if settings.solver != "admm":
        able = [key for key, model in MODELS.items() if settings.solver in model.solvers]
        having[f"solver {settings.solver}"] = able
    for name, models in having.items():
        if settings.model not in ("auto", *models):
            raise ValueError(
                f"The model {settings.model} has no {name}: leave it out, or choose from "
                f"{', '.join(models)}."
            )
    if settings.model != "auto":
        return [settings.model]
    if able := [key for key in MODELS if all(key in models for models in having.values())]:
        return able
    raise ValueError(f"No model has all of {', '.join(having)}: leave one of them out.")


def bytes_a_pixel(settings: Settings) -> int:
    """About the peak memory of one channel. The STV family holds a gradient for each neighbour."""
    model = MODELS[candidates(settings)[0]]
    return 170 + model.couples_channels * 28 * (settings.neighbours or 9)
