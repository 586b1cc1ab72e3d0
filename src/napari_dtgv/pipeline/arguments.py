"""Lay the caller's arguments over stored settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.settings import Settings


def overridden(settings: Settings, arguments: Mapping[str, Any]) -> Settings:
    """`settings`, and those of its channels, with each argument that is not None put in."""
    changes = {name: value for name, value in arguments.items() if value is not None}
    channels = tuple(overridden(channel, changes) for channel in settings.channels)
    if model := MODELS.get(str(changes.get("model"))):
        # A stored parameter that the new model lacks is dropped. One given now is an error.
        changes = {name: None for name in PARAMETERS if name not in model.parameters} | changes
        if "angle" not in model.parameters:
            changes |= {"angle_estimated": False, "angles": ()}
    if changes.get("model", settings.model) != settings.model:
        changes |= {"finish": None, "pedestal": None}  # A model that is named is run plain.
    if changes.keys() & {"model", "solver"} and settings.model in MODELS:
        changes = _limits_released(settings) | changes
    if "angle" in changes:
        changes |= {"angle_estimated": False, "angles": ()}
    merged = settings.replace(channels=channels, **changes)
    if merged.fidelity is None:
        return merged
    # A stored weight has its own strength in it already, and a new strength takes that one's place.
    included = 1 if "fidelity" in changes else settings.strength
    strength = merged.strength if "strength" in changes else included
    return merged.replace(fidelity=merged.fidelity / (strength / included), strength=strength)


def _limits_released(settings: Settings) -> dict[str, None]:
    """A limit that was one model's default does not bind another model or solver."""
    defaults = MODELS[settings.model].stopping(settings.solver)
    return {name: None for name, value in defaults.items() if getattr(settings, name) == value}


def channel_settings(settings: Settings, psf: Any, count: int) -> list[Settings]:
    """The settings of each of `count` channels. `psf` is one for all, or a list of one each."""
    if settings.channels and len(settings.channels) != count:
        raise ValueError(
            f"The settings are for {len(settings.channels)} channels, but the image has {count}."
        )
    several = isinstance(psf, list | tuple) and all(p is None or np.ndim(p) == 2 for p in psf[:1])
    psfs = psf if several and psf else [psf] * count
    if len(psfs) != count:
        raise ValueError(f"There are {len(psfs)} PSFs for {count} channels: give one, or one each.")
    channels = settings.channels or [settings] * count
    return [overridden(each, {"psf": own}) for each, own in zip(channels, psfs, strict=True)]
