"""Make every choice that a request leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_dtgv.choose.aberration import with_aberration
from napari_dtgv.choose.background import with_background
from napari_dtgv.choose.blind import with_estimated_psf
from napari_dtgv.choose.by_rule import RulePolicy
from napari_dtgv.choose.by_search import SearchPolicy
from napari_dtgv.choose.calibrate import Calibrated, calibrate
from napari_dtgv.choose.directions import with_plane_directions
from napari_dtgv.choose.fit import with_fit_judged
from napari_dtgv.choose.pilot import CoarseBlock
from napari_dtgv.choose.request import ChannelRequest, Request
from napari_dtgv.choose.survey import MEASURING, Survey, survey
from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Listener, listened_to, naming_channel, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.corrections.find import Wanted, find_flaws
from napari_dtgv.corrections.hot_pixels import is_sharp
from napari_dtgv.corrections.stray_pixels import warn_of_flaws
from napari_dtgv.destripe.remover import stripes_of, without_stripes
from napari_dtgv.plan import Plan
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import coupled, crop_gap
from napari_dtgv.run.engine.screening import counted, screen, without_blank_planes
from napari_dtgv.run.tiling.shared import direction_on_overview
from napari_dtgv.run.tiling.tiles import tiles

_DRAFT_ITERATIONS = 8  # Enough to remove most of the noise, which is all that a draft must show.
# Planes with at least this share of the light of the search's plane all get its weight, which is
# then within 0.1 dB of their own. A dimmer one counts as having at least the second share of that.
_SAME_LIGHT, _DIMMEST = 0.6, 0.01
_LARGEST_DRAFT = 1024**2  # In pixels. A larger draft would take as long as the search behind it.


@dataclass(frozen=True, kw_only=True)
class Drafted(Progress):
    """A search is about to begin. A viewer may run this quick guess, to show in the meantime."""

    draft: Plan


def choose(request: Request) -> Work[Plan]:
    """Measure the image, search where a weight or a model is open, and return the plan."""
    wanted = list(map(_wanted, request.channels))
    found = yield from find_flaws(request.image, wanted, request.layout.time_axis)
    angles = [each.corrections.stripes for each in request.channels]
    image = yield from without_stripes(request.image.with_correction(found.corrector), angles)
    request = replace(request, image=image)
    channels = []
    for number, asked in enumerate(request.channels):
        # The level was measured before the correction, and the stored camera is measured after it.
        corrections = replace(asked.corrections, no_light=found.no_light[number])
        if stripes := stripes_of(image)[number]:
            corrections = replace(corrections, stripes=stripes.angle)
        work = with_estimated_psf(replace(asked, corrections=corrections), request.image, number)
        channels.append((yield from listened_to(work, _naming(request, slice(number, number + 1)))))
    request = replace(request, channels=tuple(channels))
    is_one_piece = request.image.count * len(tiles(request.image, channels, request.tile)) == 1
    plan = yield from (_for_one_piece if is_one_piece else _for_many_pieces)(request)
    dimmed = tuple(map(_with_bleaching, plan.channels, found.levels))
    return replace(plan, channels=dimmed, correction=image.correction)


def _wanted(asked: ChannelRequest) -> Wanted:
    own, forward = asked.corrections, asked.forward
    has_sharp_psf = forward.blurs and is_sharp(forward.in_focus)
    return Wanted(
        own.instrument, own.flat, own.dark, asked.camera, has_sharp_psf, own.no_light,
        fills_blank=forward.dimensions == 3 and forward.blurs and asked.revisions.deblurring >= 3,
        forced=own.forced,
        corrects_in_doubt=asked.revisions.corrections < 2,
    )  # fmt: skip


def _with_bleaching(plan: ChannelPlan, levels: Array) -> ChannelPlan:
    """Note how dim each plane of a stack is, where some are far dimmer than the weight suits."""
    term = plan.data_term
    if len(levels) < 2 or not term.pedestal or not np.isfinite(levels).any():
        return plan
    light = np.nan_to_num(levels + term.shift, nan=np.inf)
    suited = min(term.pedestal, float(np.nanmax(levels)) + term.shift)  # The search's own plane.
    shares = np.clip(light / max(_SAME_LIGHT * suited, 1e-30), _DIMMEST, 1)
    return replace(plan, bleaching=tuple(shares.tolist())) if shares.min() < 1 else plan


def _for_one_piece(request: Request) -> Work[Plan]:
    """Choose for a single plane or volume that is restored whole, from all of its pixels."""
    (planes,) = request.image.whole()
    calibrated = _calibrated(request, slice(0, len(planes)), list(planes))
    screened = screen(planes, [each.plan for each in calibrated])
    warn_of_flaws(without_blank_planes(counted(screened.flaws), request.image))
    yield MEASURING

    usable, groups = screened.usable(), coupled(request.channels)
    policies = []
    for group in groups:
        work = _policy(request, usable[group], calibrated[group], [None] * len(planes))
        policies.append((yield from listened_to(work, _naming(request, group))))
    if planes.size <= _LARGEST_DRAFT and any(each.searches for each in policies):
        guesses = (guess for each in policies for guess in each.first_guess())
        drafts = tuple(each.ended_after(_DRAFT_ITERATIONS) for each in guesses)
        draft = Plan(request.layout, request.tile, drafts, correction=request.image.correction)
        yield Drafted(MEASURING.words, draft=draft)

    chosen: list[ChannelPlan] = []
    for group, policy in zip(groups, policies, strict=True):
        chosen += yield from listened_to(policy.choose(), _naming(request, group))
    return Plan(request.layout, request.tile, tuple(chosen))


def _for_many_pieces(request: Request) -> Work[Plan]:
    """Choose for a stack or a tiled plane: once for each channel, on a typical part of it."""
    yield MEASURING
    found = yield from survey(request.image)
    chosen: list[ChannelPlan] = []
    for group in coupled(request.channels):
        work = _on_typical_plane(request, found, group)
        chosen += yield from listened_to(work, _naming(request, group))
    chosen = yield from with_plane_directions(found.stack, chosen)
    return Plan(request.layout, request.tile, tuple(chosen), found.stack.detail)


def _on_typical_plane(request: Request, found: Survey, group: slice) -> Work[list[ChannelPlan]]:
    image: Stack = found.stack
    index, planes = found.typical(group, crop_gap(request.channels[group]))
    crops = list(map(found.for_camera, range(image.channels)[group], planes))
    calibrated = _calibrated(request, group, crops)

    # An array of angles is cut as the image is for the search, and is whole again in the plan.
    given = request.channels[group][0].direction
    cut = direction_on_overview(given, image, index)
    calibrated = [each._replace(asked=replace(each.asked, direction=cut)) for each in calibrated]
    usable = screen(planes, [each.plan for each in calibrated]).usable()
    policy = yield from _policy(request, usable, calibrated, crops)
    chosen = yield from policy.choose()
    return chosen if given is None else [each.with_regulariser(direction=given) for each in chosen]


def _calibrated(request: Request, group: slice, images: Sequence[Array]) -> list[Calibrated]:
    calibrated = []
    for number, image in enumerate(images, group.start):
        with warnings_sent_to(naming_channel(number, len(request.channels))):
            calibrated.append(calibrate(image, request.channels[number], request))
    return calibrated


def _policy(
    request: Request, planes: Array, channels: Sequence[Calibrated], crops: Sequence[Array | None]
) -> Work[SearchPolicy | RulePolicy]:
    """Settle the PSF and the background of coupled channels, and set up their search."""
    settled = []
    for plane, channel, own_crops in zip(planes, channels, crops, strict=False):
        block = CoarseBlock(plane, channel.plan)
        if channel.plan.dimensions == 3 and channel.plan.forward.blurs:
            channel = yield from with_aberration(plane, block, channel, request.image.sides)
            channel = yield from with_fit_judged(block, channel)
        settled.append((yield from with_background(plane, block, channel, own_crops)))
    if settled[0].asked.method.is_searched:
        return SearchPolicy(planes, settled)
    return RulePolicy(planes[0], settled[0])


def _naming(request: Request, group: slice) -> Listener:
    """Make a listener that names the channel of a warning, unless several are restored as one."""
    is_alone = group.stop - group.start == 1
    return naming_channel(group.start, len(request.channels) if is_alone else 1)
