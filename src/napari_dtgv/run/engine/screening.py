"""Keep flawed pixels out of the fit, and put them back into the result as they were."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.stack import Stack
from napari_dtgv.corrections.fill import zero_fill
from napari_dtgv.corrections.stray_pixels import stray_pixels
from napari_dtgv.plan.channel import ChannelPlan

_KINDS = "sound", "saturated", "missing", "fill", "stray"
_SATURATED, _MISSING, _FILL, _STRAY = range(1, len(_KINDS))


class Screened(NamedTuple):
    """Pixels with a label for each flawed one. The arrays are (channels, rows, columns)."""

    observed: Array
    flaws: Array
    """Each pixel's index into `_KINDS`. The kinds from `_MISSING` on are kept out of the fit."""

    def of(self, channels: slice) -> "Screened":
        return Screened(self.observed[channels], self.flaws[channels])

    def usable(self) -> Array:
        """Return the pixels, with NaN in each one that is kept out of the fit."""
        kept_out = self.flaws >= _MISSING
        return np.where(kept_out, np.nan, self.observed) if kept_out.any() else self.observed

    def to_fit(self, channels: Sequence[ChannelPlan]) -> Array:
        """Return the usable pixels. A channel that has none is made flat, so that it can be run."""
        planes = self.usable()
        for plane, flaws, plan in zip(planes, self.flaws, channels, strict=True):
            if flaws.min() >= _MISSING:
                plane[:] = plan.camera.offset
        return planes

    def patched(self, image: Array, scale: float = 1) -> Array:
        """Return the image with the observed values, times `scale`, in the pixels kept out."""
        kept_out = self.flaws >= _MISSING
        if not kept_out.any():
            return image
        observed = scale * np.where(self.flaws == _MISSING, np.nan, self.observed)
        return np.where(kept_out, observed, image).astype(np.float32)


def screen(planes: Array, channels: Sequence[ChannelPlan], is_tile: bool = False) -> Screened:
    """Find the flawed pixels of each channel. A volume is screened plane by plane."""
    flaws = np.zeros(planes.shape, np.uint8)
    for channel, labels, plan in zip(planes, flaws, channels, strict=True):
        psf = plan.forward.in_focus if plan.forward.blurs else None
        for z in np.ndindex(channel.shape[:-2]):
            _label(labels[z], channel[z], plan, psf, is_tile)
    return Screened(planes, flaws)


def _label(
    labels: Array, plane: Array, plan: ChannelPlan, psf: Array | None, is_tile: bool
) -> None:
    fill = zero_fill(plane, is_tile) if plan.corrections.fill else np.zeros(plane.shape, bool)
    if plan.data_term.ceiling is not None:
        labels[plane == plan.data_term.ceiling] = _SATURATED
    if plan.corrections.stray_pixels:
        without_fill = np.where(fill, np.nan, plane) if fill.any() else plane
        labels[stray_pixels(without_fill, plan.camera, psf)] = _STRAY
    labels[fill] = _FILL
    labels[~np.isfinite(plane)] = _MISSING


def without_blank_planes(counts: Sequence[Counter[str]], image: Stack) -> list[Counter[str]]:
    """Take the blank planes out of each channel's missing pixels. They have their own warning."""
    planes = sum(image.blank_planes(index).sum(axis=1) for index in image.indices())
    pixels = (np.array(planes) * image.rows * image.columns).tolist()
    return [each - Counter(missing=blank) for each, blank in zip(counts, pixels, strict=True)]


def counted(flaws: Array) -> list[Counter[str]]:
    """Count the pixels of each kind, in each channel."""
    return [
        Counter({kind: int(np.count_nonzero(channel == n)) for n, kind in enumerate(_KINDS)})
        for channel in flaws
    ]
