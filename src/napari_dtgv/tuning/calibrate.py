"""What is measured before anything is restored: all that describes the instrument."""

from typing import NamedTuple

import numpy as np

from napari_dtgv.imaging.blur import prepare_psf
from napari_dtgv.imaging.checks import Array, size, warn
from napari_dtgv.imaging.planes import finite_values, spread
from napari_dtgv.models import MODELS, candidates
from napari_dtgv.settings import AngleMap, Camera, Settings
from napari_dtgv.tuning.camera import measure_camera
from napari_dtgv.tuning.flaws import find_ceiling, stray_pixels


class Channel(NamedTuple):
    image: Array
    """The plane to restore. Its stray pixels are missing."""
    stray: Array | None
    """A mask of those, if there are any. They go into the result as they were."""
    settings: Settings
    """With the PSF, the camera and the background. The model and the weight may still be open."""
    noisy: bool
    """False where no noise could be measured, so that there is no error to estimate."""


def calibrate(image: Array, settings: Settings, need_noise: bool = False) -> Channel:
    """The camera is measured only where it is needed. Calibrated settings come back unchanged."""
    model, values, noisy = MODELS[candidates(settings)[0]], finite_values(image), True
    if values is not image:
        image = np.where(np.isfinite(image), image, np.nan)
    if settings.psf is not None:
        settings = settings.replace(psf=prepare_psf(settings.psf, image.shape))
    if isinstance(settings.angle, AngleMap) and settings.angle.shape != image.shape:
        raise ValueError(
            f"The angle array ({size(settings.angle.shape)}) must have the shape of the image "
            f"({size(image.shape)})."
        )
    if settings.background is None:
        # The paper's γ, unless the image's units are so small that it would show.
        settings = settings.replace(background=min(1e-10, 1e-7 * np.abs(values).max()))
    if settings.noise == "poisson" and values.min() < -1e-5 * np.abs(values).max():
        raise ValueError(
            f"Poisson noise has no negative values, but the image goes down to {values.min():g}: "
            "set noise to auto or gaussian."
        )
    undecided = settings.model == "auto" or not settings.fidelity
    in_photons = "hessian_weight" in model.parameters
    if not settings.camera and (settings.noise == "auto" or undecided or in_photons or need_noise):
        measured = measure_camera(image)
        noisy = measured is not None
        settings = settings.replace(camera=measured) if noisy else _quiet(values, settings)
    settings = settings.replace(ceiling=_ceiling(values, settings))
    stray = stray_pixels(image, settings)
    if not (count := np.count_nonzero(stray)):
        return Channel(image, None, settings, noisy)
    if count == values.size:
        raise ValueError(
            f"Every pixel lies far below {-settings.shift:g}, the least that this camera can give. "
            "Is it the right camera?"
        )
    doubt = " Is it the right camera, or are they a mask?" if count > 0.01 * values.size else ""
    warn(f"Hot pixels, or pixels far below the dark ({count}), are left as they are.{doubt}")
    return Channel(np.where(stray, np.nan, image), stray, settings, noisy)


def _quiet(values: Array, settings: Settings) -> Settings:
    """For an image without noise: Gaussian, and faint. Deblurring would blow up a fainter one."""
    if spread(values):
        so = "" if settings.fidelity else ", so it is hardly smoothed"
        warn(
            f"No noise could be measured in this image{so}. It may be synthetic, compressed or "
            "smoothed already: use the raw image, or give the camera."
        )
    unit = spread(values) or abs(float(values.max())) or 1
    noise = 1e-3 if settings.psf is None else 1e-2
    camera = Camera(1e-3 * noise**2 * unit, float(values.min()), noise * unit)
    # A weight that was given is meant for its data term.
    gaussian = settings.noise == "auto" and not settings.fidelity
    return settings.replace(camera=camera, noise="gaussian" if gaussian else settings.noise)


def _ceiling(values: Array, settings: Settings) -> float | None:
    if settings.noise != "auto":
        return None
    ceiling = find_ceiling(values)
    if ceiling is not None and (share := np.mean(values == ceiling)) > 0.01:
        warn(f"{share:.0%} of the pixels are saturated. The result can only guess at their values.")
    return ceiling
