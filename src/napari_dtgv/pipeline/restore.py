"""`restore` and `iterate`, and the arguments that they share."""

import inspect
from collections import deque
from collections.abc import Callable, Iterator
from typing import Literal, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.imaging import metrics
from napari_dtgv.imaging.channels import as_channels, from_channels
from napari_dtgv.imaging.checks import Array, as_numbers, warn
from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.pipeline.arguments import channel_settings, overridden
from napari_dtgv.pipeline.restoration import Restoration
from napari_dtgv.pipeline.results import Result, Step
from napari_dtgv.settings import Camera, Noise, Settings, Solver

_Arguments = ParamSpec("_Arguments")
_Outcome = TypeVar("_Outcome")


def prepare(
    image: ArrayLike,
    psf: ArrayLike | None = None,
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
    residual: bool = False,
    settings: Settings | None = None,
) -> Restoration:
    """Check the arguments, and measure the camera.

    An argument left at None comes from `settings`, or else has the default given here.

    Args:
        image: One 2D plane, or its channels. NaN, infinite and masked pixels count as missing.
        psf: The blur: a 2D array, or a list of one a channel. Without it, only noise is removed.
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
        settings: The settings of an earlier result.

    Raises:
        ValueError: At once, for input that cannot be used.
    """
    arguments = {name: value for name, value in locals().items() if name in Settings.model_fields}
    if settings is not None and not isinstance(settings, Settings):
        raise ValueError(f"settings must be those of a result, not a {type(settings).__name__}.")
    request = overridden(settings or Settings(), arguments | {"psf": None})
    planes = as_channels(image, channel_axis)
    if truth is not None:
        truth = as_numbers(truth, "truth")
        metrics.rmse(from_channels(planes, channel_axis), truth)  # Refuses a truth that is no use.
    _check_values(planes)
    requests = channel_settings(request, psf, len(planes))
    return Restoration(planes, request, requests, channel_axis, truth, residual)


def _check_values(planes: Array) -> None:
    known = np.isfinite(planes)
    if np.abs(planes).max(where=known, initial=0) > 1e37:
        raise ValueError("The image has values above 1e37, too large for float32: scale it down.")
    if missing := known.size - np.count_nonzero(known):
        warn(f"NaN, infinite or masked pixels ({missing}) count as missing, and come back as NaN.")


def _public(
    start: Callable[_Arguments, Restoration], then: Callable[[Restoration], _Outcome]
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


def _iterate(restoration: Restoration) -> Iterator[Step]:
    """Restore an image, and yield a `Step` after each iteration."""
    return restoration.steps()


def _restore(restoration: Restoration) -> Result:
    """Restore an image."""
    (last,) = deque(restoration.steps(), maxlen=1)
    return Result(last.image, last.converged, last.history, last.settings, last.residual)


iterate, restore = _public(prepare, _iterate), _public(prepare, _restore)
