"""Choose how RL-DTV restores a volume. It needs no search.

RL-DTV works on the root of the photons, in which the noise is always the same. So its best weight
depends on the blur alone. A search by estimated error doubled the wait on a small stack. It gained
0.2 dB on the thick stacks of the `thick_stacks` benchmark, and nothing on the others.
"""

from dataclasses import replace

import numpy as np

from napari_dtgv.choose.calibrate import Calibrated
from napari_dtgv.choose.directions import doubt_direction, found_direction
from napari_dtgv.choose.too_wide import with_psf_checked
from napari_dtgv.choose.weight import axial_weight
from napari_dtgv.core.by_dimension import ONE_DIRECTION_CONFIDENCE
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.finish.stages import RippleRemoval, WienerBlend
from napari_dtgv.models import CAUTIOUS_ITERATIONS, MODELS, MULTIPLICATIVE
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Local, ModelDirection, Regulariser, Straight
from napari_dtgv.solvers.stopping import StoppingRule

# λ = factor · sharpness^power. The two were fitted to the best weights of the stacks of the
# `volumes` benchmark.
_FACTOR, _SHARPNESS_POWER = 2.2, -0.8
# The finish gives back the contrast that the smoothing took from thin fibres.
_FINISH = WienerBlend(((12, 0.6),)), RippleRemoval(0.32)
# Under a PSF that does not fit, a Wiener filter would sharpen what the PSF fails to explain.
_CAUTIOUS_FINISH = (WienerBlend(()),)
# Where no noise can be measured, a volume may be processed already, and is only lightly deblurred.
_ITERATIONS_WITHOUT_NOISE = 10


class MultiplicativePolicy:
    """The choices for one channel. It is used as a `Policy` is."""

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
        parameters = {**MODELS[MULTIPLICATIVE].parameters, **asked.parameters}
        del parameters["angle"]
        along_z = asked.axial_weight or (axial_weight(spacing) if spacing else None)
        fidelity = asked.fidelity or multiplicative_fidelity(plan.forward) / asked.strength
        plan = replace(
            plan.with_data_term(fidelity=fidelity),
            regulariser=Regulariser(
                MULTIPLICATIVE, parameters, direction, asked.plane_directions, spacing, along_z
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
        if self._is_automatic:
            plan = replace(
                plan,
                stages=_FINISH if plan.forward.fits else _CAUTIOUS_FINISH,
                tuned_fidelity=plan.data_term.fidelity * plan.strength,
                chosen_by=replace(plan.chosen_by, smoothing="auto"),
            )
        return [(yield from with_psf_checked(self._volume, plan, None, self._is_automatic))]

    def _direction(self) -> ModelDirection:
        """Return the direction that was given, or one that the whole volume has, or local ones."""
        asked, plan = self._asked, self._channel.plan
        is_directed = asked.parameters.get("cross_weight") != 1
        if isinstance(asked.direction, Straight) and asked.chosen_by.direction == "caller":
            if is_directed:
                doubt_direction(self._volume[None], plan, asked.direction)
        elif self._is_automatic and asked.direction is None:
            direction, confidence = found_direction(self._volume, plan)
            if confidence >= ONE_DIRECTION_CONFIDENCE[3]:
                return direction
        return asked.direction or Local()

    def _stopping(self) -> StoppingRule:
        iterations = MODELS[MULTIPLICATIVE].stopping(self._asked.solver).max_iterations
        if not self._channel.has_noise:
            iterations = _ITERATIONS_WITHOUT_NOISE
        elif not self._channel.plan.forward.fits:
            iterations = CAUTIOUS_ITERATIONS
        return StoppingRule(self._asked.max_iterations or iterations, self._asked.tolerance or 0)


def multiplicative_fidelity(forward: Forward) -> float:
    """Return the λ of RL-DTV that suits a blur."""
    return _FACTOR * float(np.linalg.norm(forward.split.core)) ** _SHARPNESS_POWER
