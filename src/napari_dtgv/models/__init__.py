"""The table of models. Each family's file holds its objective, its splitting and its kernels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from napari_dtgv.imaging.checks import Array
from napari_dtgv.settings import Settings


class Iterate(NamedTuple):
    """What every model yields, once an iteration."""

    image: Array
    change: float
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True)
class Model:
    family: str
    """The module whose `iterates` runs it. It is imported on use, since numba is slow to load."""
    parameters: Mapping[str, Any]
    """Its own parameters and their defaults. None is chosen from the image."""
    good_for: str

    def iterates(self, image: Array, settings: Settings) -> Iterator[Iterate]:
        """Iterate without end on one plane, under settings that leave nothing to choose."""
        return import_module(f"{__name__}.{self.family}").iterates(image, settings)


MODELS = {
    "dtgv": Model(
        "tgv",
        {"angle": None, "cross_weight": 0.25, "balance": 2 / 3},
        "Straight fibres that all run one way.",
    ),
    "tgv": Model("tgv", {"balance": 2 / 3}, "Any specimen: it favours no direction."),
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
    able = [name for name, model in MODELS.items() if set(given) <= set(model.parameters)]
    if settings.model == "auto":
        if not able:
            raise ValueError(f"No model has all of {', '.join(given)}: leave one of them out.")
        return able
    for name in given:
        if name not in MODELS[settings.model].parameters:
            others = ", ".join(other for other in MODELS if name in MODELS[other].parameters)
            raise ValueError(
                f"The model {settings.model} has no {name}: leave it out, or choose from {others}."
            )
    return [settings.model]
