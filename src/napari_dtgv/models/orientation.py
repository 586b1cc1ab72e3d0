"""Where DTV and DTGV keep their direction: in the differences, or pixel by pixel in the norms."""

from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import fill_missing, noise_residual, spread, standardised
from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.engine.whole_plane import downward
from napari_dtgv.models import MODELS
from napari_dtgv.models.grid import Frame, mean_and_contrast
from napari_dtgv.noise.fill import presence
from napari_dtgv.operators.differences import Stencil
from napari_dtgv.settings import AngleMap, Scene, Settings

_PILOT_ITERATIONS = 12
_FAINT = 0.06  # A slope below this share of the noise, a pixel, may be what is left of the noise.


def orientation(planes: Array, settings: Settings, frame: Frame) -> tuple[Stencil, Array | None]:
    """The stencil, and cos, sin and a of each pixel. The second is None for a single angle."""
    angle, cross_weight = settings.angle, settings.cross_weight or 1
    if isinstance(angle, AngleMap):
        angles = np.asarray(angle)
        across = np.full_like(angles, cross_weight)
    elif angle == "local":
        angles, across = _local_directions(planes, settings)
    else:
        return Stencil.of(angle or 0, cross_weight, frame.periodic), None
    theta = np.radians(angles)
    down = settings.scene.down if settings.scene else downward(planes[0], settings)
    field = np.stack([np.cos(theta), -down * np.sin(theta), across], dtype=np.float32)
    return Stencil.plain(frame.periodic, down), frame.extended(field, "edge")


def _local_directions(planes: Array, settings: Settings) -> tuple[Array, Array]:
    """The angle and a of each pixel, from a first restoration that favours no direction.

    The noisy image would give directions to its noise. Where they are in doubt, a rises to 1.
    """
    assert settings.fidelity
    assert settings.cross_weight
    scene = settings.scene or Scene(*mean_and_contrast(planes[0], settings))
    plain = settings.replace(
        scene=replace(scene, penalties=()),  # Held, so that a tile's pilot is that of its plane.
        angle=None,
        cross_weight=None,
        balance=settings.balance or MODELS["tgv"].parameters["balance"],
        solver="admm",
        fidelity=settings.fidelity / settings.cross_weight**0.5,
    )
    (pilot,) = deque(islice(MODELS["tgv"].iterates(planes, [plain]), _PILOT_ITERATIONS), maxlen=1)
    smooth = fill_missing(pilot.image[0])
    noise = noise_residual(np.pad(fill_missing(planes[0]), 1, mode="reflect"))
    if settings.camera and settings.camera.spectrum:  # Such noise has little at the finest scale.
        noise = (
            np.sqrt(settings.camera.variance(smooth, settings.camera.gain)) * settings.camera.gain
        )
    floor = (_FAINT * noise / (spread(smooth) or np.inf)) ** 2
    mode = "wrap" if settings.boundary == "periodic" else "reflect"
    weight = presence(planes[0]) if settings.fill else None
    angles, coherence = tensor_field(standardised(smooth), floor, mode, weight)
    return angles, settings.cross_weight**coherence
