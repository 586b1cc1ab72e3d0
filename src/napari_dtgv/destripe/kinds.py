"""The stripes of one channel, which add to its light or multiply it, and how to tell which."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.destripe.shear import Shear
from napari_dtgv.destripe.wiener import stripes_in

# Shadows act on the light above a dark level, which is taken to lie this share of the image's range
# below its darkest parts. From 0.03 to 0.3 the benchmark's shadows change by 0.3 dB.
_BELOW_DARKEST = 0.08
_RANGE = 0.001, 0.99  # The quantiles between which that range runs.


@dataclass(frozen=True)
class Stripes:
    """How the stripes of one channel are removed."""

    angle: float
    strength: float
    darkest: float
    span: float
    """The range of the image's values above `darkest`."""
    flags: tuple[float, ...] = ()
    """The values that stay as they are, since they mark a pixel as saturated or as fill."""
    are_shadows: bool = False
    """Whether the stripes multiply the light. Otherwise they add to it."""

    def measured(self, plane: Array) -> Array:
        """Return the stripes of a plane on the coarse grid of its `Shear`.

        Those that add are in spans of the image, and shadows are the logarithm of their factor.
        """
        shear, known = Shear(plane.shape, self.angle), self._counts(plane)
        if not known.any():
            return np.zeros(shear.shape, np.float32)
        light = self._light(plane if known.all() else fill_missing(np.where(known, plane, np.nan)))
        light = shear.level(np.log(light, out=light) if self.are_shadows else light)
        return stripes_in(light, shear.known(known), self.strength)

    def removed(self, plane: Array, field: Array) -> Array:
        """Return a part of a plane without its stripes, given what was `measured` at each pixel."""
        taken = -np.expm1(-field) * self._light(plane) if self.are_shadows else field
        return plane - np.where(self._counts(plane), taken, 0) * plane.dtype.type(self.span)

    def _counts(self, plane: Array) -> Array:
        return np.isfinite(plane) & ~np.isin(plane, self.flags)

    def _light(self, plane: Array) -> Array:
        """Return the light above the dark level, in spans. Under shadows it is never 0."""
        light = ((plane - self.darkest) / self.span + _BELOW_DARKEST).astype(np.float32, copy=False)
        return np.maximum(light, _BELOW_DARKEST / 2, out=light) if self.are_shadows else light


def stripes_like(
    crops: list[Array], angle: float, strength: float, flags: tuple[float, ...]
) -> Stripes | None:
    """Choose the kind of stripes whose removal leaves the first of some crops smoothest.

    The other crops only tell the range of the values. An even image has no stripes.
    """
    smoothed = [ndimage.uniform_filter(fill_missing(x), 3)[np.isfinite(x)] for x in crops]
    darkest, brightest = np.quantile(values := np.concatenate(smoothed), _RANGE).tolist()
    if not (span := brightest - darkest or float(np.ptp(values))):
        return None
    adding, shear = Stripes(angle, 1, darkest, span, flags), Shear(crops[0].shape, angle)

    def roughness(kind: Stripes) -> float:
        left = fill_missing(kind.removed(crops[0], shear.back(kind.measured(crops[0]))) / span)
        energy = np.diff(left, axis=0)[:, 1:] ** 2 + np.diff(left, axis=1)[1:] ** 2
        return float(finite_values(np.log(ndimage.gaussian_filter(energy, 1) + 1e-9)).mean())

    return replace(min(adding, replace(adding, are_shadows=True), key=roughness), strength=strength)
