"""Choose how a method that runs a set number of steps restores an image.

Its direction and its limit follow from rules. Its weight does too, unless trials can tune it.
"""

from dataclasses import replace

import numpy as np

from napari_dtgv.choose.by_trials import brightness_of, tuned
from napari_dtgv.choose.calibrate import Calibrated
from napari_dtgv.choose.directions import doubt_direction, found_direction
from napari_dtgv.choose.too_wide import with_psf_checked
from napari_dtgv.choose.weight import axial_weight
from napari_dtgv.core.by_dimension import ONE_DIRECTION_CONFIDENCE
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.finish.stages import WienerBlend
from napari_dtgv.optics.haze import computed_share
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Local, ModelDirection, Regulariser, Straight
from napari_dtgv.solvers.stopping import StoppingRule

# Under a PSF that does not fit, a Wiener filter would sharpen what the PSF fails to explain.
_CAUTIOUS_FINISH = (WienerBlend((), spares_bright=True),)
# Where no noise can be measured, a volume may be processed already, and is only lightly deblurred.
_ITERATIONS_WITHOUT_NOISE = 10


class RulePolicy:
    """The choices for one channel. It is used as a `SearchPolicy` is."""

    searches = False

    def __init__(self, volume: Array, channel: Calibrated) -> None:
        self._volume, self._channel, self._asked = volume, channel, channel.asked
        is_open = not (self._asked.is_model_named or self._asked.fidelity)
        self._is_automatic = is_open and channel.has_noise

    def first_guess(self) -> list[ChannelPlan]:
        """Return the plan of the model alone, without a finish."""
        asked, plan = self._asked, self._channel.plan
        direction, chosen_by = self._direction(), plan.chosen_by
        if isinstance(direction, Straight) and asked.direction is None:
            chosen_by = replace(chosen_by, direction="auto")
        spacing = plan.regulariser.spacing
        parameters = {**asked.model.parameters, **asked.parameters}
        parameters.pop("angle", None)
        along_z = asked.axial_weight or (axial_weight(spacing) if spacing else None)
        fidelity = asked.fidelity or asked.method.fidelity(plan.forward) / asked.strength
        plan = replace(
            plan.with_data_term(fidelity=fidelity, brightness=asked.brightness),
            regulariser=Regulariser(
                asked.models[0], parameters, direction, asked.plane_directions, spacing, along_z
            ),
            stopping=self._stopping(),
            stages=asked.stages,
            tuned_fidelity=asked.tuned_fidelity,
            strength=asked.strength,
            chosen_by=chosen_by,
        )
        return [plan]

    def choose(self) -> Work[list[ChannelPlan]]:
        """Return the plan with its finish, after a check of the PSF's width."""
        (plan,) = self.first_guess()
        if not self._asked.fidelity and plan.dimensions == 3:
            plan = self._with_light_measured(plan)
        if self._is_automatic:
            strength, plan = plan.strength, plan.with_strength(1)
            if plan.forward.fits and not self._channel.is_guessed:
                plan = yield from tuned(self._volume, plan)
            else:  # An estimate of the error would take what is left unexplained for detail.
                plan = replace(plan, stages=_CAUTIOUS_FINISH)
            chosen_by = replace(plan.chosen_by, smoothing="auto")
            plan = replace(plan, tuned_fidelity=plan.data_term.fidelity, chosen_by=chosen_by)
            plan = plan.with_strength(strength)
        return [(yield from with_psf_checked(self._volume, plan, None, self._is_automatic))]

    def _with_light_measured(self, plan: ChannelPlan) -> ChannelPlan:
        """Measure how bright the specimen is, and how much of its haze can be computed."""
        term, forward = plan.data_term, plan.forward
        light = self._volume - (term.background + term.lower_bound)
        if not np.isfinite(light).any():
            return plan
        if forward.split.has_skirt:
            forward = replace(forward, haze_share=computed_share(light))
        return plan.with_data_term(forward=forward, brightness=max(brightness_of(light), 0))

    def _direction(self) -> ModelDirection:
        """Return the direction that was given, or one that the whole volume has, or local ones."""
        asked, plan = self._asked, self._channel.plan
        if "angle" not in asked.model.parameters:
            return None
        is_directed = asked.parameters.get("cross_weight") != 1
        if isinstance(asked.direction, Straight) and asked.chosen_by.direction == "caller":
            if is_directed:
                doubt_direction(self._volume[None], plan, asked.direction)
        elif self._is_automatic and asked.direction is None:
            direction, confidence = found_direction(self._volume, plan)
            if confidence >= ONE_DIRECTION_CONFIDENCE[plan.dimensions]:
                return direction
        return asked.direction or Local()

    def _stopping(self) -> StoppingRule:
        asked, plan = self._asked, self._channel.plan
        iterations, tolerance, _ = asked.method.stopping(asked.solver, plan.dimensions)
        if not self._channel.has_noise:
            iterations = _ITERATIONS_WITHOUT_NOISE
        elif not plan.forward.fits:
            iterations = asked.method.cautious_iterations or iterations
        return StoppingRule(
            asked.max_iterations or iterations,
            tolerance if asked.tolerance is None else asked.tolerance,
        )
