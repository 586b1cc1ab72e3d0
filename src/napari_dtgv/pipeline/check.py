"""The first step: check the arguments of a call. It reads no pixels, and runs no search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.choose.request import Request
from napari_dtgv.core.angle_map import AngleMap
from napari_dtgv.core.checks import size
from napari_dtgv.core.notices import (
    Notice,
    Refusal,
    Remedy,
    WarningLog,
    naming_channel,
    warn,
    warnings_sent_to,
)
from napari_dtgv.core.stack import Stack, axis_number
from napari_dtgv.corrections.frames import frames_for
from napari_dtgv.files.in_use import paths_behind
from napari_dtgv.files.migration import from_program
from napari_dtgv.optics.psf import Psf, light_kept, prepare_psf
from napari_dtgv.pipeline.arguments import (
    channel_settings,
    in_dimensions,
    in_planes,
    overridden,
    psfs_for,
)
from napari_dtgv.pipeline.layout import shared_layout
from napari_dtgv.pipeline.memory import tile_for
from napari_dtgv.pipeline.stored import (
    is_of_result,
    request_of,
    revisions_of,
    settings_of,
    with_choices_named,
)
from napari_dtgv.plan import Plan
from napari_dtgv.run.outputs import Outputs
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.threads import checked_threads

_LARGEST_PEAK = 0.9  # A PSF with more of its light in one pixel than this blurs next to nothing.


@dataclass(frozen=True)
class Call:
    """The arguments of `restore`, checked."""

    request: Request
    """All that decides the pixels of the result."""
    outputs: Outputs
    asked: Settings
    """The request in its stored form, with the open choices still open."""
    warnings: tuple[Notice, ...]
    """The warnings that checking gave."""

    def settings_of(self, plan: Plan) -> Settings:
        """Return the stored form of a plan that was chosen for this call."""
        channels = [settings_of(each, plan.layout.time_axis, plan.tile) for each in plan.channels]
        asked = self.asked.channels or [self.asked]
        named = list(map(with_choices_named, channels, asked, plan.channels))
        return _joined(self.asked.replace(tile=plan.tile), named)

    def with_outputs(
        self, truth: Any = None, residual: Any = False, out: Any = None, scheduler: Any = None
    ) -> "Call":
        """Return the same call with these outputs, which are checked against its image."""
        image = self.request.image
        residual = residual if getattr(residual, "shape", ()) else bool(residual)
        truth = None if truth is None else image.like(truth, "truth")
        outputs = Outputs(truth, out, residual, scheduler, self.outputs.threads)
        _check_outputs(outputs, image)
        request = replace(self.request, needs_camera=outputs.has_residual)
        return replace(self, request=request, outputs=outputs)


def check(
    image: ArrayLike,
    psf: Any = None,
    *,
    channel_axis: int | None = None,
    truth: ArrayLike | None = None,
    residual: Any = False,
    out: Any = None,
    scheduler: Any = None,
    threads: int | None = None,
    settings: Settings | None = None,
    z_axis: int | None = None,
    **choices: Any,
) -> Call:
    """Check the arguments of `restore`. `choices` are those of them that `Settings` holds.

    `z_axis` is for a file or a layer, which says which of its axes that is.
    """
    if settings is not None and not isinstance(settings, Settings):
        raise Refusal(
            "bad_argument", f"settings must be those of a result, not a {type(settings).__name__}."
        )
    with warnings_sent_to(log := WarningLog()):
        planes = Stack(image, channel_axis)
        if choices.get("time_axis") is not None:
            choices["time_axis"] = axis_number(image, choices["time_axis"], "time_axis")
        if z_axis is None and isinstance(names := getattr(image, "dims", None), tuple):
            z_axis = next((n for n in planes.leading_axes if str(names[n]).lower() == "z"), None)
        stored = from_program(settings or Settings())
        request, asked = _request(planes, psf, stored, choices, z_axis)
    outputs = Outputs(threads=checked_threads(threads))
    return Call(request, outputs, asked, log.warnings).with_outputs(truth, residual, out, scheduler)


def _request(
    planes: Stack, psf: Any, stored: Settings, choices: dict[str, Any], z_axis: int | None
) -> tuple[Request, Settings]:
    frames = {name: choices.pop(name, None) for name in ("flat", "dark")}
    asked, psfs = overridden(stored, choices), psfs_for(psf, planes.channels)
    if choices.get("dimensions") == 2 or not planes.leading:
        psfs = in_planes(psfs)
    channels = channel_settings(asked, psfs, keeps_weight=choices.get("fidelity") is not None)
    for name, values in frames.items():
        if values is not None:
            own = zip(channels, frames_for(values, name, planes), strict=True)
            channels = [each.replace(**{name: frame}) for each, frame in own]
    layout = shared_layout(asked, channels, choices.get("dimensions"), planes)
    channels = in_dimensions(channels, layout.dimensions, stored, choices)
    other_axes = [axis for axis in planes.leading_axes if axis != layout.time_axis]
    if z_axis is None and other_axes:
        z_axis = other_axes[-1]
    image = planes.in_dimensions(layout.dimensions, z_axis)

    requests = []
    for number, own_psf in enumerate(psfs):
        with warnings_sent_to(naming_channel(number, len(psfs))):
            channels[number] = _fitted(channels[number].replace(**vars(layout)), image)
        requests.append(request_of(channels[number], isinstance(own_psf, str)))
    is_replay = all(map(is_of_result, stored.channels or [stored]))
    tile = tile_for(image, requests, asked.tile, is_replay and choices.get("tile") is None)
    # With their revisions named, these are never taken for the settings of an earlier release.
    channels = [each.replace(revisions=revisions_of(each)) for each in channels]
    asked = _joined(asked.replace(**vars(layout)), channels)
    return Request(image, layout, tile, tuple(requests)), asked


def _joined(shared: Settings, channels: Sequence[Settings]) -> Settings:
    return channels[0] if len(channels) == 1 else shared.replace(channels=channels)


def _fitted(settings: Settings, image: Stack) -> Settings:
    """Check what depends on the shape of the image, and prepare the PSF for that shape."""
    plane, angle = image.sides, settings.angle
    if isinstance(angle, AngleMap) and settings.dimensions == 3:
        raise Refusal(
            "bad_argument", "An array of angles is for planes: in 3D, give one angle or 'local'."
        )
    if isinstance(angle, AngleMap) and angle.shape not in (plane, (*image.leading, *plane)):
        raise Refusal(
            "bad_argument",
            f"The angle array ({size(angle.shape)}) must have the shape of the image "
            f"({size((*image.leading, *plane))}), or of one plane.",
        )
    for name, frame in {"flat": settings.flat, "dark": settings.dark}.items():
        if frame:
            frames_for(frame.view(), name, image)  # Stored settings may be another camera's.
    if len(settings.elevations) not in (0, len(settings.angles)):
        raise Refusal("bad_argument", "The settings must hold as many elevations as angles.")
    if len(settings.angles) not in (0, image.count):
        raise Refusal(
            "other_planes",
            f"The settings hold the directions of {len(settings.angles)} planes, but the image has "
            f"{image.count}.",
            Remedy.USE_RECIPE,
        )
    if settings.psf is None:
        return settings
    scope, whole = settings.microscope, settings.psf
    if scope and not (scope.is_known or settings.fitted_microscope):
        # A recipe's PSF has the aberration of another specimen.
        whole, settings = Psf(scope), settings.replace(light_kept=None)
    psf = prepare_psf(whole, plane)
    if len(plane) == 3 and revisions_of(settings).deblurring >= 2:
        share = (settings.light_kept or 1) * light_kept(whole, plane)
        settings = settings.replace(light_kept=share)
    if psf.max() > _LARGEST_PEAK:
        warn(
            "psf_too_narrow",
            f"The PSF has {psf.max():.0%} of its light in one pixel, so it blurs nothing, and only "
            "noise is removed. It is narrower than a pixel.",
            "Check the pixel size and its unit.",
        )
    return settings.replace(psf=psf, chosen=settings.chosen)


def _check_outputs(outputs: Outputs, image: Stack) -> None:
    """Refuse an array to write into that has the wrong shape or type, or is in use for more."""
    given = {"out": outputs.out, "residual": outputs.residual}
    targets = {name: each for name, each in given.items() if not isinstance(each, bool | None)}
    for name, target in targets.items():
        if tuple(getattr(target, "shape", ())) != image.shape:
            raise Refusal(
                "bad_argument",
                f"{name} must be an array of the image's shape ({size(image.shape)}).",
            )
        if np.dtype(target.dtype).kind != "f":
            raise Refusal(
                "bad_argument",
                f"{name} must hold floats, since {target.dtype} would clip the result.",
            )
        for source in filter(None, [image, outputs.truth]):
            if _share_values(target, source.values):
                raise Refusal(
                    "bad_argument",
                    f"{name} must not be the {source.name}: an input is never changed.",
                )
    if any(_share_values(*pair) for pair in combinations(targets.values(), 2)):
        raise Refusal(
            "bad_argument", "out and residual must be two arrays, or one would overwrite the other."
        )


def _share_values(target: Any, other: Any) -> bool:
    """Tell whether writing into `target` would change `other`."""
    if isinstance(target, np.ndarray) and isinstance(other, np.ndarray):
        return np.shares_memory(target, other)
    # One zarr array may have been opened twice. An HDF5 file holds many, so its path says nothing.
    is_same_store = hasattr(target, "store") and paths_behind(target) & paths_behind(other)
    return target is other or bool(is_same_store)
