"""Make every choice that the caller left open."""

import numpy as np

from napari_dtgv.direction.estimate import estimate_direction
from napari_dtgv.imaging.blur import prepare_psf
from napari_dtgv.imaging.checks import Array, warn
from napari_dtgv.imaging.planes import spread
from napari_dtgv.models import MODELS, candidates
from napari_dtgv.settings import Camera, Settings
from napari_dtgv.tuning.camera import measure_camera
from napari_dtgv.tuning.weight import choose_fidelity

# The confidence from which `auto` follows one direction. Below it, DTGV may still have the lower
# error, but it combs out the fibres that run another way.
_STRAIGHT = 0.9


def resolve(image: Array, settings: Settings) -> Settings:
    """Settings that leave nothing to choose for this plane. Such settings come back unchanged."""
    if settings.psf is not None:
        settings = settings.replace(psf=prepare_psf(settings.psf, image.shape))
    settings = _with_model(image, settings)
    values = image[np.isfinite(image)]
    if settings.background is None:
        # The paper's γ, unless the image's units are so small that it would show.
        settings = settings.replace(background=min(1e-10, 1e-7 * np.abs(values).max()))
    if settings.camera is None and (settings.noise == "auto" or settings.fidelity is None):
        settings = settings.replace(camera=measure_camera(image) or _quiet_camera(values))
    _check_floor(values, settings)
    if settings.fidelity is None:
        assert settings.camera
        fidelity = choose_fidelity(image, settings.camera, settings)
        settings = settings.replace(fidelity=fidelity / settings.strength)
    return settings


def _with_model(image: Array, settings: Settings) -> Settings:
    allowed = candidates(settings)
    model = allowed[0]
    if settings.angle is None and "angle" in MODELS[model].parameters:
        direction = estimate_direction(image)
        if direction.confidence < _STRAIGHT and "tgv" in allowed:
            model = "tgv"
        else:
            settings = settings.replace(angle=direction.angle, angle_estimated=True)
    defaults = MODELS[model].parameters
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return settings.replace(model=model, **unset)


def _quiet_camera(values: Array) -> Camera:
    """For an image without noise: Gaussian, and a thousandth of its contrast."""
    if spread(values):
        warn("No noise could be measured in this image, so it is hardly smoothed.")
    contrast = spread(values) or abs(float(values[0])) or 1
    return Camera(1e-9 * contrast, float(values.min()), 1e-3 * contrast)


def _check_floor(values: Array, settings: Settings) -> None:
    """KL has no meaning below −s, and the result cannot go there."""
    below = np.mean(values < -settings.shift - 1e-5 * np.abs(values).max())
    if below and settings.noise == "poisson":
        raise ValueError(
            f"Poisson noise has no negative values, but the image goes down to {values.min():g}: "
            "set noise to auto or gaussian."
        )
    if below > 0.01:
        warn(
            f"{below:.0%} of the pixels lie below {-settings.shift:g}, the least that this camera "
            "can give, and are raised to it. Is it the right camera?"
        )
