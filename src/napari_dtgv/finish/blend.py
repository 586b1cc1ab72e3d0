"""The finishing step: Wiener filters in sliding windows, guided by a model's result.

A regulariser takes contrast from all that it keeps. But its result, the pilot p, tells which
frequencies each window holds, and the data can be trusted for those. In each window

    x = g · b,   g = |p|² Ā / (|p|² |A|² + noise)

where b is written as Ap + (b − Ap), so that light from outside the window does not count as its
own. A frequency that the pilot lacks stays out, so the step adds no structure.

Without a PSF there may be two passes. The first gives the pilot back its contrast and faint
texture, so the model can smooth more strongly, and draws less of the noise into strokes.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.core.statistics import contrast, filler, finite_values
from napari_dtgv.finish import Finish
from napari_dtgv.models.problem import Fit
from napari_dtgv.noise.camera import Camera
from napari_dtgv.operators.convolution import Convolution, filtered
from napari_dtgv.solvers.threads import each_of

_FLUX_WINDOW = 49
_FIRST_WINDOW = 24
_CUT_OFF = 0.002  # A PSF that passes less of the power passes nothing.
_RIPPLE = 1.5  # The σ that parts a ripple from its ground, and over which its strength is taken.


class Finisher(NamedTuple):
    """For one channel."""

    fit: Fit
    camera: Camera
    geometry: Geometry
    corner: Sequence[int] = ()
    """Where in its plane a tile begins."""

    def blend(self, finish: Finish, observed: Array, pilot: Array, predicted: Array) -> Array:
        """In the shares that `finish` names. `predicted` is the pilot blurred again."""
        shares, fit = dict(finish.shares), self.fit
        caution = (finish.fidelity / fit.fidelity) ** 2  # λ sets a threshold, not a power.
        own, *rest = self.versions(
            observed, pilot, predicted, [*shares], caution, finish.two_passes
        )
        blend = own + sum(share * (x - own) for share, x in zip(shares.values(), rest, strict=True))
        if finish.ripple:
            (blend,) = self.without_ripples(blend, [finish.ripple * math.sqrt(caution)])
        if finish.blur or finish.extrapolate:
            whole = filler(known := np.isfinite(blend))(blend)
            if finish.extrapolate and fit.psf and fit.pedestal:
                whole = _extrapolated(whole, fit.kernel, -fit.shift, fit.pedestal)
            blend = np.where(
                known, ndimage.gaussian_filter(whole, finish.blur, axes=(-2, -1)), blend
            )
        return blend

    def versions(
        self, observed: Array, pilot: Array, predicted: Array, sides: Sequence[int],
        caution: float = 1, two_passes: bool = False,
    ) -> list[Array]:  # fmt: skip
        """The pilot, then its Wiener filter in a window of each side, all as bright as the data."""
        from napari_dtgv.finish.wiener import wiener  # It loads numba.

        values, known = finite_values(pilot), np.isfinite(pilot)
        origin = float(values.mean(dtype=np.float64))
        unit = max(contrast(values), self.camera.noise_at(origin))
        floor, dark = (self.fit.least - origin) / unit, (-self.fit.shift - origin) / unit
        rest: Array = np.nan_to_num(self.fit.misfit(observed, predicted) / unit).astype(np.float32)
        fill = filler(known)
        predicted = fill(predicted)
        variance = (caution * self.variance(predicted, unit)).astype(np.float32)
        guide: Array = fill((pilot - origin) / unit).astype(np.float32)
        light = _wide_mean((predicted - origin) / unit - floor) if math.isfinite(floor) else None

        def relit(x: Array) -> Array:
            """Under KL a regulariser loses light, and so does a mean weighted by the noise. Give
            each neighbourhood back what it lacks."""
            if light is not None:
                x = np.maximum(x, np.float32(floor))
                lack = np.clip(_wide_mean(rest + guide - x) / np.maximum(light, 1e-6), -0.5, 0.5)
                x = x + lack * (x - np.float32(floor))
            return np.where(known, x.astype(pilot.dtype) * unit + origin, pilot)

        if not two_passes or self.fit.psf:
            once = (wiener(guide, rest, variance, self.window(side), self) for side in sides)
            return each_of(relit, [guide, *once], guide.size)

        def filters(p: Array, sides: Sequence[int], texture: float = 0) -> list[Array]:
            """On the square root, where the noise is even. A bright edge then sheds none of its own
            on the dark beside it."""
            root, slope = p, np.ones((), np.float32)
            if self.fit.pedestal and math.isfinite(dark):
                level = self.fit.pedestal / unit
                slope = np.sqrt((np.maximum(p - dark, 0) / level + 0.3) / 1.3, dtype=np.float32)
                root = np.float32(2.6 * level) * (slope - 1)
            even = root, (rest + (guide - p) * known) / slope, variance / slope**2
            return [
                p + slope * (wiener(*even, self.window(n), self, texture) - root) for n in sides
            ]

        if guide.ndim == 2:
            (first,) = filters(guide, [_FIRST_WINDOW], texture=min(caution, 1))
        else:
            (first,) = filters(guide, [_FIRST_WINDOW // 2])
        seconds = filters(fill(np.maximum(first, np.float32(floor))), sides)
        return each_of(relit, [guide, *seconds], guide.size)

    def window(self, side: int) -> tuple[int, ...]:
        """In a volume it is about as deep as it is wide, but has at least six planes."""
        *depth, _, width = self.geometry.spacing or [1] * len(self.geometry.shape)
        planes = (min(max(3 * round(side * width / step / 3), 6), side) for step in depth)
        return *planes, side, side

    def variance(self, predicted: Array, unit: float) -> Array:
        """Of the noise. A volume's background has been taken out of the prediction."""
        background = self.fit.background if self.fit.dimensions == 3 else 0
        return self.camera.variance(predicted + background, unit)

    def without_ripples(self, plane: Array, heights: Sequence[float]) -> list[Array]:
        """The plane, less the detail that is lower than each of `heights` times the noise.

        What noise a filter lets through lies along the edges near it, and looks like faint fibres.
        """
        known = np.isfinite(plane)
        origin, whole = float(finite_values(plane).mean(dtype=np.float64)), filler(known)(plane)
        unit = self.camera.noise_at(origin)
        detail = ((whole - origin) / unit).astype(np.float32)
        detail -= ndimage.gaussian_filter(detail, _RIPPLE, truncate=3)
        noise = self.variance(whole, unit) * self.camera.coarse_power
        energy = ndimage.gaussian_filter(detail**2, _RIPPLE, truncate=3).astype(float)
        ratio = (energy / np.maximum(noise, 1e-12)) ** 2
        return [plane - (unit * detail / (1 + ratio / h**4)).astype(plane.dtype) for h in heights]


