"""Decide what the search tries, and turn what it finds into the plans of the channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_dtgv.choose.calibrate import PAPER_BACKGROUND, Calibrated
from napari_dtgv.choose.directions import doubt_direction, doubt_recipe, found_direction
from napari_dtgv.choose.search import Search, Style
from napari_dtgv.choose.too_wide import with_psf_checked
from napari_dtgv.choose.weight import Guess, axial_weight, guess
from napari_dtgv.core.by_dimension import ONE_DIRECTION_CONFIDENCE
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.finish.stages import WienerBlend
from napari_dtgv.models import MODELS
from napari_dtgv.models.htvp_rules import Rules
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Local, Regulariser, Straight
from napari_dtgv.solvers.stopping import StoppingRule

# The cross weights that are tried, from weak to strong. Each is about half of the one before, and
# 0.25 is the papers' own. A direction that was given may fit badly, so it starts weaker. One angle
# that fits the whole image is the most exact direction, so it goes on to the strongest.
_CROSS_WEIGHTS_IF_GIVEN = 0.5, 0.25, 0.12
_CROSS_WEIGHTS_IF_STRAIGHT = 0.25, 0.12, 0.06
_CROSS_WEIGHTS_IF_LOCAL = 0.25, 0.12
# Before two passes of the finish, a plane's model is only a guide, and may end at this tolerance.
TOLERANCE_OF_A_GUIDE = 2e-3


class SearchPolicy:
    """The choice of the model and the weight, for one channel or for several that are coupled."""

    def __init__(self, planes: Array, channels: Sequence[Calibrated]) -> None:
        """Set up the choice. `planes` have NaN in the pixels that are kept out of the fit."""
        self._planes, self._channels = planes, channels
        self._asked = asked = channels[0].asked
        self._guesses = [
            None if each.asked.fidelity else guess(plane, each.plan)
            for plane, each in zip(planes, channels, strict=True)
        ]
        self._picks_model = not asked.is_model_named and asked.models[0] == "dtgv"
        # HTVp-OGS ends at a set iterate and not at a minimum, and its paper has a rule for λ.
        self._picks_weight = all(self._guesses) and asked.method.seeks_minimum
        self._can_search = all(each.has_noise for each in channels)
        self._is_automatic = self._can_search and self._picks_model and self._picks_weight
        """Whether everything is open, so that the result may be more than one plain model's."""
        self.styles = self._styles_to_try()
        """A list for each kind of direction, each from weak to strong."""
        self.searches = self._can_search and (self._picks_weight or len(self.styles) > 1)

    def first_guess(self) -> list[ChannelPlan]:
        """Return complete plans without any search."""
        return [self._with_strength(each) for each in self._plans(self.styles[0][0])]

    def choose(self) -> Work[list[ChannelPlan]]:
        """Search if there is anything to search for, check the PSF, and return the plans."""
        weighed = None
        if self.searches:
            search = self.new_search(quick=True)
            found = yield from search.run(self.styles, self._picks_weight, self._is_automatic)
            if self._picks_weight:
                search.check_outcome()
                weighed = search if len(found) == 1 else None
            found = [self._with_tolerance(self._with_strength(each)) for each in found]
        else:
            found = self.first_guess()
        chosen = []
        for plane, plan in zip(self._planes, found, strict=True):
            chosen.append((yield from with_psf_checked(plane, plan, weighed, self._is_automatic)))
        return chosen

    def new_search(self, quick: bool) -> Search:
        debris = [each.debris if each else np.inf for each in self._guesses]
        return Search(self._planes, self._plans, self.styles[0][0], debris, quick)

    def _styles_to_try(self) -> list[list[Style]]:
        """List no direction, one direction and local directions, as far as they are allowed."""
        asked, plan, model = self._asked, self._channels[0].plan, self._asked.models[0]
        is_directed = asked.parameters.get("cross_weight") != 1
        is_given = asked.chosen_by.direction == "caller"
        if isinstance(asked.direction, Straight) and is_given and is_directed:
            doubt_direction(self._planes, plan, asked.direction)
        default_angle = asked.model.parameters.get("angle", "none")
        if asked.direction or default_angle is not None:
            given = asked.direction or (Local() if default_angle == "local" else None)
            return [self._ever_stronger(Style(model, given), _CROSS_WEIGHTS_IF_GIVEN)]

        plain = [[Style("tgv")]] if "tgv" in asked.models else []
        may_compare = self._can_search and self._picks_model
        if plain and not may_compare:
            return plain
        direction, confidence = found_direction(self._planes[0], plan)
        if asked.chosen_by.smoothing == "auto":
            doubt_recipe(confidence)
        elif is_directed and not may_compare:
            doubt_direction(self._planes, plan, direction, confidence)
        if not may_compare:
            return [[Style(model, direction)]]
        local = self._ever_stronger(Style(model, Local()), _CROSS_WEIGHTS_IF_LOCAL)
        if confidence < ONE_DIRECTION_CONFIDENCE[plan.dimensions]:
            return [*plain, local]
        straight = self._ever_stronger(Style(model, direction), _CROSS_WEIGHTS_IF_STRAIGHT)
        return [*plain, straight, local]

    def _ever_stronger(self, style: Style, cross_weights: Sequence[float]) -> list[Style]:
        if not self._is_automatic or "cross_weight" in self._asked.parameters:
            return [style]
        return [style._replace(cross_weight=each) for each in cross_weights]

    def _plans(self, style: Style) -> list[ChannelPlan]:
        """Make the plan of each channel in that style, with the weight guessed where it is open."""
        each = zip(self._planes, self._channels, self._guesses, strict=True)
        return [self._plan(style, plane, channel, first) for plane, channel, first in each]

    def _plan(
        self, style: Style, plane: Array, channel: Calibrated, first: Guess | None
    ) -> ChannelPlan:
        asked, plan, model = channel.asked, channel.plan, MODELS[style.model]
        term, regulariser = plan.data_term, self._regulariser(style, channel)
        fidelity, pedestal = asked.fidelity, asked.pedestal if term.noise == "auto" else 0
        if first:
            fidelity = first.fidelity * regulariser.weight_relative_to_tgv(len(self._channels))
            if self._is_automatic and term.noise == "auto" and first.level + term.shift > 0:
                pedestal = first.level + term.shift
        if model.has_photon_rules:
            rules = Rules.of(plane, plan.camera, term)
            fidelity = asked.fidelity or rules.fidelity
            if regulariser.parameters["hessian_weight"] is None:
                parameters = {**regulariser.parameters, "hessian_weight": rules.hessian_weight}
                regulariser = replace(regulariser, parameters=parameters)

        as_in = 2 if _starts_too_high(plan) else plan.dimensions
        default = model.method.stopping(asked.solver, as_in)
        tolerance = default.tolerance if asked.tolerance is None else asked.tolerance
        chosen_by = plan.chosen_by
        if isinstance(style.direction, Straight) and asked.direction is None:
            chosen_by = replace(chosen_by, direction="auto")
        return replace(
            plan.with_data_term(fidelity=fidelity, pedestal=pedestal),
            regulariser=regulariser,
            stopping=StoppingRule(asked.max_iterations or default.max_iterations, tolerance),
            solver=asked.solver,
            stages=asked.stages,
            tuned_fidelity=asked.tuned_fidelity,
            strength=asked.strength,
            chosen_by=chosen_by,
        )

    def _regulariser(self, style: Style, channel: Calibrated) -> Regulariser:
        asked, spacing = channel.asked, channel.plan.regulariser.spacing
        parameters = {**MODELS[style.model].parameters, **asked.parameters}
        parameters.pop("angle", None)
        if style.cross_weight:
            parameters["cross_weight"] = style.cross_weight
        along_z = asked.axial_weight
        if self._is_automatic and spacing and along_z is None:
            along_z = axial_weight(spacing)
        return Regulariser(
            style.model, parameters, style.direction, asked.plane_directions, spacing, along_z
        )

    def _with_strength(self, plan: ChannelPlan) -> ChannelPlan:
        """Divide a weight that was chosen here by the strength. A given one is divided already."""
        if self._asked.fidelity:
            return plan
        return plan.with_data_term(fidelity=plan.data_term.fidelity / plan.strength)

    def _with_tolerance(self, plan: ChannelPlan) -> ChannelPlan:
        is_guide = any(isinstance(each, WienerBlend) and each.two_passes for each in plan.stages)
        has_default_tolerance = plan.solver == "admm" and self._asked.tolerance is None
        if is_guide and plan.dimensions == 2 and has_default_tolerance:
            return plan.with_stopping(tolerance=TOLERANCE_OF_A_GUIDE)
        return plan


def _starts_too_high(plan: ChannelPlan) -> bool:
    """Tell whether the solver has to take a background off by itself, without any blur.

    A volume then needs a plane's tolerance. At its own it ended 12 dB short, on a test volume with
    a background of 100 under the Gaussian term.
    """
    term = plan.data_term
    return term.background > PAPER_BACKGROUND and not (term.start_offset or plan.forward.blurs)
