"""From a model's last iterate to the result, and to its residual."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.engine.channel import fit_of, geometry_of
from napari_dtgv.engine.whole_plane import Part
from napari_dtgv.finish.blend import Finisher
from napari_dtgv.models import Iterate
from napari_dtgv.settings import Settings

_MISFIT = 1.35  # In deviations of the noise.


def finisher(settings: Settings, shape: tuple[int, ...], corner: Sequence[int] = ()) -> Finisher:
    assert settings.camera
    return Finisher(fit_of(settings), settings.camera, geometry_of(settings, shape), corner)


def finished(data: Array, last: Iterate, part: Part) -> Array:
    image, corner = last.image, part.whole.corner if part.whole else ()
    predicted = last.predicted(image) if any(each.finish for each in part.channels) else image
    for c, settings in enumerate(part.channels):
        if settings.finish:
            if settings.dimensions == 3 and settings.psf:
                _check_fit(data[c], predicted[c], settings)
            filters = finisher(settings, data.shape[1:], corner)
            image[c] = filters.blend(settings.finish, data[c], image[c], predicted[c])
        # Without a PSF, nothing but the regulariser says how far above the ceiling they are.
        if settings.ceiling is not None and settings.psf is None:
            np.minimum(image[c], settings.ceiling, out=image[c], where=data[c] >= settings.ceiling)
    return image


def _check_fit(observed: Array, predicted: Array, settings: Settings) -> None:
    """At the weight that was chosen, the right PSF leaves only noise."""
    assert settings.finish
    if (settings.fidelity or 0) < 0.7 * settings.finish.fidelity:
        return
    if spread(finite_values(residual_of(observed, predicted, settings))) > _MISFIT:
        warn(
            "The PSF explains this stack only in part, as when the specimen's refractive index "
            "differs from the immersion's. Dark gaps beside bright structure may be false. Check "
            "the residual, and use a PSF measured on beads if you can."
        )


def residual_of(observed: Array, predicted: Array, settings: Settings) -> Array:
    """In deviations of the noise, which is taken as at least that of a tenth of a photon."""
    assert settings.camera
    photon, level = settings.camera.gain, predicted + (settings.background or 0)
    deviation = np.sqrt(np.maximum(settings.camera.variance(level, photon), 0.1))
    return (fit_of(settings).misfit(observed, predicted) / photon / deviation).astype(np.float32)
