"""The noise of an image that is traced: a camera's where one can be measured, or else its grain."""

from dataclasses import dataclass

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.spans import middle
from napari_dtgv.core.statistics import finite_values, noise_residual
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.measure import measure_camera

_SAMPLE_SIDE = 1024  # The camera is measured on the middle of a plane that is larger than this.


@dataclass(frozen=True)
class Noise:
    """The variance of an image's noise at each level, as it is seen at the scale of fibres."""

    slope: float
    intercept: float
    least: float
    """The variance is never taken for less than this."""
    camera: Camera | None

    @classmethod
    def of(cls, image: Array, level: float, unit: float) -> "Noise":
        """Measure the noise of an image, for its values less `level` and divided by `unit`.

        A negative `unit` stands for an image whose fibres are dark.
        """
        plane = as_plane(image[tuple(middle(n, _SAMPLE_SIDE) for n in image.shape)])
        camera = measure_camera(plane) if np.isfinite(plane).any() else None
        if camera is None:
            residual = finite_values(noise_residual(plane)) / unit
            grain = 1.48 * float(np.median(np.abs(residual))) if residual.size else 0
            return cls(0, 0, grain**2 + 1e-8, None)
        gain = camera.gain * max(camera.coarse_power, 1) / unit**2
        least = gain * max(camera.offset + camera.shift, camera.gain / 4)
        return cls(gain * unit, gain * (level + camera.shift), least, camera)

    def variance(self, values: Array) -> Array:
        return np.maximum(
            np.float32(self.slope) * values + np.float32(self.intercept), np.float32(self.least)
        )

    def of_curvature(self, smooth: Array, sigmas: Array) -> Array:
        """Return the standard deviation of σ² times the second derivative of a smoothed image."""
        gain = 3 / 4 / np.prod(2 * np.sqrt(np.pi) * sigmas)
        return np.sqrt(self.variance(smooth) * np.float32(gain))

    def of_slope(self, smooth: Array, sigma: float) -> Array:
        """Return the standard deviation of the first derivative of a smoothed plane."""
        return np.sqrt(self.variance(smooth) / np.float32(8 * np.pi * sigma**4))
