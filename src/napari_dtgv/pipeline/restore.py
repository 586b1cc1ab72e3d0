"""`iterate` and `restore`: the one generator of steps that every caller uses."""

import inspect
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Literal, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.imaging import metrics
from napari_dtgv.imaging.channels import as_channels, from_channels
from napari_dtgv.imaging.checks import Array, as_numbers, warn
from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline.arguments import channel_settings, overridden
from napari_dtgv.pipeline.results import Record, Result, Step
from napari_dtgv.settings import Camera, Noise, Settings, Solver
from napari_dtgv.tuning.choose import resolve

_Arguments = ParamSpec("_Arguments")


def iterate(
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
    settings: Settings | None = None,
) -> Iterator[Step]:
    """Restore an image, and yield a `Step` after each iteration.

    An argument left at None comes from `settings`, or else has the default given here.

    Args:
        image: One 2D plane, or its channels. NaN, infinite and masked pixels count as missing.
        psf: The blur: a 2D array, or a list of one a channel. Without it, only noise is removed.
        model: The regulariser. `auto`, the default, follows the fibres where they run one way.
        noise: The data term: `poisson`, `gaussian`, or by default `auto`, which suits a camera.
        camera: The detector's gain, offset and read noise. By default they are measured.
        background: γ, light that is not the specimen's. By default 1e-10.
        fidelity: λ in λ · data term + regulariser. By default it is chosen from the noise.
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
    chosen = [
        resolve(plane, each, len(planes)) for plane, each in zip(planes, requests, strict=True)
    ]
    resolved = chosen[0] if len(chosen) == 1 else request.replace(channels=chosen)
    if all(MODELS[each.model].couples_channels for each in chosen):
        runs = [_run(planes, chosen)]
    else:
        runs = [_run(plane[None], [each]) for plane, each in zip(planes, chosen, strict=True)]
    return _steps(runs, resolved, channel_axis, truth)


def _check_values(planes: Array) -> None:
    known = np.isfinite(planes)
    if np.abs(planes).max(where=known, initial=0) > 1e37:
        raise ValueError("The image has values above 1e37, too large for float32: scale it down.")
    if missing := known.size - np.count_nonzero(known):
        warn(f"NaN, infinite or masked pixels ({missing}) count as missing, and come back as NaN.")


def _run(planes: Array, channels: list[Settings]) -> Iterator[tuple[Array, Record, bool]]:
    """One model's iterates until they settle, each with whether it has."""
    settings, model = channels[0], MODELS[channels[0].model]
    for image, *figures in islice(model.iterates(planes, channels), settings.max_iterations):
        if not math.isfinite(sum(figures)):
            raise ValueError(
                f"A fidelity of {settings.fidelity:g} overflows on this image: leave it automatic."
            )
        record = Record(*figures)
        converged = record.unrest <= (settings.tolerance or 0)
        yield image, record, converged
        if converged:
            return
    # Whoever set a limit of their own expects to meet it.
    default = model.stopping(settings.solver)["max_iterations"]
    if settings.max_iterations == default and not model.ends_early:
        warn(f"Not converged after {settings.max_iterations} iterations: raise max_iterations.")


def _steps(
    runs: list[Iterator[tuple[Array, Record, bool]]],
    settings: Settings,
    channel_axis: int | None,
    truth: Array | None,
) -> Iterator[Step]:
    """Advance the channels side by side. One that has ended keeps its last image."""
    latest: dict[int, tuple[Array, Record, bool]] = {}
    history: tuple[Record, ...] = ()
    for news in zip_longest(*runs):
        latest |= {channel: new for channel, new in enumerate(news) if new}
        groups, records, converged = zip(*latest.values(), strict=True)
        image = from_channels([plane for group in groups for plane in group], channel_axis)
        record = max(records, key=lambda each: each.unrest)
        history += (record if truth is None else replace(record, rmse=metrics.rmse(image, truth)),)
        yield Step(image, all(converged), history, settings)


def _run_to_the_end(
    steps: Callable[_Arguments, Iterator[Step]],
) -> Callable[_Arguments, Result]:
    """Make `restore` from `iterate`, so that the two cannot drift apart."""

    def restore(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        (last,) = deque(steps(*args, **kwargs), maxlen=1)
        return Result(last.image, last.converged, last.history, last.settings)

    restore.__qualname__ = "restore"
    restore.__doc__ = str(steps.__doc__).replace(
        "yield a `Step` after each iteration", "return a `Result`"
    )
    vars(restore)["__signature__"] = inspect.signature(steps).replace(return_annotation=Result)
    return restore


restore = _run_to_the_end(iterate)
