"""The request: what the caller has fixed, and what is left to choose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_dtgv.core.geometry import Boundary
from napari_dtgv.core.revisions import LATEST, Revisions
from napari_dtgv.core.stack import Stack
from napari_dtgv.finish.stages import Stage
from napari_dtgv.models import MODELS, Model
from napari_dtgv.models.method import Method
from napari_dtgv.models.problem import Noise, Solver
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan import Layout
from napari_dtgv.plan.channel import ChosenBy, Corrections
from napari_dtgv.plan.regulariser import ModelDirection, Straight


@dataclass(frozen=True)
class ChannelRequest:
    """What is asked for one channel. Here None always means "choose it".

    The fields have the meaning of their namesakes in `ChannelPlan` and its parts.
    """

    forward: Forward = field(default_factory=Forward)
    estimates_psf: bool = False
    """Whether the blur is to be estimated. Until it is, `forward` has none."""
    noise: Noise = "auto"
    camera: Camera | None = None
    corrections: Corrections = field(default_factory=Corrections)
    """The corrections that are asked for, apart from `stray_pixels`, which the noise decides."""
    background: float | None = None
    floor: float | None = None
    floor_estimated: bool = False
    keeps_plain_floor: bool = False
    """Whether a plane without a `floor` must stay without, as that of stored settings must."""
    pedestal: float = 0
    brightness: float = 0
    fidelity: float | None = None
    """λ, already divided by the strength."""
    strength: float = 1
    is_model_named: bool = False
    models: tuple[str, ...] = tuple(MODELS)
    """The models that may be used: the one that was named, or all that suit the other fields."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The model's parameters that were given, apart from the angle."""
    direction: ModelDirection = None
    plane_directions: tuple[Straight | None, ...] = ()
    axial_weight: float | None = None
    solver: Solver = "admm"
    max_iterations: int | None = None
    tolerance: float | None = None
    boundary: Boundary = "open"
    stages: tuple[Stage, ...] = ()
    tuned_fidelity: float = 0
    chosen_by: ChosenBy = field(default_factory=ChosenBy)
    """Who made the choices that are fixed here. Stored settings hold some that `auto` made."""
    revisions: Revisions = LATEST

    @property
    def model(self) -> Model:
        """The first of the `models`, which is used unless the search finds a better one."""
        return MODELS[self.models[0]]

    @property
    def couples_channels(self) -> bool:
        return self.model.couples_channels

    @property
    def method(self) -> Method:
        return self.model.method.as_in(self.revisions)

    @property
    def bytes_per_pixel(self) -> int:
        return self.method.bytes_per_pixel(self.parameters, self.forward.dimensions)


@dataclass(frozen=True)
class Request:
    """An image and what is asked for it, checked. None of its pixels has been read."""

    image: Stack
    layout: Layout
    tile: int | None
    """The side of the tiles, or None for no tiles. It follows from the shape, so it is decided."""
    channels: tuple[ChannelRequest, ...]
    needs_camera: bool = False
    """Whether the camera must be known even if the plan has no use for it, as for a residual."""
