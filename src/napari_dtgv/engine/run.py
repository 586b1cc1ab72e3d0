"""Iterate the channels of one plane, or of one tile, with nothing left to choose."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.finish.blend import finished, misfit
from napari_dtgv.models import MODELS, Record, candidates
from napari_dtgv.noise.flaws import usable
from napari_dtgv.settings import Settings

_SLACK = 5


class News(NamedTuple):
    """One iteration. The arrays are (channels, rows, columns), in float32."""

    planes: Array
    record: Record
    converged: bool
    residual: Array | None
    is_last: bool = False


def groups(channels: Sequence[Settings]) -> list[slice]:
    """The channels that are restored together: all of them if the model couples them."""
    if all(MODELS[candidates(each)[0]].couples_channels for each in channels):
        return [slice(None)]
    return [slice(c, c + 1) for c in range(len(channels))]


def iterations(planes: Array, channels: Sequence[Settings], residual: bool) -> Iterator[News]:
    """Advance the channels side by side. One that has ended keeps its last image."""
    runs = [_run(planes[group], channels[group], residual) for group in groups(channels)]
    latest: dict[int, News] = {}
    for news in zip_longest(*runs):
        latest |= {group: new for group, new in enumerate(news) if new}
        images, records, converged, residuals, ended = zip(*latest.values(), strict=True)
        yield News(
            images[0] if len(images) == 1 else np.concatenate(images),
            max(records, key=lambda each: each.unrest),
            all(converged),
            None if any(each is None for each in residuals) else np.concatenate(residuals),
            all(ended),
        )


def _run(observed: Array, channels: Sequence[Settings], residual: bool) -> Iterator[News]:
    """One model's iterates until they settle. The last is finished, where the settings say so."""
    settings, model = channels[0], MODELS[channels[0].model]
    planes, aside = _fitted(observed, channels)

    def patched(image: Array, rest: Array | float) -> Array:
        return image if aside is None else np.where(aside, rest, image).astype(np.float32)

    kept = observed if aside is None else np.where(np.isinf(observed), np.nan, observed)
    iterates = model.iterates(planes, channels)
    for count, last in enumerate(iterates, 1):
        converged = _has_converged(last.record, count, settings)
        if converged or count == settings.max_iterations:
            break
        yield News(patched(last.image, kept), last.record, False, None)
    image, record, blurred, _ = last
    del iterates  # The finish needs the solver's memory.
    if settings.finish:
        image = np.stack(list(map(finished, planes, image, blurred(image), channels)))
    for plane, data, own in zip(image, planes, channels, strict=True):
        # Without a PSF, nothing but the regulariser says how far above the ceiling they are.
        if own.ceiling is not None and own.psf is None:
            np.minimum(plane, own.ceiling, out=plane, where=data >= own.ceiling)
    left = None
    if residual:
        left = patched(np.stack(list(map(_residual, planes, blurred(image), channels))), 0 * kept)
    # Whoever set a limit of their own expects to meet it.
    default = model.stopping(settings.solver)["max_iterations"]
    if not converged and settings.max_iterations == default and not model.ends_early:
        warn(f"Not converged after {settings.max_iterations} iterations: raise max_iterations.")
    del last, blurred  # They hold the grid, which need not wait for the other channels.
    yield News(patched(image, kept), record, converged, left, is_last=True)


def _has_converged(record: Record, count: int, settings: Settings) -> bool:
    """A tile ends when its plane would, unless it is then still far from settled."""
    tolerance = settings.tolerance or 0
    if settings.scene and (planned := len(settings.scene.penalties or ())):
        slack = 1 if planned == settings.max_iterations else _SLACK  # The plane did not converge.
        return count >= planned and record.unrest <= slack * tolerance
    return record.unrest <= tolerance


def _fitted(observed: Array, channels: Sequence[Settings]) -> tuple[Array, Array | None]:
    """The planes to fit, and a mask of the pixels that are kept as they are, if there are any."""
    planes = list(map(usable, observed, channels))
    aside = np.isnan(planes)
    if not aside.any():
        return observed, None
    for plane, mask, settings in zip(planes, aside, channels, strict=True):
        if mask.all():  # Any constant will do. The solver cannot start from nothing.
            plane[:] = settings.camera.offset if settings.camera else 0
    return np.stack(planes), aside


def _residual(observed: Array, predicted: Array, settings: Settings) -> Array:
    """In deviations of the noise, which is taken as at least that of a tenth of a photon."""
    assert settings.camera
    photon = settings.camera.gain
    deviation = np.sqrt(np.maximum(settings.camera.variance(predicted, photon), 0.1))
    return (misfit(observed, predicted, settings) / photon / deviation).astype(np.float32)
