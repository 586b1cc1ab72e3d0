"""Make every choice that a request leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Listener, listened_to, naming_channel, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.engine.screening import counted, screen
from napari_dtgv.noise.flaws import warn_of_flaws
from napari_dtgv.plan import Plan
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import coupled, crop_gap
from napari_dtgv.tiling.shared import direction_on_overview
from napari_dtgv.tiling.tiles import tiles
from napari_dtgv.tuning.background import with_background
from napari_dtgv.tuning.blind import with_estimated_psf
from napari_dtgv.tuning.calibrate import Calibrated, calibrate
from napari_dtgv.tuning.directions import with_plane_directions
from napari_dtgv.tuning.policy import Policy
from napari_dtgv.tuning.request import Request
from napari_dtgv.tuning.survey import MEASURING, Survey, survey

_DRAFT_ITERATIONS = 8  # Enough to remove most of the noise, which is all that a draft must show.
_LARGEST_DRAFT = 1024**2  # In pixels. A larger draft would take as long as the search behind it.


@dataclass(frozen=True, kw_only=True)
class Drafted(Progress):
    """A search is about to begin. A viewer may run this quick guess, to show in the meantime."""

    draft: Plan


def choose(request: Request) -> Work[Plan]:
    """Measure the image, search where a weight or a model is open, and return the plan."""
    channels = []
    for number, asked in enumerate(request.channels):
        work = with_estimated_psf(asked, request.image, number)
        channels.append((yield from listened_to(work, _naming(request, slice(number, number + 1)))))
    request = replace(request, channels=tuple(channels))
    is_one_piece = request.image.count * len(tiles(request.image, channels, request.tile)) == 1
    return (yield from (_for_one_piece if is_one_piece else _for_many_pieces)(request))


def _for_one_piece(request: Request) -> Work[Plan]:
    """Choose for a single plane or volume that is restored whole, from all of its pixels."""
    (planes,) = request.image.whole()
    calibrated = _calibrated(request, slice(0, len(planes)), list(planes))
    screened = screen(planes, [each.plan for each in calibrated])
    warn_of_flaws(counted(screened.flaws))
    yield MEASURING

    usable, groups = screened.usable(), coupled(request.channels)
    policies = []
    for group in groups:
        work = _policy(request, usable[group], calibrated[group], [None] * len(planes))
        policies.append((yield from listened_to(work, _naming(request, group))))
    if planes.size <= _LARGEST_DRAFT and any(each.searches for each in policies):
        guesses = (guess for each in policies for guess in each.first_guess())
        drafts = tuple(each.with_stopping(max_iterations=_DRAFT_ITERATIONS) for each in guesses)
        yield Drafted(MEASURING.words, draft=Plan(request.layout, request.tile, drafts))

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
) -> Work[Policy]:
    """Settle the background of channels that are restored together, and set up their search."""
    settled = []
    for plane, channel, own_crops in zip(planes, channels, crops, strict=False):
        settled.append((yield from with_background(plane, channel, own_crops)))
    return Policy(planes, settled)


def _naming(request: Request, group: slice) -> Listener:
    """Make a listener that names the channel of a warning, unless several are restored as one."""
    is_alone = group.stop - group.start == 1
    return naming_channel(group.start, len(request.channels) if is_alone else 1)
