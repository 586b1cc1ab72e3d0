"""`restore` and `iterate`, and the arguments that they share."""

import inspect
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import size, warn
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.stack import Stack
from napari_dtgv.files.in_use import paths_behind
from napari_dtgv.models import bytes_a_pixel, candidates
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.psf import prepare_psf
from napari_dtgv.pipeline.arguments import channel_settings, overridden
from napari_dtgv.pipeline.restoration import PlaneRestoration, Request, Restoration
from napari_dtgv.pipeline.results import Result, Step
from napari_dtgv.pipeline.stack import StackRestoration
from napari_dtgv.settings import AngleMap, Noise, Settings, Solver
from napari_dtgv.simulation.degrade import Boundary
from napari_dtgv.tiling.tiles import default_tile, tiles
from napari_dtgv.tiling.workers import local_workers

_Arguments = ParamSpec("_Arguments")
_Outcome = TypeVar("_Outcome")


def checked(
    image: ArrayLike,
    psf: ArrayLike | Literal["auto"] | None = None,
    *,
    model: str | None = None,
    noise: Noise | None = None,
    camera: Camera | None = None,
    background: float | None = None,
    fidelity: float | None = None,
    strength: float | None = None,
    angle: float | Literal["local"] | ArrayLike | None = None,
    cross_weight: float | None = None,
    balance: float | None = None,
    hessian_weight: float | None = None,
    exponent: float | None = None,
    group_size: int | None = None,
    patch_size: int | None = None,
    search_size: int | None = None,
    neighbours: int | None = None,
    boundary: Boundary | None = None,
    solver: Solver | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    channel_axis: int | None = None,
    truth: ArrayLike | None = None,
    residual: Any = False,
    tile: int | None = None,
    out: Any = None,
    scheduler: Any = None,
    settings: Settings | None = None,
) -> Request:
    """Check the arguments.

    An argument left at None comes from `settings`, or else has the default given here.

    Args:
        image: A plane, or any stack of planes, each restored in 2D. A dask or zarr array is read
            piece by piece. NaN, infinite and masked pixels count as missing.
        psf: The blur: a 2D array, `auto` to estimate it, or a list of one a channel. Without it,
            only noise is removed.
        model: The regulariser. `auto`, the default, tries no direction, one, and local ones, and
            finishes the best with a Wiener filter.
        noise: The data term: `poisson`, `gaussian`, or by default `auto`, which suits a camera.
        camera: The detector's gain, offset and read noise. By default they are measured.
        background: γ, light that is not the specimen's. By default 1e-10.
        fidelity: λ in λ · data term + regulariser. By default, that of least estimated error.
        strength: Divides λ, so 2 smooths more and 0.5 less.
        angle: Along the fibres, in degrees counter-clockwise: one number, an array of one a pixel,
            or `local` to estimate one a pixel. By default it is estimated.
        cross_weight: a, the cost of change across the fibres relative to along them: 0.25.
        balance: β, the weight of the first order. The second has 1 − β. By default 2/3.
        hessian_weight: η of HTVp-OGS, in photon units. By default it follows the photon count.
        exponent: p of HTVp-OGS: 0.1.
        group_size: K of HTVp-OGS: 3.
        patch_size: The side of the patches that the nonlocal models compare: 7.
        search_size: The side of the window in which they look: 11.
        neighbours: How many patches they keep, the pixel's own among them: 9.
        boundary: `open`, the default, lets the scene go on past the frame. `periodic` wraps it.
        solver: `admm`, the default, or `primal-dual` for the TV and TGV families.
        max_iterations: By default 500, or 5000 for `primal-dual`, or 50 for HTVp-OGS.
        tolerance: Stop once the change is below it, and the residuals below five times it.
            By default 1e-3, or 1e-4 for `primal-dual`.
        channel_axis: The axis of the channels, if there is one.
        truth: The clean image, if it is known. It only adds the RMSE to the history.
        residual: Whether to give the last step a `residual`, to check the result by.
            It may also be an array to write that into.
        tile: The side of the tiles. By default 1536, for a plane larger than 2560 × 2560.
        out: A float array of the image's shape, such as a zarr array, to write the result into.
        scheduler: The address of a dask.distributed scheduler, or a client, to run the tiles on.
        settings: The settings of an earlier result.

    Raises:
        ValueError: At once, for input that cannot be used.
    """
    arguments = {name: value for name, value in locals().items() if name in Settings.model_fields}
    if settings is not None and not isinstance(settings, Settings):
        raise ValueError(f"settings must be those of a result, not a {type(settings).__name__}.")
    request = overridden(settings or Settings(), arguments | {"psf": None})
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
    candidates(settings)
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


def _with_arguments_of(
    start: Callable[_Arguments, Request], then: Callable[[Request], _Outcome]
) -> Callable[_Arguments, _Outcome]:
    """A function with the arguments of `start` and the name and summary of `then`. So `restore`
    and `iterate` cannot drift apart."""

    def function(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Outcome:
        return then(start(*args, **kwargs))

    function.__name__ = function.__qualname__ = then.__name__.lstrip("_")
    function.__doc__ = f"{then.__doc__}\n" + str(start.__doc__).partition("\n")[2]
    returns = inspect.signature(then).return_annotation
    vars(function)["__signature__"] = inspect.signature(start).replace(return_annotation=returns)
    return function


def _prepare(request: Request) -> Restoration:
    """A restoration that has not begun, if there is memory for it."""
    check_room(request)
    return restoration_of(request)


def _iterate(request: Request) -> Iterator[Step]:
    """Restore an image, and yield a `Step` after each iteration, or of a stack each plane."""
    return _prepare(request).steps()


def _restore(request: Request) -> Result:
    """Restore an image."""
    (last,) = deque(_iterate(request), maxlen=1)
    return Result(last.image, last.converged, last.history, last.settings, last.residual)


prepare = _with_arguments_of(checked, _prepare)
iterate = _with_arguments_of(checked, _iterate)
restore = _with_arguments_of(checked, _restore)
