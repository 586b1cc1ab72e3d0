"""Make every choice that the caller left open."""

import numpy as np

from napari_dtgv.direction.estimate import estimate_direction
from napari_dtgv.imaging.blur import prepare_psf
from napari_dtgv.imaging.checks import Array, size, warn
from napari_dtgv.imaging.planes import finite_values, spread
from napari_dtgv.models import MODELS, candidates
from napari_dtgv.models.htvp_rules import Rules
from napari_dtgv.settings import AngleMap, Camera, Settings
from napari_dtgv.tuning.camera import measure_camera
from napari_dtgv.tuning.weight import choose_fidelity

# The confidence from which `auto` follows one direction. Below it, DTGV may still have the lower
# error, but it combs out the fibres that run another way.
_STRAIGHT = 0.9


def resolve(image: Array, settings: Settings, channels: int = 1) -> Settings:
    """Settings that leave nothing to choose for this channel. Those come back unchanged."""
    if settings.psf is not None:
        settings = settings.replace(psf=prepare_psf(settings.psf, image.shape))
    settings = _with_model(image, settings)
    values, model = finite_values(image), MODELS[settings.model]
    if isinstance(settings.angle, AngleMap) and settings.angle.shape != image.shape:
        raise ValueError(
            f"The angle array ({size(settings.angle.shape)}) must have the shape of the image "
            f"({size(image.shape)})."
        )
    if settings.background is None:
        # The paper's γ, unless the image's units are so small that it would show.
        settings = settings.replace(background=min(1e-10, 1e-7 * np.abs(values).max()))
    in_photons = "hessian_weight" in model.parameters
    if not settings.camera and (settings.noise == "auto" or in_photons or not settings.fidelity):
        settings = settings.replace(camera=measure_camera(image) or _quiet_camera(values))
    _check_floor(values, settings)
    rules = Rules.of(image, settings) if in_photons else None
    if rules and settings.hessian_weight is None:
        settings = settings.replace(hessian_weight=rules.hessian_weight)
    if settings.fidelity is None:
        fidelity = rules.fidelity if rules else choose_fidelity(image, settings, channels)
        settings = settings.replace(fidelity=fidelity / settings.strength)
    return settings


def _with_model(image: Array, settings: Settings) -> Settings:
    allowed = candidates(settings)
    model = allowed[0]
    if settings.angle is None and MODELS[model].parameters.get("angle", 0) is None:
        direction = estimate_direction(image)
        if direction.confidence < _STRAIGHT and "tgv" in allowed:
            model = "tgv"
        else:
            settings = settings.replace(angle=direction.angle, angle_estimated=True)
    defaults = {**MODELS[model].parameters, **MODELS[model].stopping(settings.solver)}
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return settings.replace(model=model, **unset)


def _quiet_camera(values: Array) -> Camera:
    """For an image without noise: Gaussian, and a thousandth of its spread."""
    if spread(values):
        warn("No noise could be measured in this image, so it is hardly smoothed.")
    unit = spread(values) or abs(float(values.max())) or 1
    return Camera(1e-9 * unit, float(values.min()), 1e-3 * unit)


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
