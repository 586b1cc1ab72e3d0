"""From a model's last iterate to the result, and to its residual."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.engine.channel import fit_of
from napari_dtgv.engine.whole_plane import Part
from napari_dtgv.finish.blend import Finisher
from napari_dtgv.models import Iterate
from napari_dtgv.settings import Settings


def finisher(
    settings: Settings, shape: tuple[int, ...], corner: Sequence[int] = (0, 0)
) -> Finisher:
    assert settings.camera
    return Finisher(fit_of(settings), settings.camera, Geometry(shape, settings.boundary), corner)


def finished(data: Array, last: Iterate, part: Part) -> Array:
    image, corner = last.image, part.whole.corner if part.whole else (0, 0)
    predicted = last.predicted(image) if any(each.finish for each in part.channels) else image
    for c, settings in enumerate(part.channels):
        if settings.finish:
            filters = finisher(settings, data.shape[1:], corner)
            image[c] = filters.blend(settings.finish, data[c], image[c], predicted[c])
        # Without a PSF, nothing but the regulariser says how far above the ceiling they are.
        if settings.ceiling is not None and settings.psf is None:
            np.minimum(image[c], settings.ceiling, out=image[c], where=data[c] >= settings.ceiling)
    return image


def residual_of(observed: Array, predicted: Array, settings: Settings) -> Array:
    """In deviations of the noise, which is taken as at least that of a tenth of a photon."""
    assert settings.camera
    photon = settings.camera.gain
    deviation = np.sqrt(np.maximum(settings.camera.variance(predicted, photon), 0.1))
    return (fit_of(settings).misfit(observed, predicted) / photon / deviation).astype(np.float32)
