"""The background of a channel, and the lower bound that goes with it.

The bound is most of what makes deblurring a volume so much better than a linear filter. Haze lies
over all of a widefield stack, so even its darkest part is above the background. A first restoration
takes that haze away, and what is then left between the fibres may be the background.

It may also be the light of a cell that glows all through. The least that the background can be is
the level at which the camera's noise would vanish. So a second restoration tries the higher level,
which is kept only if the data are explained about as well without the light below it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.calibrate import PAPER_BACKGROUND, Calibrated, estimates_background
from napari_dtgv.choose.pilot import CoarseBlock
from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.notices import warn
from napari_dtgv.core.progress import Work
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.corrections.fill import without_fill
from napari_dtgv.plan.channel import ChannelPlan

_WORDS = "Measuring the background"
# The level between the fibres is this quantile of the pilot. On the sparse stacks of the `volumes`
# benchmark, a higher one lies in their faint fibres, and a lower one in the dips beside them.
_BACKGROUND_QUANTILE = 0.08
# That level is kept if it leaves at most this many times the misfit in the darker half of the block
# that the least background does, or that noise alone would. A true background leaves up to 1.13
# times as much, and the glow of a thick cell mostly over twice as much.
_MISFIT_ALLOWED = 1.15
# The darkest level is a low quantile of the means over boxes of this side, which average the noise
# down fifteenfold. A box counts if it has at least the given share of the pixels of the fullest.
_DARK_BOX, _DARK_QUANTILE, _FULL_ENOUGH = 15, 0.002, 0.6


def with_background(
    image: Array, block: CoarseBlock, channel: Calibrated, crops: Array | None
) -> Work[Calibrated]:
    """Estimate the background where it is open, and set the floor that suits the background.

    If `image` is only a part of the channel, the plane of `crops` holds the channel's darkest part.
    """
    asked, plan = channel.asked, channel.plan
    term = plan.data_term
    if not math.isfinite(term.shift) or not np.isfinite(image).any():
        return channel  # The Gaussian term has no bound.
    is_deblurred_volume = plan.dimensions == 3 and plan.forward.blurs and term.noise == "auto"
    has_background = is_deblurred_volume or term.background > PAPER_BACKGROUND
    if not (estimates_background(asked) or has_background):
        return channel

    darkest = _darkest_level(as_plane(image) if crops is None else without_fill(crops))
    if estimates_background(asked):
        level = yield from _best_level(block, plan, darkest)
        plan = plan.with_data_term(background=max(level, 0), floor=min(level, 0))
        plan = replace(plan, chosen_by=replace(plan.chosen_by, background="auto"))
        return channel._replace(plan=plan)

    # A background may include the camera's offset, which is then no longer in the result. Whatever
    # part of the offset it is too small to hold stays in the result, and in the floor.
    offset, highest = -term.shift, darkest + plan.camera.noise_at(darkest)
    cannot_be_on_top = term.background + offset > highest
    may_include_offset = offset > 0 and (cannot_be_on_top or term.background > offset / 2)
    needs_floor = is_deblurred_volume or (may_include_offset and not asked.keeps_plain_floor)
    if term.floor is None and needs_floor:
        plan = plan.with_data_term(floor=max(offset - term.background, 0))
    if term.background > highest:
        warn(
            "background_too_high",
            f"The background of {term.background:g} is above the darkest part of the image "
            f"({darkest:.4g}), so faint structure is cut off.",
            "Lower it, or leave it automatic.",
        )
    elif cannot_be_on_top and plan.data_term.floor is None:
        warn(
            "background_too_high",
            f"These settings take a background of {term.background:g} off on top of the camera's "
            f"offset of {offset:.4g}, so faint structure is cut off.",
            "Give the background again, so that it counts as including the offset.",
        )
    return channel._replace(plan=plan)


def _darkest_level(plane: Array) -> float:
    """Return the mean of the darkest areas of a plane."""
    known = np.isfinite(plane)
    origin = float(finite_values(plane).min())
    total = ndimage.uniform_filter(np.where(known, plane - origin, 0), _DARK_BOX, output=float)
    share = ndimage.uniform_filter(known * 1.0, _DARK_BOX, output=float)
    counted = share >= _FULL_ENOUGH * share.max()
    return origin + float(np.quantile(total[counted] / share[counted], _DARK_QUANTILE))


def _best_level(block: CoarseBlock, plan: ChannelPlan, darkest: float) -> Work[float]:
    """Choose between the least background and the level between the fibres."""
    least, psf = -plan.data_term.shift, plan.forward.kernel
    first = yield from block.pilot(psf, _WORDS)
    smooth = ndimage.gaussian_filter(fill_missing(first.image), 1)[np.isfinite(first.image)]
    between = min(float(np.quantile(smooth, _BACKGROUND_QUANTILE)), darkest)
    if between <= least or not plan.forward.fits:  # A wrong PSF leaves no level to be trusted.
        return least
    second = yield from block.pilot(psf, _WORDS, between)
    is_explained = second.dark_misfit <= _MISFIT_ALLOWED * max(first.dark_misfit, 1)
    return between if is_explained else least
