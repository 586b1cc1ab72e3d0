"""The plan of one channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from napari_dtgv.core.angle_map import StoredArray
from napari_dtgv.core.geometry import Boundary, Geometry
from napari_dtgv.core.revisions import LATEST, Revisions
from napari_dtgv.finish.stages import STAGES, RippleRemoval, Stage
from napari_dtgv.models import MODELS
from napari_dtgv.models.method import Method
from napari_dtgv.models.problem import DataTerm, Solver
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan.regulariser import Local, Regulariser
from napari_dtgv.solvers.stopping import StoppingRule

# The best λ goes with this power of the light, as the rule in `choose/weight.py` has it.
_WEIGHT_BY_LIGHT = 0.8


@dataclass(frozen=True)
class Corrections:
    """Which flaws are corrected, or kept out of the fit. NaN and infinite pixels always are."""

    fill: bool = True
    """Whether patches of zeros at which the image ends abruptly count as missing."""
    stray_pixels: bool = True
    """Whether hot pixels, and pixels far below the dark level, count as missing."""
    instrument: bool = False
    """Whether flicker, stripes, warm pixels and blank planes are sought and corrected."""
    forced: frozenset[str] = frozenset()
    """The names of the flaws that are corrected even where they may be the specimen's."""
    stripes: float | Literal["auto"] | None = None
    """The angle of the stripes that are removed. In a plan, `auto` says that none were found."""
    flat: StoredArray | None = None
    dark: StoredArray | None = None
    no_light: float | None = None
    """The level above which flicker and the flat field act, once it has been measured."""


@dataclass(frozen=True)
class ChosenBy:
    """Who made each choice. That decides which choices carry over to another image."""

    background: Literal["caller", "auto"] = "caller"
    direction: Literal["caller", "auto"] = "caller"
    smoothing: Literal["caller", "auto"] = "caller"
    """Who chose the model, its weight and the finish. The search chooses them together."""
    limit: Literal["caller", "auto"] = "caller"
    """Who set the limit on the iterations. A caller's own is meant to bind."""


@dataclass(frozen=True)
class ChannelPlan:
    """How one channel is restored, in the order in which the parts are used."""

    corrections: Corrections
    camera: Camera
    data_term: DataTerm
    regulariser: Regulariser
    stopping: StoppingRule
    solver: Solver = "admm"
    boundary: Boundary = "open"
    stages: tuple[Stage, ...] = ()
    """The finish: what is done to the solver's result, in order."""
    tuned_fidelity: float = 0
    """The λ at which the stages were tuned, if there are any. At a lower λ they smooth more too."""
    strength: float = 1
    """The user's factor on the smoothing. The data term's λ is already divided by it."""
    chosen_by: ChosenBy = field(default_factory=ChosenBy)
    knows_camera: bool = True
    """False where the plan has no use for a camera. It then holds an ideal photon counter."""
    bleaching: tuple[float, ...] = ()
    """The light of each plane of a stack, relative to that which the weight suits. Mostly empty."""
    revisions: Revisions = LATEST

    @property
    def forward(self) -> Forward:
        return self.data_term.forward

    @property
    def dimensions(self) -> int:
        return self.forward.dimensions

    @property
    def couples_channels(self) -> bool:
        return MODELS[self.regulariser.model].couples_channels

    @property
    def method(self) -> Method:
        return MODELS[self.regulariser.model].method.as_in(self.revisions)

    @property
    def should_converge(self) -> bool:
        """Whether the run is meant to reach a minimum before its limit on the iterations."""
        return self.method.seeks_minimum and self.chosen_by.limit == "auto"

    @property
    def bytes_per_pixel(self) -> int:
        return self.method.bytes_per_pixel(self.regulariser.parameters, self.dimensions)

    def geometry(self, shape: tuple[int, ...]) -> Geometry:
        """Return the grid of an image of this shape, with the spacing that the regulariser uses."""
        if self.dimensions == 2:
            return Geometry(shape, self.boundary)
        z, y, x = self.regulariser.spacing or (1, 1, 1)
        return Geometry(shape, self.boundary, (z / (self.regulariser.axial_weight or 1), y, x))

    def with_data_term(self, **changes: Any) -> "ChannelPlan":
        return replace(self, data_term=replace(self.data_term, **changes))

    def with_regulariser(self, **changes: Any) -> "ChannelPlan":
        return replace(self, regulariser=replace(self.regulariser, **changes))

    def with_stopping(self, **changes: Any) -> "ChannelPlan":
        return replace(self, stopping=self.stopping._replace(**changes))

    def ended_after(self, iterations: int) -> "ChannelPlan":
        """Return the plan with a limit on the iterations that is meant to bind."""
        plan = self.with_stopping(max_iterations=iterations)
        return replace(plan, chosen_by=replace(self.chosen_by, limit="caller"))

    def with_stage(self, stage: Stage) -> "ChannelPlan":
        """Return the plan with one more stage, in the place that `STAGES` gives its kind."""
        stages = sorted([*self.stages, stage], key=lambda each: STAGES.index(type(each)))
        return replace(self, stages=tuple(stages))

    def with_strength(self, strength: float) -> "ChannelPlan":
        """Return the plan with this strength in place of its own."""
        fidelity = self.data_term.fidelity / (strength / self.strength)
        return replace(self.with_data_term(fidelity=fidelity), strength=strength)

    def for_plane(self, number: int) -> "ChannelPlan":
        """Return the plan of one plane of a stack, with that plane's own direction and light.

        A plane without one direction gets local ones, which invent no fibres in an empty plane.
        """
        plan = self._dimmed(self.bleaching[number]) if self.bleaching else self
        return plan._with_direction_of(number)

    def plane_fidelities(self) -> list[float]:
        """List the λ of each plane of a stack. The list is empty if they all have the plan's."""
        count = len(self.bleaching or self.regulariser.plane_directions)
        own = [self.for_plane(number).data_term.fidelity for number in range(count)]
        return [] if set(own) <= {self.data_term.fidelity} else own

    def _dimmed(self, light: float) -> "ChannelPlan":
        """Return the plan for a plane with this share of the light."""
        term, factor = self.data_term, light**_WEIGHT_BY_LIGHT
        plan = self.with_data_term(fidelity=factor * term.fidelity, pedestal=light * term.pedestal)
        # What was a ripple beside a bright specimen may be all that a dim plane shows.
        stages = tuple(
            RippleRemoval(light * each.ripple) if isinstance(each, RippleRemoval) else each
            for each in self.stages
        )
        tuned = factor * self.tuned_fidelity
        return replace(plan, tuned_fidelity=tuned, stages=stages, bleaching=())

    def _with_direction_of(self, number: int) -> "ChannelPlan":
        if not self.regulariser.plane_directions:
            return self
        if straight := self.regulariser.plane_directions[number]:
            return self.with_regulariser(direction=straight, plane_directions=())
        local = self.with_regulariser(direction=Local(), plane_directions=())
        factor = local.regulariser.weight_relative_to_tgv()
        factor /= self.regulariser.weight_relative_to_tgv()
        local = local.with_data_term(fidelity=factor * self.data_term.fidelity)
        return replace(local, tuned_fidelity=factor * self.tuned_fidelity)


def with_open_borders(channels: Sequence[ChannelPlan]) -> list[ChannelPlan]:
    """Return the plans for a window, whose borders are open whatever those of its plane are."""
    return [replace(each, boundary="open") for each in channels]
