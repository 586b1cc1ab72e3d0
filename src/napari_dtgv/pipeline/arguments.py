"""Lay the caller's arguments over stored settings, and reopen the choices that they void.

A weight holds only for the data term and the regulariser that it was chosen with. So another noise
model, camera, PSF, model or number of dimensions sends a stored weight back to the search, and
with it all that was chosen for that weight. What the caller gave stays.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from napari_dtgv.core.notices import Refusal, ignore, warnings_sent_to
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.optics.microscope import Microscope, plane_psf_of
from napari_dtgv.optics.psf import ANY_SIDE, Psf, prepare_psf
from napari_dtgv.pipeline.stored import is_chosen, is_of_result
from napari_dtgv.settings import CHOICES, Settings

_LIMITS = "max_iterations", "tolerance"
# Each argument, and the choices that it reopens when it changes, even where a weight is given.
_DEPENDENTS = {
    "model": _LIMITS,
    "solver": _LIMITS,
    "noise": _LIMITS,
    "dimensions": _LIMITS,
    "camera": ("noise", *_LIMITS),  # The noise is chosen only where no camera could be measured.
    "psf": ("psf_fits", "haze_share", *_LIMITS),
}
# These choices describe the instrument or the machine, so they outlast a weight.
_WITHOUT_WEIGHT = "psf", "noise", "camera", "ceiling", "tile", "stripes"
_OF_THE_WEIGHT = [name for name in CHOICES if name not in _WITHOUT_WEIGHT]
# These hold only for the model and the weight that they were tuned with, whoever set them.
_UNTUNED = dict.fromkeys(["finish", "pedestal", "brightness", "haze_share", "axial_weight"])
_GIVEN_DIRECTION: dict[str, Any] = {"angle_estimated": False, "angles": (), "elevations": ()}
# Two PSFs count as the same if they differ by less than this share of their 2-norm. Two Gaussians
# do so whose widths are 3.5% apart, and that moves the best weight by less than a tenth.
_SAME_PSF = 0.05


def overridden(settings: Settings, arguments: Mapping[str, Any]) -> Settings:
    """Put each argument that is not None into the settings, and into those of their channels."""
    changes = {name: value for name, value in arguments.items() if value is not None}
    channels = tuple(overridden(channel, changes) for channel in settings.channels)
    for name in [name for name in _DEPENDENTS if _is_changed(settings, changes, name)]:
        settings = _after_change(settings, name, keeps_weight="fidelity" in changes)
    if model := MODELS.get(str(changes.get("model"))):
        # A stored parameter that the new model lacks is dropped. One that is given now is an error.
        changes = {name: None for name in PARAMETERS if name not in model.parameters} | changes
        if "angle" not in model.parameters:
            changes = {"elevation": None} | changes | _GIVEN_DIRECTION
    if changes.keys() & {"angle", "elevation"}:
        changes = {"elevation": None} | changes | _GIVEN_DIRECTION
    if "corrections" in changes:
        changes = {"forced": ()} | changes
    if "background" in changes:
        changes |= {"background_estimated": False, "floor": None, "floor_estimated": False}
    merged = _unchosen(settings, changes).replace(channels=channels, **changes)
    if merged.fidelity is None:
        return merged
    # A stored weight has its own strength in it already, and a new strength takes that one's place.
    included = 1 if "fidelity" in changes else settings.strength
    strength = merged.strength if "strength" in changes else included
    fidelity = merged.fidelity / (strength / included)
    return merged.replace(fidelity=fidelity, strength=strength, chosen=merged.chosen)


def _is_changed(settings: Settings, changes: Mapping[str, Any], name: str) -> bool:
    """Tell whether an argument differs from the settings. PSF and dimensions are judged later."""
    is_given = name in changes and name not in ("psf", "dimensions")
    return is_given and changes[name] != getattr(settings, name)


def _after_change(settings: Settings, name: str, keeps_weight: bool) -> Settings:
    """Reopen all that depends on an argument which has changed."""
    settings = _reopened(settings, _DEPENDENTS[name])
    has_no_part = name == "solver" or (name == "camera" and settings.noise != "auto")
    if has_no_part or not is_of_result(settings):
        return _untuned(settings) if name == "model" else settings
    settings = _untuned(settings)
    if keeps_weight:
        return settings
    return _reopened(settings.recipe(), _OF_THE_WEIGHT).replace(fidelity=None, revisions=None)


def _untuned(settings: Settings) -> Settings:
    """Drop all that holds only for the model and the weight that it was tuned with."""
    floor = {"floor": None, "floor_estimated": False} if settings.floor_estimated else {}
    return settings.replace(**_UNTUNED | floor)


def _reopened(settings: Settings, names: Collection[str]) -> Settings:
    """Leave open again each of these fields that napari-dtgv chose."""
    opened = {
        name: Settings.model_fields[name].default for name in names if is_chosen(settings, name)
    }
    return _unchosen(settings, opened).replace(**opened)


def _unchosen(settings: Settings, names: Collection[str]) -> Settings:
    """Return the same values, without these fields counting as chosen."""
    if not settings.chosen:
        return settings
    return settings.replace(chosen={k: v for k, v in settings.chosen.items() if k not in names})


def in_planes(psfs: Sequence[Any]) -> list[Any]:
    """Replace each `Microscope` by its 2D PSF, for an image that is restored plane by plane."""
    return [plane_psf_of(each) if isinstance(each, Microscope) else each for each in psfs]


def in_dimensions(
    channels: Sequence[Settings], dimensions: int, stored: Settings, arguments: Mapping[str, Any]
) -> list[Settings]:
    """Reopen the weights of stored settings that were chosen in another number of dimensions."""
    if dimensions == stored.dimensions:
        return list(channels)
    was_automatic = any(is_chosen(each, "finish") for each in stored.channels or [stored])
    if was_automatic and arguments.get("model") is None:
        raise Refusal(
            "bad_argument",
            f"These settings were chosen in {stored.dimensions}D, and do not hold in "
            f"{dimensions}D: leave them out.",
        )
    keeps_weight = arguments.get("fidelity") is not None
    return [_after_change(each, "dimensions", keeps_weight) for each in channels]


def psfs_for(psf: Any, channel_count: int) -> list[Any]:
    """Return the PSF argument of each channel, given one for all or a list of one for each."""
    psf = with_volume_as_array(psf, channel_count)
    is_list = isinstance(psf, list | tuple) and len(psf) > 0 and _is_one_psf(psf[0])
    psfs = list(psf) if is_list else [psf] * channel_count
    if len(psfs) != channel_count:
        raise Refusal(
            "bad_argument",
            f"There are {len(psfs)} PSFs for {channel_count} channels: give one, or one each.",
        )
    for each in psfs:
        if isinstance(each, str) and each != "auto":
            hint = " An array has no optics: use restore_file." if each == "optics" else ""
            raise Refusal(
                "bad_argument",
                f"The PSF must be an array or 'auto', but it is the text {each!r}.{hint}",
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
        raise Refusal(
            "bad_argument",
            f"The settings are for {len(settings.channels)} channels, but the image has "
            f"{len(psfs)}.",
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
        light_kept=None,
        microscope=scope,
        fitted_microscope=None,
    )
    # A script from the viewer leaves the PSF out of its settings, and passes the same one again.
    if settings.chosen is None or "psf" not in settings.model_fields_set:
        return changed
    is_same = not is_estimated and _are_alike(settings.psf, changed.psf)
    return changed if is_same else _after_change(changed, "psf", keeps_weight)


def _with_stored_optics(settings: Settings) -> Settings:
    """Compute the PSF that settings leave out from the microscope that they hold."""
    psf = settings.fitted_microscope or settings.microscope
    return settings.replace(psf=psf, light_kept=None)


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
