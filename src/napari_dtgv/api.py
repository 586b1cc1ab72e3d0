"""The functions that restore: `restore`, `iterate` and `restore_file`, and `open_image`."""

import inspect
import os
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar

from numpy.typing import ArrayLike

from napari_dtgv.core.geometry import Boundary
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Forecast, Work, completed
from napari_dtgv.models.problem import Noise, Solver
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.microscope import Microscope
from napari_dtgv.pipeline.check import Call, check
from napari_dtgv.pipeline.memory import check_room
from napari_dtgv.pipeline.results import Result, Step
from napari_dtgv.pipeline.steps import StepReady, choose, run
from napari_dtgv.pipeline.wait import Wait
from napari_dtgv.plan import Plan
from napari_dtgv.settings import Settings

_Arguments = ParamSpec("_Arguments")
_T = TypeVar("_T")
_Listener = Callable[[Forecast], object]
_Path = str | os.PathLike[str]


def restore(
    image: ArrayLike,
    psf: ArrayLike | Microscope | Literal["auto"] | None = None,
    *,
    model: str | None = None,
    noise: Noise | None = None,
    camera: Camera | None = None,
    background: float | None = None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    corrections: bool | Collection[str] | None = None,
    stripes: float | Literal["auto", False] | None = None,
    fidelity: float | None = None,
    strength: float | None = None,
    angle: float | Literal["local"] | ArrayLike | None = None,
    elevation: float | None = None,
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
    dimensions: int | None = None,
    spacing: Sequence[float] | None = None,
    time_axis: int | str | None = None,
    channel_axis: int | str | None = None,
    truth: ArrayLike | None = None,
    residual: Any = False,
    tile: int | None = None,
    out: Any = None,
    scheduler: Any = None,
    threads: int | None = None,
    settings: Settings | None = None,
    progress: _Listener | None = None,
) -> Result:
    """Remove noise and, given a PSF, blur.

    An argument left at None comes from `settings`, or else has the default given here.

    Args:
        image: A plane, or any stack of planes or of volumes. A dask or zarr array is read piece by
            piece. NaN, infinite and masked pixels count as missing.
        psf: The blur: an array, a `psf.Microscope`, `auto` to estimate it, or a list with one per
            channel. Without it, only noise is removed. Under a 3D array or a microscope, a stack
            is restored in 3D.
        model: The regulariser. `auto`, the default, tries no direction, one, and local ones, and
            finishes the best with a Wiener filter. It deblurs a volume by `rl-dtv`.
        noise: The data term: `poisson`, `gaussian`, or by default `auto`, which suits a camera.
        camera: The detector's gain, offset and read noise. By default they are measured.
        background: γ, light that is not the specimen's. It is taken out of the result. By default
            it is 1e-10, but it is estimated where a volume is deblurred.
        flat: The camera's image of an even field. The image is divided by it, at a mean of 1.
        dark: The camera's image without light. Its pattern is subtracted, and its mean stays as
            the offset. Each of the two may be one plane, one per channel, or a stack to average.
        corrections: False leaves flicker, stripes, warm pixels and blank planes as they are.
            A set such as {"flicker", "stripes"} corrects those even where the data leave a doubt.
        stripes: `auto`, or their angle, to remove shadows, curtains or scan lines first, as
            `remove_stripes` does. By default none are removed. False overrides the `settings`.
        fidelity: λ in λ · data term + regulariser. By default, that of least estimated error.
        strength: Divides λ, so 2 smooths more and 0.5 less.
        angle: Along the fibres, in degrees counter-clockwise: one number, one per pixel,
            or `local` to estimate those. By default it is estimated.
        elevation: In a volume, with one angle: the degrees by which the fibres rise along z.
        cross_weight: a, the cost of change across the fibres relative to along them: 0.25.
        balance: β, the weight of the first order. The second has 1 − β. By default 2/3.
        hessian_weight: η of HTVp-OGS, in photon units. By default it follows the photon count.
        exponent: p of HTVp-OGS: 0.1.
        group_size: K of HTVp-OGS: 3.
        patch_size: The side of the patches that the nonlocal models compare: 7.
        search_size: The side of the window in which they look: 11.
        neighbours: How many patches they keep, the pixel's own among them: 9.
        boundary: `open`, the default, lets the specimen go on past the border. `periodic` wraps it.
        solver: `admm`, the default, or `primal-dual` for the TV and TGV families.
        max_iterations: By default 500, or 5000 for `primal-dual`, 50 for HTVp-OGS, or 60
            for `rl-dtv`.
        tolerance: Stop once the change is below it, and the residuals below five times it.
            By default 1e-3, or 1e-2 in 3D, or 1e-4 for `primal-dual`.
        dimensions: 2 restores each plane by itself, and 3 each volume, whose z is the last axis
            before the rows. By default it is 3 only under a 3D PSF.
        spacing: The sides (z, y, x) of a voxel, in any unit. By default they are equal.
        time_axis: Along this axis each frame draws on its neighbours.
        channel_axis: The axis of the channels, if there is one. An xarray's axes may be named.
        truth: The clean image, if it is known. It only adds the RMSE to the history.
        residual: Whether to give the last step a `residual`, to check the result by.
            It may also be an array to write that into.
        tile: The side of the tiles. By default 1536, for a plane larger than 2560 × 2560. A
            volume is tiled where it would take more than 1.75 GB per channel under `rl-dtv`, or
            6 GB under another model.
        out: A float array of the image's shape, such as a zarr array, to write the result into.
        scheduler: The address of a dask.distributed scheduler, or a client, to run the tiles on.
        threads: How many threads work at once. By default, one for each core that the process may
            use. The result does not depend on it.
        settings: The settings of an earlier result. Another noise model, camera, PSF or model
            voids their weight, which is then chosen again.
        progress: A function that is called several times a second with a `Forecast`: the share of
            the job that is done and the seconds left, with the search included.

    Raises:
        ValueError: At once, for input that cannot be used. Its `kind` names the cause.
    """
    (last,) = deque(_begun(**locals()), maxlen=1)
    return Result(**vars(last.step()))


