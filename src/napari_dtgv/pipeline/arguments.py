"""Lay the caller's arguments over stored settings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_dtgv.core.checks import warn
from napari_dtgv.core.stack import Stack
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.optics.psf import width
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.blind import estimated_psf

_NOT_ESTIMATED: dict[str, Any] = {"angle_estimated": False, "angles": (), "elevations": ()}


def overridden(settings: Settings, arguments: Mapping[str, Any]) -> Settings:
    """`settings`, and those of its channels, with each argument that is not None put in."""
    changes = {name: value for name, value in arguments.items() if value is not None}
    channels = tuple(overridden(channel, changes) for channel in settings.channels)
    if model := MODELS.get(str(changes.get("model"))):
        # A stored parameter that the new model lacks is dropped. One given now is an error.
        changes = {name: None for name in PARAMETERS if name not in model.parameters} | changes
        if "angle" not in model.parameters:
            changes = {"elevation": None} | changes | _NOT_ESTIMATED
    if changes.get("model", settings.model) != settings.model:
        changes |= dict.fromkeys(["finish", "pedestal", "axial_weight"])  # It is run plain.
    if changes.keys() & {"model", "solver"} and settings.model in MODELS:
        changes = _limits_released(settings) | changes
    if changes.keys() & {"angle", "elevation"}:
        changes = {"elevation": None} | changes | _NOT_ESTIMATED
    if "background" in changes:
        changes |= {"background_estimated": False, "floor": None}
    merged = settings.replace(channels=channels, **changes)
    if merged.fidelity is None:
        return merged
    # A stored weight has its own strength in it already, and a new strength takes that one's place.
    included = 1 if "fidelity" in changes else settings.strength
    strength = merged.strength if "strength" in changes else included
    return merged.replace(fidelity=merged.fidelity / (strength / included), strength=strength)


def _limits_released(settings: Settings) -> dict[str, None]:
    """A limit that was one model's default does not bind another model or solver."""
    defaults = MODELS[settings.model].stopping(settings.solver, settings.dimensions)
    return {name: None for name, value in defaults.items() if getattr(settings, name) == value}


def channel_settings(settings: Settings, psf: Any, image: Stack) -> list[Settings]:
    """The settings of each channel. `psf` is one for all, or a list of one each."""
    count = image.channels
    if settings.channels and len(settings.channels) != count:
        raise ValueError(
            f"The settings are for {len(settings.channels)} channels, but the image has {count}."
        )
    several = isinstance(psf, list | tuple) and all(map(_is_one_psf, psf[:1]))
    psfs = psf if several and psf else [psf] * count
    if len(psfs) != count:
        raise ValueError(f"There are {len(psfs)} PSFs for {count} channels: give one, or one each.")
    channels = list(settings.channels or [settings] * count)
    for number, (own, each) in enumerate(zip(psfs, channels, strict=True)):
        if isinstance(own, str) and own != "auto":
            hint = " An array has no optics: use restore_file." * (own == "optics")
            raise ValueError(
                f"The PSF must be an array or 'auto', but it is the text {own!r}.{hint}"
            )
        if own is not None:
            kernel = estimated_psf(image, number, each.camera) if isinstance(own, str) else own
            channels[number] = _with_psf(each, kernel)
            if isinstance(own, str) and kernel is not None and each.dimensions == 3:
                warn("The blur along z cannot be estimated, so it stays. Give a 3D PSF for that.")
    return channels


def _is_one_psf(value: Any) -> bool:
    return value is None or isinstance(value, str) or np.ndim(value) in (2, 3)


def _with_psf(settings: Settings, psf: Any) -> Settings:
    """What the finish knows of one PSF does not hold for another."""
    changed = settings.replace(psf=psf)
    if settings.finish and settings.psf:
        new, old = (
            width(p.values / p.values.sum()) if p else 0 for p in (changed.psf, settings.psf)
        )
        if not math.isclose(new, old, rel_tol=0.02):
            return changed.replace(finish=settings.finish.replace(blur=0, extrapolate=False))
    return changed
