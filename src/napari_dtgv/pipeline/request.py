"""Check the arguments of a call, and set up the kind of restoration that suits them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import size, warn
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.stack import Stack
from napari_dtgv.engine.channel import allowed_models
from napari_dtgv.files.in_use import paths_behind
from napari_dtgv.optics.psf import prepare_psf
from napari_dtgv.pipeline.arguments import channel_settings, overridden
from napari_dtgv.pipeline.layout import shared_layout
from napari_dtgv.pipeline.restoration import PlaneRestoration, Request, Restoration
from napari_dtgv.pipeline.series import BYTES_A_PIXEL, SeriesRestoration
from napari_dtgv.pipeline.stack import StackRestoration
from napari_dtgv.settings import AngleMap, Settings
from napari_dtgv.tiling.tiles import default_tile, tile_bytes, tiles
from napari_dtgv.tiling.workers import local_workers


def checked(
    image: ArrayLike,
    psf: Any = None,
    *,
    channel_axis: int | None = None,
    truth: ArrayLike | None = None,
    residual: Any = False,
    out: Any = None,
    scheduler: Any = None,
    settings: Settings | None = None,
    z_axis: int | None = None,
    **choices: Any,
) -> Request:
    """The arguments are those of `restore`. `choices` are the ones that `Settings` holds.

    `z_axis` is for a file or a layer, which says where it has that.
    """
    if settings is not None and not isinstance(settings, Settings):
        raise ValueError(f"settings must be those of a result, not a {type(settings).__name__}.")
    stored = settings or Settings()
    request, planes = overridden(stored, choices), Stack(image, channel_axis)
    channels = channel_settings(request, psf, planes)
    layout = shared_layout(request, channels, choices.get("dimensions"), planes)
    if any(each.finish for each in channels) and layout["dimensions"] != stored.dimensions:
        raise ValueError(
            f"These settings were chosen in {stored.dimensions}D, and do not hold in "
            f"{layout['dimensions']}D: leave them out."
        )
    others = [axis for axis in planes.leading_axes if axis != layout["time_axis"]]
    z_axis = others[-1] if z_axis is None and others else z_axis
    stack = planes.in_dimensions(layout["dimensions"], z_axis)
    residual = residual if getattr(residual, "shape", ()) else bool(residual)
    clean = None if truth is None else Stack(truth, channel_axis, "truth")
    for name, array in [("truth", clean), ("out", out), ("residual", residual)]:
        if not isinstance(array, bool | None) and tuple(getattr(array, "shape", ())) != stack.shape:
            raise ValueError(f"{name} must be an array of the image's shape ({size(stack.shape)}).")
    for name, array in [("out", out), ("residual", residual)]:
        _check_target(name, array, image)
    channels = [_fitted(each.replace(**layout), stack) for each in channels]
    tile = request.tile or default_tile(stack, channels)
    request, channels = (
        request.replace(tile=tile, **layout),
        [c.replace(tile=tile) for c in channels],
    )
    clean = clean and clean.in_dimensions(layout["dimensions"], z_axis)
    return Request(stack, request, channels, clean, out, residual, scheduler)


def _fitted(settings: Settings, stack: Stack) -> Settings:
    """Check all that the shape of the image decides."""
    allowed_models(settings)
    plane, angle = stack.sides, settings.angle
    if isinstance(angle, AngleMap) and settings.dimensions == 3:
        raise ValueError("An array of angles is for planes: in 3D, give one angle or 'local'.")
    if isinstance(angle, AngleMap) and angle.shape not in (plane, (*stack.leading, *plane)):
        raise ValueError(
            f"The angle array ({size(angle.shape)}) must have the shape of the image "
            f"({size((*stack.leading, *plane))}), or of one plane."
        )
    if len(settings.elevations) not in (0, len(settings.angles)):
        raise ValueError("The settings must hold as many elevations as angles.")
    if len(settings.angles) not in (0, stack.count):
        raise ValueError(
            f"The settings hold the directions of {len(settings.angles)} planes, but the image has "
            f"{stack.count}: use their recipe."
        )
    psf = None if settings.psf is None else prepare_psf(settings.psf, plane)
    if psf is not None and psf.max() > 0.9:
        warn(
            f"The PSF has {psf.max():.0%} of its light in one pixel, so it blurs nothing, and only "
            "noise is removed. It is narrower than a pixel: check the pixel size and its unit."
        )
    return settings.replace(psf=psf)


def _check_target(name: str, array: Any, image: Any) -> None:
    if isinstance(array, bool | None):
        return
    if np.dtype(array.dtype).kind != "f":
        raise ValueError(f"{name} must hold floats, since {array.dtype} would clip the result.")
    arrays = isinstance(array, np.ndarray) and isinstance(image, np.ndarray)
    shares = arrays and np.may_share_memory(array, image)
    if array is image or shares or (not arrays and _is_one_store(array, image)):
        raise ValueError(f"{name} must not be the image: an input is never changed.")


def _is_one_store(array: Any, image: Any) -> bool:
    """Whether they are one zarr array that was opened twice. An HDF5 file holds many."""
    return hasattr(array, "store") and bool(paths_behind(array) & paths_behind(image))


def _tasks(request: Request) -> tuple[int, int]:
    """How many tiles there are in all, and the bytes that it takes to restore one."""
    image, channels = request.image, request.channels
    return image.count * len(tiles(image, channels)), tile_bytes(image, channels, channels[0].tile)


def check_room(request: Request) -> None:
    tasks, each = _tasks(request)
    outputs = (request.out is None) + (request.residual is True)
    held = 0 if tasks == 1 else 4 * math.prod(request.image.shape) * outputs
    way_out = "write the result to a file, or to a zarr array as `out`"
    if request.is_series:
        frames = BYTES_A_PIXEL * request.image.channels * math.prod(request.image.sides)
        check_memory(frames + each, "restore frame by frame, or a smaller part of each frame")
    needed = held + local_workers(each, tasks) * each
    check_memory(needed, way_out if held > each else "set a smaller tile")


def restoration_of(request: Request) -> Restoration:
    """Of the kind that suits the image."""
    tasks, each = _tasks(request)
    if tasks == 1 and request.scheduler is None:
        return PlaneRestoration(request)
    kind = SeriesRestoration if request.is_series else StackRestoration
    return kind(request, local_workers(each, tasks))


def prepare(image: ArrayLike, psf: Any = None, **arguments: Any) -> Restoration:
    """A restoration that has not begun, if there is memory for it."""
    check_room(request := checked(image, psf, **arguments))
    return restoration_of(request)
