"""Judge whether a PSF fits a volume. Under one that does not, `auto` deblurs with caution.

No real PSF is exact. What it fails to explain looks like detail to every estimate of the error, and
a restoration that chases it digs holes and mottles what is even.
"""

from dataclasses import replace

from napari_dtgv.choose.calibrate import Calibrated
from napari_dtgv.choose.pilot import CoarseBlock
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.progress import Work

# Under their true PSF, the simulated stacks of the `volumes` benchmark leave a misfit of at most
# 1.15 in their dark half. Real widefield stacks that grow holes leave 1.9 and more.
_LARGEST_MISFIT = 1.25
# In a dim stack the misfit drowns in the noise, but its pattern does not: a fit leaves the noise of
# neighbours unlike, and a wrong PSF leaves them alike. Of 29 simulated stacks, one is above this.
# A real embryo is at 0.4, and with a quarter of its photons at 0.07.
_LARGEST_PATTERN = 0.04

USUAL_MISFIT = (
    "The PSF explains this stack only in part, as most real PSFs do. So it was deblurred with "
    "caution, and some haze is left."
)


def with_fit_judged(block: CoarseBlock, channel: Calibrated) -> Work[Calibrated]:
    """Mark the PSF of a channel as inexact if it leaves more than noise, unless that is settled."""
    asked, forward = channel.asked, channel.plan.forward
    if not asked.method.cautious_iterations or asked.fidelity or not channel.has_noise:
        return channel
    yield from block.pilot(forward.kernel, "Checking the PSF")
    # An aberrated PSF is wide, and its pilot slow. That is no misfit if a narrower one fitted.
    best = block.best_pilot
    fits = best.dark_misfit <= _LARGEST_MISFIT and best.dark_pattern <= _LARGEST_PATTERN
    forward = replace(forward, fits=fits)
    if not forward.fits:
        warn("psf_misfit", USUAL_MISFIT, Remedy.MEASURE_PSF)
    return channel._replace(plan=channel.plan.with_data_term(forward=forward))
