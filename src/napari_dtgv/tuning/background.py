"""The background of a channel, and the lower bound that goes with it.

The bound is most of what makes deblurring a volume so much better than a linear filter. Haze lies
over all of a widefield stack, so even its darkest part is above the background. A first restoration
takes that haze away, and what is then left between the fibres is the background.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.notices import warn
from napari_dtgv.core.progress import Work
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.engine.driver import solved
from napari_dtgv.engine.posing import pose
from napari_dtgv.engine.whole_plane import Part
from napari_dtgv.noise.fill import without_fill
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.solvers.stopping import StoppingRule
from napari_dtgv.tuning.calibrate import PAPER_BACKGROUND, Calibrated, estimates_background
from napari_dtgv.tuning.sample import take_sample
from napari_dtgv.tuning.weight import guess

_PILOT_ITERATIONS = 12  # Haze is a low frequency, which the first iterations remove.
_PILOT_STRENGTH = 3  # The pilot smooths this much more than a result, so its gaps hold no noise.
_PILOT_SMOOTHING = 1, 2, 2  # The σ along z, y and x that evens out the pilot's gaps.
# The background is this quantile of the pilot. A lower one leaves room for dark shells around the
# fibres, and a higher one cuts faint fibres off.
_BACKGROUND_QUANTILE = 0.3
# A specimen that fills the volume has no such empty share. So the background lies at most this
# share of the pilot's range above the low end of that range.
_LARGEST_CUT = 0.03
_RANGE_QUANTILES = 0.02, 0.999
# The darkest level is a low quantile of the means over boxes of this side, which average the noise
# down fifteenfold. A box counts if it has at least the given share of the pixels of the fullest.
_DARK_BOX, _DARK_QUANTILE, _FULL_ENOUGH = 15, 0.002, 0.6


def with_background(image: Array, channel: Calibrated, crops: Array | None) -> Work[Calibrated]:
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
        level = max(min((yield from _level_between_fibres(image, plan)), darkest), -term.shift)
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


def _level_between_fibres(volume: Array, plain: ChannelPlan) -> Work[float]:
    """Restore a block of the volume briefly, and return the level that is left between its fibres.

    The plan is plain TGV, whatever the search chooses later. So a recipe finds the same level.
    """
    sample = take_sample(volume[None], [plain])
    (block,) = sample.planes
    plain = plain.with_data_term(fidelity=guess(block, plain).fidelity / _PILOT_STRENGTH)
    problem = yield from pose(sample.planes, Part([sample.adapted(plain)]))
    rule = StoppingRule.exactly(_PILOT_ITERATIONS)
    pilot = yield from solved(problem, rule, "Measuring the background")
    smooth = ndimage.gaussian_filter(fill_missing(pilot.image[0]), _PILOT_SMOOTHING)
    quantiles = [_BACKGROUND_QUANTILE, *_RANGE_QUANTILES]
    level, low, high = np.quantile(smooth[np.isfinite(block)], quantiles)
    return float(min(level, low + _LARGEST_CUT * (high - low)))
