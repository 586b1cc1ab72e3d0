"""Estimate the one direction that a plan follows, and warn where the image does not have it."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.core.notices import warn
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.direction.estimate import confidence_at, estimate_direction
from napari_dtgv.direction.tensor import runs_along
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.regulariser import Straight
from napari_dtgv.run.engine.screening import screen

# A recipe that `auto` made for one direction is doubted below this confidence, the same below which
# the direction command says that an image has no single direction.
_SOME_DIRECTION = 0.5
# A direction that the caller asked for is doubted only below this confidence.
_NO_DIRECTION = 0.25
_LEAST_SIDE = 48  # A smaller image gives a confidence near 0, whatever it shows.
# In a volume, the confidence in a given line falls with this power of the cosine of its distance
# from the line that was found: by half at 15°.
_COSINE_POWER = 20


def found_direction(image: Array, plan: ChannelPlan) -> tuple[Straight, float]:
    """Estimate the direction of a plane or a volume. Return it with its confidence."""
    # The image is passed as a channel, so that one of three columns is not taken for colour.
    found = estimate_direction(
        image[None],
        "spectrum",
        channel_axis=0,
        dimensions=plan.dimensions,
        spacing=plan.regulariser.spacing,
        corrections=False,
    )
    elevation = found.elevation if plan.dimensions == 3 else None
    return Straight(found.angle, elevation), found.confidence


def doubt_direction(
    planes: Array, plan: ChannelPlan, direction: Straight, confidence: float | None = None
) -> None:
    """Warn if the caller forces one direction on an image that does not have it.

    The `confidence` in that direction is measured here, unless it is known already.
    """
    grey = planes.mean(axis=0)
    if min(grey.shape[-2:]) < _LEAST_SIDE:
        return
    if confidence is None:
        confidence = _confidence_in(direction, grey, plan)
    if confidence < _NO_DIRECTION:
        warn(
            "false_direction",
            f"The restoration follows {direction.angle:.1f}°, but little in this image runs that "
            f"way (confidence {confidence:.2f}), so the result may show false fibres.",
            "Leave the model and the angle automatic, or use local directions.",
        )


def doubt_recipe(confidence: float) -> None:
    """Warn if settings that `auto` made for one direction meet an image without one."""
    if confidence < _SOME_DIRECTION:
        warn(
            "false_direction",
            "These settings follow one direction, but this image has none (confidence "
            f"{confidence:.2f}), so the result may show false fibres.",
            "Let it have settings of its own.",
        )


def _confidence_in(direction: Straight, image: Array, plan: ChannelPlan) -> float:
    if plan.dimensions == 2:
        return 1 if runs_along(image, direction.angle) else confidence_at(image, direction.angle)
    found, confidence = found_direction(image, plan)
    own, given = (unit_vector(each.angle, each.elevation or 0) for each in (found, direction))
    return confidence * float(np.dot(own, given)) ** _COSINE_POWER


def with_plane_directions(image: Stack, channels: Sequence[ChannelPlan]) -> Work[list[ChannelPlan]]:
    """Give each plane of a stack a direction of its own, unless it was given or stored."""
    found: dict[int, list[Straight | None]] = {
        number: []
        for number, plan in enumerate(channels)
        if plan.chosen_by.direction == "auto" and not plan.regulariser.plane_directions
    }
    if not found or image.count == 1:
        return list(channels)
    for done, index in enumerate(image.indices(), 1):
        planes = image.overview(index)
        for number, directions in found.items():
            directions.append(_of_one_plane(planes[number], channels[number]))
        yield Progress("Finding the directions", done, image.count)
    return [
        plan.with_regulariser(plane_directions=tuple(found[number])) if number in found else plan
        for number, plan in enumerate(channels)
    ]


def _of_one_plane(plane: Array, plan: ChannelPlan) -> Straight | None:
    """Return a plane's direction. It is None if `auto` chose the model and the plane has none."""
    (usable,) = screen(plane[None], [plan]).usable()
    if np.isnan(usable).all():
        return None
    direction, confidence = found_direction(usable, plan)
    is_doubtful = confidence < _SOME_DIRECTION and plan.chosen_by.smoothing == "auto"
    return None if is_doubtful else direction
