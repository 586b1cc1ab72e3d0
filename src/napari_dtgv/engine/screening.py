"""Keep flawed pixels out of the fit, and put them back into the result as they were."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.noise.fill import zero_fill
from napari_dtgv.noise.flaws import stray_pixels
from napari_dtgv.optics.psf import focal_plane
from napari_dtgv.settings import Settings

_KINDS = "sound", "saturated", "missing", "fill", "stray"
_SATURATED, _MISSING, _FILL, _STRAY = range(1, 5)


class Screened(NamedTuple):
    """The arrays are (channels, rows, columns)."""

    observed: Array
    flaws: Array
    """Each pixel's place in `_KINDS`. Those from `_MISSING` on are kept out of the fit."""

    def of(self, channels: slice) -> "Screened":
        return Screened(self.observed[channels], self.flaws[channels])

    def usable(self) -> Array:
        """With NaN in each pixel that is kept out."""
        aside = self.flaws >= _MISSING
        return np.where(aside, np.nan, self.observed) if aside.any() else self.observed

    def to_fit(self, channels: Sequence[Settings]) -> Array:
        """The same, but a channel that has no pixel left is flat: a solver needs a start."""
        planes = self.usable()
        for plane, flaws, settings in zip(planes, self.flaws, channels, strict=True):
            if flaws.min() >= _MISSING:
                plane[:] = settings.camera.offset if settings.camera else 0
        return planes

    def patched(self, image: Array, scale: float = 1) -> Array:
        """With the observed values, times `scale`, in the pixels that were kept out."""
        if not (aside := self.flaws >= _MISSING).any():
            return image
        kept = scale * np.where(self.flaws == _MISSING, np.nan, self.observed)
        return np.where(aside, kept, image).astype(np.float32)


def screen(planes: Array, channels: Sequence[Settings], is_tile: bool = False) -> Screened:
    flaws = np.zeros(planes.shape, np.uint8)
    for channel, own, settings in zip(planes, flaws, channels, strict=True):
        psf = focal_plane(settings.psf.values) if settings.psf else None
        for z in np.ndindex(channel.shape[:-2]):
            _mark(own[z], channel[z], settings, psf, is_tile)
    return Screened(planes, flaws)


def _mark(flaws: Array, plane: Array, settings: Settings, psf: Array | None, is_tile: bool) -> None:
    fill = zero_fill(plane, is_tile) if settings.fill else np.zeros(plane.shape, bool)
    if settings.ceiling is not None:
        flaws[plane == settings.ceiling] = _SATURATED
    if settings.camera and settings.noise == "auto":
        rest = np.where(fill, np.nan, plane) if fill.any() else plane
        flaws[stray_pixels(rest, settings.camera, psf)] = _STRAY
    flaws[fill], flaws[~np.isfinite(plane)] = _FILL, _MISSING


def counted(flaws: Array) -> Counter[str]:
    return Counter({kind: int(np.count_nonzero(flaws == n)) for n, kind in enumerate(_KINDS)})
