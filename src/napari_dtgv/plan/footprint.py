"""What the channels of an image need in common: room for their blur, memory, and each other."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from napari_dtgv.core.geometry import Boundary
from napari_dtgv.models.method import Method
from napari_dtgv.optics.forward import Forward


class Footprint(Protocol):
    """What is known of a channel before any search. A request and a plan both have it."""

    @property
    def forward(self) -> Forward: ...
    @property
    def boundary(self) -> Boundary: ...
    @property
    def couples_channels(self) -> bool: ...
    @property
    def method(self) -> Method: ...
    @property
    def bytes_per_pixel(self) -> int: ...


def coupled(channels: Sequence[Footprint]) -> list[slice]:
    """Group the channels that are restored together: all of them if the model couples them."""
    if all(each.couples_channels for each in channels):
        return [slice(0, len(channels))]
    return [slice(number, number + 1) for number in range(len(channels))]


def psf_sides(channels: Sequence[Footprint]) -> list[int]:
    """Return the longest side of any channel's PSF, along each axis."""
    return np.max([each.forward.sides for each in channels], axis=0).tolist()


def widest_reach(channels: Sequence[Footprint]) -> int:
    """Return the distance, in pixels, that the widest blur of any channel carries light."""
    return max(each.forward.reach for each in channels)


def crop_gap(channels: Sequence[Footprint]) -> int:
    """Return the number of missing pixels to leave between two crops that are laid side by side.

    The gap has room for the light that spills into each of the two from outside.
    """
    return 2 * widest_reach(channels) + 2
