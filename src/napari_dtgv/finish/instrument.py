"""What the filters of the finish know about how one channel was recorded."""

from collections.abc import Sequence
from typing import NamedTuple

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.models.problem import DataTerm
from napari_dtgv.noise.camera import Camera

WINDOW_OVERLAP = 3
"""The number of Wiener windows that cover a pixel along each axis. It divides every side."""

_FEWEST_WINDOW_PLANES = 6  # A shallower window would have almost no frequencies along z.


class Instrument(NamedTuple):
    """The blur, the noise and the sampling of one channel."""

    data_term: DataTerm
    camera: Camera
    geometry: Geometry
    corner: Sequence[int] = ()
    """Where a tile begins in its plane. It is empty for a whole plane."""

    def window(self, side: int) -> tuple[int, ...]:
        """Return the shape of a Wiener window. In a volume it is about as deep as it is wide."""
        if len(self.geometry.shape) == 2:
            return side, side
        z_step, _, pixel_size = self.geometry.spacing or (1, 1, 1)
        planes = WINDOW_OVERLAP * round(side * pixel_size / z_step / WINDOW_OVERLAP)
        return min(max(planes, _FEWEST_WINDOW_PLANES), side), side, side

    def blurred(self, image: Array) -> Array:
        """Return the light that the detector would get from this image."""
        return self.data_term.forward.on_image(self.geometry, image.dtype.type).apply(image)

    def variance(self, predicted: Array, unit: float) -> Array:
        """Return the variance of the noise at each pixel of a prediction, in `unit`s squared."""
        return self.camera.variance(self.data_term.as_recorded(predicted), unit)