def _extrapolated(plane: Array, psf: Array, floor: float, level: float) -> Array:
    """Add what the PSF does not pass, such that the logarithm of the light has none of it.

    Light is a product of smooth factors sooner than a sum. A fibre that is cut off at the optics'
    last frequency has dark rims, and so it gets back its own width instead.
    """
    margin = 16 + max(psf.shape) // 2
    pads = [
        (margin, scipy.fft.next_fast_len(n + 2 * margin, True) - n - margin) for n in plane.shape
    ]
    light = np.pad(((plane - floor) / level).astype(np.float32), pads, mode="symmetric")
    passed = np.abs(Convolution(psf, light.shape).transfer) ** 2
    kept = passed / (passed + np.float32(_CUT_OFF)) * np.float32(1 + _CUT_OFF)
    seen = partial(filtered, gain=kept)
    light, added = seen(light), np.zeros_like(light)
    for _ in range(4):
        smooth = np.exp(seen(np.log(np.maximum(light + added, 0) + np.float32(0.05))))
        added = smooth - seen(smooth)
    added = added[margin:, margin:][: len(plane), : plane.shape[1]]
    return np.maximum(plane + level * added, floor)


def _wide_mean(plane: Array) -> Array:
    once = ndimage.uniform_filter(plane, _FLUX_WINDOW, output=np.float32)
    return ndimage.uniform_filter(once, _FLUX_WINDOW)
