"""The background of a channel, and the lower bound that goes with it.

The bound is most of what makes deblurring a volume so much better than a linear filter. The
background lies between two levels. It is no higher than the emptiest parts of the data, and is just
that where they are free of haze. It is no lower than the darkest voxels of a first restoration,
which has taken the haze away. A second restoration tries the higher level, and the more misfit that
leaves, the nearer the estimate moves to the lower.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_dtgv.choose.calibrate import PAPER_BACKGROUND, Calibrated, estimates_background
from napari_dtgv.choose.empty_space import empty_level
from napari_dtgv.choose.pilot import CoarseBlock
from napari_dtgv.core.checks import Array
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.notices import warn
from napari_dtgv.core.progress import Work
from napari_dtgv.core.statistics import fill_missing, finite_values
from napari_dtgv.corrections.fill import without_fill
from napari_dtgv.optics.haze import computed_share
from napari_dtgv.plan.channel import ChannelPlan

_WORDS = "Measuring the background"
# The lower level is this quantile of the pilot. At 0.08 it lies in the glow of a thick cell, and
# costs the stacks of the `thick_stacks` benchmark up to 3 dB.
_LOW_QUANTILE = 0.005
# The estimate may leave this much more misfit than noise does, in variances of the noise. A true
# background leaves none, and one that cuts into sparse fibres by 0.5 dB leaves ten times as much.
_EXCESS_MISFIT = 0.02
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
    estimates = estimates_background(asked) or _estimates_floor(channel)
    if not (estimates or has_background):
        return channel

    darkest = _darkest_level(as_plane(image) if crops is None else without_fill(crops))
    if estimates:
        # The darkest of so many boxes is lower than their level, by about three standard errors.
        highest = darkest + 3 * plan.camera.noise_at(darkest) / _DARK_BOX
        level = yield from _best_level(image, block, plan, min(empty_level(image), highest))
        if plan.dimensions == 2:  # A plane keeps its background, and only rests on it.
            floor = max(level - term.background, -term.shift)
            return channel._replace(plan=plan.with_data_term(floor=floor, floor_estimated=True))
        plan = plan.with_data_term(background=level, floor=0)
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


def _estimates_floor(channel: Calibrated) -> bool:
    """Tell whether this is a plane that `auto` deblurs, or a recipe of one."""
    asked, plan = channel.asked, channel.plan
    if plan.dimensions == 3 or not plan.forward.blurs or asked.floor is not None:
        return False
    is_open = not (asked.is_model_named or asked.fidelity or asked.background is not None)
    is_suited = channel.has_noise and asked.noise == "auto" and asked.boundary == "open"
    return asked.floor_estimated or (is_open and is_suited and asked.models[0] == "dtgv")


def _darkest_level(plane: Array) -> float:
    """Return the mean of the darkest areas of a plane."""
    known = np.isfinite(plane)
    origin = float(finite_values(plane).min())
    total = ndimage.uniform_filter(np.where(known, plane - origin, 0), _DARK_BOX, output=float)
    share = ndimage.uniform_filter(known * 1.0, _DARK_BOX, output=float)
    counted = share >= _FULL_ENOUGH * share.max()
    return origin + float(np.quantile(total[counted] / share[counted], _DARK_QUANTILE))


def _best_level(image: Array, block: CoarseBlock, plan: ChannelPlan, highest: float) -> Work[float]:
    """Return the highest background that the data allow, up to the level of their empty space."""
    least, psf = -plan.data_term.shift, plan.forward.kernel
    first = yield from block.pilot(psf, _WORDS)
    smooth = ndimage.gaussian_filter(fill_missing(first.image), 1)[np.isfinite(first.image)]
    if highest <= (lowest := float(np.quantile(smooth, _LOW_QUANTILE))):
        return highest if plan.data_term.noise == "auto" else max(highest, least)
    second = yield from block.pilot(psf, _WORDS, highest)
    # The misfit grows with the square of the height by which a level is too high.
    excess = max(second.dark_misfit - max(first.dark_misfit, 1), _EXCESS_MISFIT)
    share = math.sqrt(_EXCESS_MISFIT / excess)
    # Around a compact specimen the space is empty. What misfit is left there is the PSF's.
    if plan.forward.split.has_skirt:
        share = max(share, computed_share(image - lowest))
    return lowest + share * (highest - lowest)
