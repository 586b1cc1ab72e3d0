"""Where DTV and DTGV keep their direction: in the differences, or pixel by pixel in the norms."""

from collections import deque
from itertools import islice

import numpy as np

from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.planes import standardised
from napari_dtgv.models import MODELS
from napari_dtgv.models.differences import Stencil
from napari_dtgv.models.frame import Frame
from napari_dtgv.settings import AngleMap, Settings

_PILOT_ITERATIONS = 12


def orientation(planes: Array, settings: Settings, frame: Frame) -> tuple[Stencil, Array]:
    """The stencil, and cos, sin and a of each pixel. The second is empty for a single angle."""
    angle, cross_weight = settings.angle, settings.cross_weight or 1
    if isinstance(angle, AngleMap):
        angles = np.asarray(angle)
        across = np.full_like(angles, cross_weight)
    elif angle == "local":
        angles, across = _local_directions(planes, settings)
    else:
        return Stencil.of(angle or 0, cross_weight, frame.periodic), np.empty((0, 0, 0), np.float32)
    theta = np.radians(angles)
    # One stencil serves the whole image, so it is mirrored to suit the majority of the fibres.
    down = -1 if np.sum(np.sin(2 * theta) + 1e-6, dtype=float) < 0 else 1
    field = np.stack([np.cos(theta), -down * np.sin(theta), across], dtype=np.float32)
    return Stencil.plain(frame.periodic, down), frame.extended(field, "edge")


def _local_directions(planes: Array, settings: Settings) -> tuple[Array, Array]:
    """The angle and a of each pixel, from a first restoration that favours no direction.

    The noisy image would give directions to its noise. Where they are in doubt, a rises to 1.
    """
    assert settings.fidelity
    assert settings.cross_weight
    plain = settings.replace(
        angle=None,
        cross_weight=None,
        balance=settings.balance or MODELS["tgv"].parameters["balance"],
        solver="admm",
        fidelity=settings.fidelity / settings.cross_weight**0.5,
    )
    (pilot,) = deque(islice(MODELS["tgv"].iterates(planes, [plain]), _PILOT_ITERATIONS), maxlen=1)
    angles, coherence = tensor_field(standardised(pilot.image[0]))
    return angles, settings.cross_weight**coherence