def _like(
    model: Callable[_Arguments, Any],
) -> Callable[[Callable[..., _T]], Callable[_Arguments, _T]]:
    """Make a decorator that gives a function the arguments of another, for people and for tools."""

    def decorate(function: Any) -> Any:
        returned = function.__annotations__["return"]
        function.__annotations__ = model.__annotations__ | {"return": returned}
        function.__signature__ = inspect.signature(model).replace(return_annotation=returned)
        return function

    return decorate


@_like(restore)
def iterate(*arguments: Any, **named: Any) -> Iterator[Step]:
    """Restore an image, and yield a `Step` after each iteration, or of a stack each plane or tile.

    The arguments are those of `restore`, and are checked at once.
    """
    given = inspect.signature(restore).bind(*arguments, **named)
    given.apply_defaults()
    return (each.step() for each in _begun(**given.arguments))


def _begun(progress: _Listener | None, **arguments: Any) -> Iterator[StepReady]:
    """Take the first step of choosing now, so that a plane's bad values are refused at once."""
    call, tell = check(**arguments), _checked(progress)
    check_room(call.request, call.outputs)
    wait = Wait(call, tell) if progress else None
    choosing = wait.choosing(choose(call)) if wait else choose(call)
    next(choosing)
    return _steps(call, choosing, wait)


def _steps(call: Call, choosing: Work[Plan], wait: Wait | None) -> Iterator[StepReady]:
    plan = completed(choosing)
    running = wait.running(plan, run(call, plan)) if wait else run(call, plan)
    yield from (each for each in running if isinstance(each, StepReady))


def _checked(listener: _Listener | None) -> _Listener:
    if not (listener is None or callable(listener)):
        raise Refusal(
            "bad_argument", f"progress must be a function, such as print, not {listener!r}."
        )
    return listener or id


def open_image(path: _Path, series: int | None = None) -> Picture:
    """Open an image file of any format that napari-dtgv reads.

    Its `data` is a dask array, and has a letter in `axes` for each axis. It also has
    the `spacing` of each axis, as a size and a unit, its `channel_names` and its `channel_axis`.

    Args:
        path: A file, or an OME-Zarr.
        series: Which of the file's images, counted from 0. By default the first, with a warning
            if there are others.
    """
    import dask.array  # This and the formats are slow to load.

    from napari_dtgv.files.read import Source

    picture = Source(Path(path).expanduser()).picture(series)
    return replace(picture, data=dask.array.asarray(picture.data, name=False))


def restore_file(
    source: _Path,
    output: _Path,
    psf: ArrayLike | Microscope | Literal["auto", "optics"] | None = None,
    *,
    series: int | None = None,
    dtype: str | None = None,
    overwrite: bool = False,
    **arguments: Any,
) -> Settings:
    """Restore a file of any size into an OME-TIFF or an OME-Zarr, and return the settings.

    Args:
        source: A file, or a folder of numbered planes, which are one z stack.
        output: Its name ends in .tif or .zarr. It gets the source's axes, pixel size and channel
            names, and the settings.
        psf: As for `restore`, or `optics` for each channel's own, from the file's numerical
            aperture, wavelengths and pixel size. That is 3D for a z stack whose step is known.
        series: Which of the file's images, counted from 0. By default the first, with a warning
            if there are others.
        dtype: An integer type to round to. By default the result is float32.
        overwrite: Whether `output` may be replaced. `source` never is.
        arguments: Those of `restore`. `channel_axis` is only for a file that names no channels,
            and `spacing` for one that gives no z step.
    """
    from napari_dtgv.files.read import Source, is_folder, planes_in  # The formats are slow to load.
    from napari_dtgv.jobs.file_job import FileJob, Options

    if arguments.pop("out", None) is not None:
        raise Refusal(
            "bad_argument", "restore_file writes to `output`, so it takes no `out`: use restore."
        )
    path, channel_axis = Path(source), arguments.pop("channel_axis", None)
    tell = _checked(arguments.pop("progress", None))
    options = Options(lambda _: psf, arguments, channel_axis, dtype, overwrite)
    opened = Source(path, planes_in(path) if is_folder(path) else ())
    job = FileJob(opened, series, Path(output), options)
    return completed(job.run(), lambda now: now.forecast and tell(now.forecast))
