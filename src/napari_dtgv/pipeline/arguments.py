"""Lay the caller's arguments over stored settings, and reopen the choices that they void.

A weight holds only for the data term and the regulariser that it was chosen with. So another noise
model, camera, PSF, model or number of dimensions sends a stored weight back to the search.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_dtgv.choose.calibrate import PAPER_BACKGROUND
from napari_dtgv.choose.policy import TOLERANCE_OF_A_GUIDE
from napari_dtgv.core.notices import ignore, warnings_sent_to
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.optics.microscope import Microscope, plane_psf_of
from napari_dtgv.optics.psf import ANY_SIDE, Psf, prepare_psf
from napari_dtgv.pipeline.stored import is_resolved
from napari_dtgv.settings import Settings

_GIVEN_DIRECTION: dict[str, Any] = {"angle_estimated": False, "angles": (), "elevations": ()}
# Two PSFs count as the same if they differ by less than this share of their 2-norm. Two Gaussians
# do so whose widths are 3.5% apart, and that moves the best weight by less than a tenth.
_SAME_PSF = 0.05


def overridden(settings: Settings, arguments: Mapping[str, Any]) -> Settings:
    """Put each argument that is not None into the settings, and into those of their channels."""
    changes = {name: value for name, value in arguments.items() if value is not None}
    channels = tuple(overridden(channel, changes) for channel in settings.channels)
    if changes.get("model", settings.model) != settings.model:
        settings = settings.replace(finish=None, pedestal=None, axial_weight=None)  # It runs plain.
    if _voids_weight(settings, changes):
        settings = _reopened(settings, keeps_weight="fidelity" in changes)
    if model := MODELS.get(str(changes.get("model"))):
        # A stored parameter that the new model lacks is dropped. One that is given now is an error.
        changes = {name: None for name in PARAMETERS if name not in model.parameters} | changes
        if "angle" not in model.parameters:
            changes = {"elevation": None} | changes | _GIVEN_DIRECTION
    if changes.keys() & {"model", "solver"}:
        changes = _default_limits(settings) | changes
    if changes.keys() & {"angle", "elevation"}:
        changes = {"elevation": None} | changes | _GIVEN_DIRECTION
    if "background" in changes:
        changes |= {"background_estimated": False, "floor": None}
    merged = settings.replace(channels=channels, **changes)
    if merged.fidelity is None:
        return merged
    # A stored weight has its own strength in it already, and a new strength takes that one's place.
    included = 1 if "fidelity" in changes else settings.strength
    strength = merged.strength if "strength" in changes else included
    return merged.replace(fidelity=merged.fidelity / (strength / included), strength=strength)


def _voids_weight(settings: Settings, changes: Mapping[str, Any]) -> bool:
    deciding = ["model", "noise", "camera"] if settings.noise == "auto" else ["model", "noise"]
    is_changed = (name in changes and changes[name] != getattr(settings, name) for name in deciding)
    return is_resolved(settings) and any(is_changed)


def _reopened(settings: Settings, keeps_weight: bool) -> Settings:
    """Return the settings of a result without its weight, and without what was tuned with that.

    If `auto` chose the model, it chooses again, unless the caller gives a weight for that model.
    """
    opened: dict[str, Any] = dict.fromkeys(["finish", "pedestal", "axial_weight"])
    if keeps_weight:
        return settings.replace(**opened)
    opened["fidelity"] = None
    if (settings.background or 0) <= PAPER_BACKGROUND:
        opened |= {"background": None, "floor": None}
    if settings.finish:
        opened |= _default_limits(settings) | {"model": "auto", "cross_weight": None}
        if settings.angle == "local":
            opened["angle"] = None
    return settings.recipe().replace(**opened)


def in_planes(psfs: Sequence[Any]) -> list[Any]:
    """Replace each `Microscope` by its 2D PSF, for an image that is restored plane by plane."""
    return [plane_psf_of(each) if isinstance(each, Microscope) else each for each in psfs]


def _default_limits(settings: Settings) -> dict[str, None]:
    """Reopen each limit that was only the default of a model, so that it binds no other run."""
    if settings.model not in MODELS:
        return {}
    rule = MODELS[settings.model].stopping(settings.solver, settings.dimensions)
    defaults = {"max_iterations": rule.max_iterations, "tolerance": rule.tolerance}
    if settings.finish and settings.tolerance == TOLERANCE_OF_A_GUIDE:
        defaults["tolerance"] = TOLERANCE_OF_A_GUIDE
    return {name: None for name, value in defaults.items() if getattr(settings, name) == value}


def in_dimensions(
    channels: Sequence[Settings], dimensions: int, stored: Settings, arguments: Mapping[str, Any]
) -> list[Settings]:
    """Reopen the weights of stored settings that were chosen in another number of dimensions."""
    if dimensions == stored.dimensions:
        return list(channels)
    was_automatic = any(each.finish for each in stored.channels or [stored])
    if was_automatic and arguments.get("model") is None:
        raise ValueError(
            f"These settings were chosen in {stored.dimensions}D, and do not hold in "
            f"{dimensions}D: leave them out."
        )
    keeps_weight = arguments.get("fidelity") is not None
    originals = stored.channels or [stored] * len(channels)
    return [
        _reopened(each, keeps_weight) if is_resolved(original) else each
        for each, original in zip(channels, originals, strict=True)
    ]


def psfs_for(psf: Any, channel_count: int) -> list[Any]:
    """Return the PSF argument of each channel, given one for all or a list of one for each."""
    psf = with_volume_as_array(psf, channel_count)
    is_list = isinstance(psf, list | tuple) and len(psf) > 0 and _is_one_psf(psf[0])
    psfs = list(psf) if is_list else [psf] * channel_count
    if len(psfs) != channel_count:
        raise ValueError(
            f"There are {len(psfs)} PSFs for {channel_count} channels: give one, or one each."
        )
    for each in psfs:
        if isinstance(each, str) and each != "auto":
            hint = " An array has no optics: use restore_file." if each == "optics" else ""
            raise ValueError(
                f"The PSF must be an array or 'auto', but it is the text {each!r}.{hint}"
            )
    return psfs


def with_volume_as_array(psf: Any, channel_count: int) -> Any:
    """Turn a 3D PSF that is written as nested lists into an array. Anything else stays as it is.

    Such lists could also be a 2D PSF for each channel. They are taken so if each plane sums to 1,
    or if there is one plane for each channel and the planes together do not sum to 1.
    """
    if not isinstance(psf, list | tuple) or not all(isinstance(x, list | tuple) for x in psf):
        return psf
    try:
        volume = np.array(psf, float)
    except (TypeError, ValueError):
        return psf
    if volume.ndim != 3 or np.allclose(volume.sum(axis=(1, 2)), 1):
        return psf
    is_one_each = len(volume) == channel_count and not np.isclose(volume.sum(), 1)
    return psf if is_one_each else volume


def _is_one_psf(value: Any) -> bool:
    return value is None or isinstance(value, str | Microscope) or np.ndim(value) in (2, 3)


def channel_settings(settings: Settings, psfs: Sequence[Any], keeps_weight: bool) -> list[Settings]:
    """Return the settings of each channel with its PSF. A PSF of None leaves the stored one."""
    if settings.channels and len(settings.channels) != len(psfs):
        raise ValueError(
            f"The settings are for {len(settings.channels)} channels, but the image has "
            f"{len(psfs)}."
        )
    channels = settings.channels or [settings] * len(psfs)
    channels = [_with_stored_optics(c) if c.microscope and not c.psf else c for c in channels]
    pairs = zip(channels, psfs, strict=True)
    return [each if psf is None else with_psf(each, psf, keeps_weight) for each, psf in pairs]


def with_psf(settings: Settings, psf: Any, keeps_weight: bool = False) -> Settings:
    """Return one channel's settings under an array, under "auto", or with None under no blur."""
    is_estimated = isinstance(psf, str)
    scope = psf if isinstance(psf, Microscope) else None
    if scope and scope == settings.microscope:  # Its stored PSF has the aberration that was found.
        return settings
    changed = settings.replace(
        psf=None if is_estimated else psf,
        light_kept=settings.light_kept and 1,
        microscope=scope,
        fitted_microscope=None,
    )
    # A script from the viewer leaves the PSF out of its settings, and passes the same one again.
    if not is_resolved(settings) or "psf" not in settings.model_fields_set:
        return changed
    is_same = not is_estimated and _are_alike(settings.psf, changed.psf)
    return changed if is_same else _reopened(changed, keeps_weight)


def _with_stored_optics(settings: Settings) -> Settings:
    """Compute the PSF that settings leave out from the microscope that they hold."""
    psf = settings.fitted_microscope or settings.microscope
    return settings.replace(psf=psf, light_kept=settings.light_kept and 1)


def _are_alike(stored: Psf | None, new: Psf | None) -> bool:
    """Tell whether a new PSF is the stored one, which may have been cut to fit its image."""
    if stored is None or new is None:
        return stored is new
    with warnings_sent_to(ignore):  # They come when the PSF is prepared for the image.
        kernels = [prepare_psf(each, (ANY_SIDE,) * 3) for each in (stored, new)]
    sides = np.minimum(*(each.shape for each in kernels))
    middles = []
    for kernel in kernels:
        starts = (kernel.shape - sides) // 2
        middle = kernel[tuple(map(slice, starts, starts + sides))]
        middles.append(middle / (middle.sum() or 1))
    if (len(kernels[0]) == 1) != (len(kernels[1]) == 1):
        return False  # One of the two blurs along z, and the other does not.
    return bool(np.linalg.norm(middles[0] - middles[1]) < _SAME_PSF * np.linalg.norm(middles[0]))
