"""Turn a model's last iterate into the result and its residual."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.statistics import finite_values, spread
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.finish.stages import Evidence
from napari_dtgv.models.method import Iterate
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.run.engine.whole_plane import Part

# Under the right PSF the residual is noise, with a standard deviation of about 1. Above this, the
# PSF leaves a part of the stack unexplained.
_LARGEST_RESIDUAL = 1.35
# Below this share of the tuned λ, the user's own smoothing leaves structure in the residual.
_LEAST_WEIGHT_TO_JUDGE = 0.7
# The least variance of the residual's noise, in photons. In the dark it would otherwise be 0.
_LEAST_VARIANCE = 0.1


def instrument_of(
    plan: ChannelPlan, shape: tuple[int, ...], corner: Sequence[int] = ()
) -> Instrument:
    return Instrument(plan.data_term, plan.camera, plan.geometry(shape), corner)


def finished(data: Array, last: Iterate, part: Part) -> Array:
    """Take the last iterate of each channel through that channel's stages."""
    images, corner = last.image, part.whole.corner if part.whole else ()
    predictions = last.predicted(images) if any(c.stages for c in part.channels) else images
    for plan, observed, image, predicted in zip(
        part.channels, data, images, predictions, strict=True
    ):
        if plan.stages:
            _warn_of_misfit(observed, predicted, plan)
            # λ sets a threshold on amplitudes, so it counts squared on a variance.
            noise_factor = (plan.tuned_fidelity / plan.data_term.fidelity) ** 2
            instrument = instrument_of(plan, observed.shape, corner)
            evidence, result = Evidence(instrument, observed, predicted, noise_factor), image
            for stage in plan.stages:
                result = stage.apply(result, evidence)
            # Rounding and the removal of ripples may have left values just below a floor.
            floor = plan.data_term.floor
            image[:] = result if floor is None else np.maximum(result, floor)
        plan.data_term.cap_saturated(image, observed)
    return images


def _warn_of_misfit(observed: Array, predicted: Array, plan: ChannelPlan) -> None:
    """Warn if a deblurred volume leaves more than noise at the weight that the search chose."""
    if plan.dimensions == 2 or not plan.forward.blurs:
        return
    if plan.data_term.fidelity < _LEAST_WEIGHT_TO_JUDGE * plan.tuned_fidelity:
        return
    if (
        plan.forward.fits
        and spread(finite_values(residual_of(observed, predicted, plan))) > _LARGEST_RESIDUAL
    ):
        warn(
            "psf_misfit",
            "The PSF explains this stack only in part, as when the specimen's refractive index "
            "differs from the immersion's. Dark gaps beside bright structure may be false.",
            Remedy.MEASURE_PSF,
        )


def residual_of(observed: Array, predicted: Array, plan: ChannelPlan) -> Array:
    """Return the data minus the prediction, in standard deviations of the noise."""
    term, photon = plan.data_term, plan.camera.gain
    variance = plan.camera.variance(predicted + term.background, photon)
    noise = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    return (term.misfit(observed, predicted) / photon / noise).astype(np.float32)
