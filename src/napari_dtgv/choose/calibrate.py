"""Measure what describes the instrument: the camera, and where it saturates."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_dtgv.choose.request import ChannelRequest, Request
from napari_dtgv.core.checks import Array, check_magnitude
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.notices import Refusal, Remedy, warn
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.corrections.fill import without_fill
from napari_dtgv.corrections.stray_pixels import find_ceiling
from napari_dtgv.models import MODELS
from napari_dtgv.models.problem import DataTerm, Noise
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.measure import finest_grain, measure_camera
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Regulariser

PAPER_BACKGROUND = 1e-10
"""The γ of the KL-DTGV paper, which only keeps the logarithm finite. It is the default."""

# The default background is at most this share of the largest value, which float32 cannot resolve.
_INVISIBLE_SHARE = 1e-7
_ROUNDING_SHARE = 1e-5  # Negative values within this share of the largest are rounding errors.
# The noise that an image without measurable noise is taken to have, as a share of its standard
# deviation. Deblurring needs the higher one, or it would blow up the rounding errors.
_LEAST_NOISE, _LEAST_NOISE_UNDER_BLUR = 1e-3, 1e-2
# A made-up camera has so small a gain, relative to its variance, that its noise is Gaussian.
_GAUSSIAN_GAIN = 1e-3


class Calibrated(NamedTuple):
    """One channel, once its instrument is known."""

    asked: ChannelRequest
    plan: ChannelPlan
    """A provisional plan. Its camera and data term are measured, and its model is plain TGV."""
    has_noise: bool
    """Whether the noise is known. Where it could not be measured, there is no error to estimate."""
    is_guessed: bool = False
    """Whether the finest grain had to stand in for the noise."""


def calibrate(image: Array, asked: ChannelRequest, request: Request | None = None) -> Calibrated:
    """Check the values of a channel, and measure its camera if that is needed and not given."""
    image = as_plane(without_fill(image) if asked.corrections.fill else image)
    values = finite_values(image)
    largest = float(np.abs(values).max())
    _check_values(values, largest, asked.noise)

    knows_camera = asked.camera is not None or _needs_camera(asked, request)
    camera, noise, has_noise, is_guessed = asked.camera or Camera(), asked.noise, True, False
    if knows_camera and asked.camera is None:
        if (measured := measure_camera(image)) is None:
            measured, is_guessed = _camera_from_grain(image, asked), True
        camera, has_noise = measured or _quiet_camera(values, asked), measured is not None
        if not has_noise and noise == "auto" and not (asked.fidelity or asked.method.in_photons):
            noise = "gaussian"  # A weight that was given is meant for its own data term.
    if noise == "auto" and values.max() < camera.darkest:
        raise Refusal(
            "bad_image",
            f"Every pixel lies far below {-camera.shift:g}, the least that this camera can give. "
            "Is it the right camera?",
        )

    background = asked.background
    if background is None:
        default = min(PAPER_BACKGROUND, _INVISIBLE_SHARE * largest)
        background = 0 if estimates_background(asked) else default
    data_term = DataTerm(
        asked.forward,
        noise,
        shift={"auto": camera.shift, "poisson": 0.0, "gaussian": math.inf}[noise],
        fidelity=asked.fidelity or 1,
        background=background,
        ceiling=find_ceiling(values) if noise == "auto" else None,
        floor=asked.floor,
        floor_estimated=asked.floor_estimated,
        starts_below_offset=asked.revisions.deblurring >= 2,
    )
    plan = ChannelPlan(
        replace(asked.corrections, stray_pixels=noise == "auto"),
        camera,
        data_term,
        Regulariser.plain_tgv(request.layout.spacing if request else None),
        MODELS["tgv"].method.stopping("admm", asked.forward.dimensions),
        boundary=asked.boundary,
        chosen_by=asked.chosen_by,
        knows_camera=knows_camera,
        revisions=asked.revisions,
    )
    return Calibrated(asked, plan, has_noise, is_guessed)


def estimates_background(asked: ChannelRequest) -> bool:
    """Tell whether the background is to be estimated, which it is where a volume is deblurred.

    A weight that was given for plain Poisson noise is meant for that plain data term.
    """
    has_free_term = asked.noise == "auto" or (asked.noise == "poisson" and not asked.fidelity)
    is_deblurred_volume = asked.forward.dimensions == 3 and asked.forward.blurs
    return asked.background is None and is_deblurred_volume and has_free_term


def _check_values(values: Array, largest: float, noise: Noise) -> None:
    check_magnitude(largest)
    if noise == "poisson" and values.min() < -_ROUNDING_SHARE * largest:
        raise Refusal(
            "bad_image",
            f"Poisson noise has no negative values, but the image goes down to {values.min():g}: "
            "set noise to auto or gaussian.",
        )


def _needs_camera(asked: ChannelRequest, request: Request | None) -> bool:
    may_search = not (asked.is_model_named and asked.fidelity)
    in_photons = asked.model.has_photon_rules or asked.method.in_photons
    is_in_plan = asked.noise == "auto" or in_photons or estimates_background(asked)
    is_in_run = request and (request.needs_camera or request.layout.time_axis is not None)
    return may_search or is_in_plan or bool(asked.stages) or bool(is_in_run)


def _camera_from_grain(image: Array, asked: ChannelRequest) -> Camera | None:
    """Take grain that no blur would let through for noise, since deblurring would blow it up."""
    if not asked.forward.blurs:
        return None
    values, grain = finite_values(image), finest_grain(image)
    if grain <= _LEAST_NOISE_UNDER_BLUR * spread(values):
        return None
    warn(
        "grain_as_noise",
        "No noise could be measured in this image, so its finest grain is taken for noise.",
        Remedy.GIVE_CAMERA,
    )
    return Camera(_GAUSSIAN_GAIN * grain**2 / spread(values), float(values.min()), grain)


def _quiet_camera(values: Array, asked: ChannelRequest) -> Camera:
    """Make up a camera with faint Gaussian noise, for an image in which none could be measured."""
    if spread(values):
        outcome = "" if asked.fidelity else ", so it is hardly smoothed"
        warn(
            "no_noise",
            f"No noise could be measured in this image{outcome}. It may be synthetic, compressed "
            "or smoothed already.",
            Remedy.USE_RAW_IMAGE,
        )
    unit = spread(values) or abs(float(values.max())) or 1
    noise = _LEAST_NOISE_UNDER_BLUR if asked.forward.blurs else _LEAST_NOISE
    return Camera(_GAUSSIAN_GAIN * noise**2 * unit, float(values.min()), noise * unit)
