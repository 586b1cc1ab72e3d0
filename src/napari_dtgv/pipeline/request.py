"""Check the arguments of a call, and set up the kind of restoration that suits them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import size, warn
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.stack import Stack
from napari_dtgv.engine.channel import allowed_models, bytes_a_pixel
from napari_dtgv.files.in_use import paths_behind
from napari_dtgv.optics.psf import prepare_psf
from napari_dtgv.pipeline.arguments import channel_settings, overridden
from napari_dtgv.pipeline.restoration import PlaneRestoration, Request, Restoration
from napari_dtgv.pipeline.stack import StackRestoration
from napari_dtgv.settings import AngleMap, Settings
from napari_dtgv.tiling.tiles import default_tile, tiles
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
    **choices: Any,
) -> Request:
    """The arguments are those of `restore`. `choices` are the ones that `Settings` holds."""
    if settings is not None and not isinstance(settings, Settings):
        raise ValueError(f"settings must be those of a result, not a {type(settings).__name__}.")
    request = overridden(settings or Settings(), choices)
    stack = Stack(image, channel_axis)
    residual = residual if getattr(residual, "shape", ()) else bool(residual)
    request = request.replace(tile=request.tile or default_tile(stack.rows, stack.columns))
    clean = None if truth is None else Stack(truth, channel_axis, "truth")
    for name, array in [("truth", clean), ("out", out), ("residual", residual)]:
        if not isinstance(array, bool | None) and tuple(getattr(array, "shape", ())) != stack.shape:
            raise ValueError(f"{name} must be an array of the image's shape ({size(stack.shape)}).")
    for name, array in [("out", out), ("residual", residual)]:
        _check_target(name, array, image)
    channels = [_fitted(own, stack, request.tile) for own in channel_settings(request, psf, stack)]
    return Request(stack, request, channels, clean, out, residual, scheduler)


def _fitted(settings: Settings, stack: Stack, tile: int | None) -> Settings:
    """Check all that the shape of the image decides."""
    allowed_models(settings)
    plane = stack.rows, stack.columns
    angle = settings.angle
    if isinstance(angle, AngleMap) and angle.shape not in (plane, (*stack.leading, *plane)):
        raise ValueError(
            f"The angle array ({size(angle.shape)}) must have the shape of the image "
            f"({size((*stack.leading, *plane))}), or of one plane."
        )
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
    return settings.replace(psf=psf, tile=tile)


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
    parts = tiles(request.image, request.channels)
    pixels = max(len(tile.rows.window) * len(tile.columns.window) for tile in parts)
    return request.image.count * len(parts), pixels * sum(map(bytes_a_pixel, request.channels))


def check_room(request: Request) -> None:
    tasks, each = _tasks(request)
    outputs = (request.out is None) + (request.residual is True)
    held = 0 if tasks == 1 else 4 * math.prod(request.image.shape) * outputs
    way_out = "write the result to a file, or to a zarr array as `out`"
    needed = held + local_workers(each, tasks) * each
    check_memory(needed, way_out if held > each else "set a smaller tile")


def restoration_of(request: Request) -> Restoration:
    """Of the kind that suits the image."""
    tasks, each = _tasks(request)
    if tasks == 1 and request.scheduler is None:
        return PlaneRestoration(request)
    return StackRestoration(request, local_workers(each, tasks))


def prepare(image: ArrayLike, psf: Any = None, **arguments: Any) -> Restoration:
    """A restoration that has not begun, if there is memory for it."""
    check_room(request := checked(image, psf, **arguments))
    return restoration_of(request)
