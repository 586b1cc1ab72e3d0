"""What is measured before anything is restored: all that describes the instrument."""

from typing import NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.engine.channel import allowed_models
from napari_dtgv.models import MODELS
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.fill import without_fill
from napari_dtgv.noise.flaws import find_ceiling
from napari_dtgv.noise.measure import finest_grain, measure_camera
from napari_dtgv.settings import Settings

_FAINT = 1e-2  # The least noise that a deblurring allows for, over the image's deviation.


class Calibrated(NamedTuple):
    settings: Settings
    """With the camera, the ceiling and the background. The model and weight may be open."""
    noisy: bool
    """False where no noise could be measured, so that there is no error to estimate."""


def calibrate(image: Array, settings: Settings, need_noise: bool = False) -> Calibrated:
    """The camera is measured only where it is needed. Calibrated settings come back unchanged."""
    image = as_plane(without_fill(image) if settings.fill else image)
    model, values, noisy = MODELS[allowed_models(settings)[0]], finite_values(image), True
    if (largest := np.abs(values).max()) > 1e37:
        raise ValueError("The image has values above 1e37, too large for float32: scale it down.")
    if settings.background is None and not estimates_background(settings):
        # The paper's γ, unless the image's units are so small that it would show.
        settings = settings.replace(background=min(1e-10, 1e-7 * largest))
    if settings.noise == "poisson" and values.min() < -1e-5 * largest:
        raise ValueError(
            f"Poisson noise has no negative values, but the image goes down to {values.min():g}: "
            "set noise to auto or gaussian."
        )
    undecided = settings.model == "auto" or not settings.fidelity
    need_noise |= settings.time_axis is not None or settings.background is None
    needed = settings.noise == "auto" or undecided or model.in_photons or need_noise
    if needed and not settings.camera:
        measured = measure_camera(image) or _too_fine_for_the_psf(image, settings)
        noisy = measured is not None
        settings = settings.replace(camera=measured) if noisy else _quiet(values, settings)
    if settings.noise == "auto" and settings.camera and values.max() < settings.camera.darkest:
        raise ValueError(
            f"Every pixel lies far below {-settings.shift:g}, the least that this camera can give. "
            "Is it the right camera?"
        )
    ceiling = find_ceiling(values) if settings.noise == "auto" else None
    return Calibrated(settings.replace(ceiling=ceiling), noisy)


def estimates_background(settings: Settings) -> bool:
    """Where a volume is deblurred. A weight that was given is meant for its plain data term."""
    is_free = settings.noise == "auto" or (settings.noise == "poisson" and not settings.fidelity)
    return settings.dimensions == 3 and settings.psf is not None and is_free


def _too_fine_for_the_psf(image: Array, settings: Settings) -> Camera | None:
    """Grain that no blur would let through must count as noise, or deblurring would blow it up."""
    values = finite_values(image)
    if settings.psf is None or (grain := finest_grain(image)) <= _FAINT * spread(values):
        return None
    warn(
        "No noise could be measured in this image, so its finest grain is taken for noise. "
        "Give the camera, if you know it."
    )
    return Camera(1e-3 * grain**2 / spread(values), float(values.min()), grain)


def _quiet(values: Array, settings: Settings) -> Settings:
    """For an image without noise: Gaussian, and faint. Deblurring would blow up a fainter one."""
    if spread(values):
        so = "" if settings.fidelity else ", so it is hardly smoothed"
        warn(
            f"No noise could be measured in this image{so}. It may be synthetic, compressed or "
            "smoothed already: use the raw image, or give the camera."
        )
    unit = spread(values) or abs(float(values.max())) or 1
    noise = 1e-3 if settings.psf is None else _FAINT
    camera = Camera(1e-3 * noise**2 * unit, float(values.min()), noise * unit)
    # A weight that was given is meant for its data term.
    gaussian = settings.noise == "auto" and not settings.fidelity
    return settings.replace(camera=camera, noise="gaussian" if gaussian else settings.noise)
