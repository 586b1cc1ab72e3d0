"""The plan: every choice of a restoration, made. Choosing gives one, and running follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice
from napari_dtgv.core.stack import Correction, Index, Stack
from napari_dtgv.plan.channel import ChannelPlan


@dataclass(frozen=True)
class Layout:
    """Which axes of an image are restored together."""

    dimensions: int = 2
    """2 restores each plane by itself, and 3 each volume."""
    spacing: tuple[float, float, float] | None = None
    """The sides (z, y, x) of a voxel. None stands for equal sides."""
    time_axis: int | None = None
    """The axis along which frames draw on one another, if there is one."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How one image is restored. No field is undecided: None always means "there is none"."""

    layout: Layout
    tile: int | None
    """The side of the tiles. With None, each plane or volume is restored in one piece."""
    channels: tuple[ChannelPlan, ...]
    detail: Mapping[Index, Array] = field(default_factory=dict)
    """Where each plane holds its detail, as `Stack.detail`. Tiles take their measures there."""
    correction: Correction | None = None
    """What puts right the flaws that were found in the image, if there are any."""
    warnings: tuple[Notice, ...] = ()
    """The warnings that checking and choosing gave."""

    def prepared(self, image: Stack) -> Stack:
        """Return the image as the plan takes it: corrected, and with its detail known."""
        return image.with_detail(self.detail).with_correction(self.correction)

    def with_strength(self, strength: float | None) -> "Plan":
        """Return the same plan at another strength, which needs no new search. None keeps it."""
        if strength is None:
            return self
        return replace(self, channels=tuple(c.with_strength(strength) for c in self.channels))
