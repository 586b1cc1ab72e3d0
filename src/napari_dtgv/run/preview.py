"""Restore a box of one plane or volume quickly, nearly as it will be in the whole."""

import math

from napari_dtgv.core.checks import Array
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.spans import Span
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.plan import Plan
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import widest_reach
from napari_dtgv.plan.regulariser import Local
from napari_dtgv.run.engine.iterating import Iteration, iterations, screen_parts
from napari_dtgv.run.engine.whole_plane import WholePlane, parts_of
from napari_dtgv.run.tiling.shared import for_tile, measure_parts, window_parts
from napari_dtgv.run.tiling.tiles import Tile

_MARGIN = 12  # Pixels past the PSF's reach. Tiles have more, since they must leave no seam.
# A box of `_LARGE_BOX` pixels or more ends at this many times the default tolerance. A smaller box
# has time for more iterations, and needs them, since its borders are the last to settle.
_TOLERANCE_FACTOR, _LARGE_BOX = 8, 256**2
_VOLUME_REACH = 4  # A 3D PSF reaches far, but beyond this and the margin it carries only haze.
_WHOLE_FROM = 0.75  # A window with this share of its plane saves too little to be worth its cuts.


class Preview:
    """The previews of one image under one plan. They share what is measured on each plane."""

    def __init__(self, plan: Plan, image: Stack) -> None:
        self._plan, self._image = plan, plan.prepared(image)
        self._wholes: dict[Index, list[WholePlane | None]] = {}

    def restored(
        self, index: Index, rows: range, columns: range, strength: float | None = None
    ) -> Work[Array]:
        """Restore a box through all of a volume's depth, and return it with its channels first."""
        image, plan = self._image, self._plan.with_strength(strength)
        size = min(len(rows) * len(columns) / _LARGE_BOX, 1)
        channels = [_quicker(each.for_plane(image.number(index)), size) for each in plan.channels]
        depth = [Span.uncut(range(side)) for side in image.sides[:-2]]
        margin = _MARGIN + min(widest_reach(channels), _VOLUME_REACH if depth else max(image.sides))
        down, across = _widened(rows, margin), _widened(columns, margin)
        if channels[0].boundary == "open":
            down, across = _within(down, image.rows), _within(across, image.columns)
        if len(down) * len(across) >= _WHOLE_FROM * image.rows * image.columns:
            down, across = range(image.rows), range(image.columns)
            parts = parts_of(channels)
        else:
            if index not in self._wholes:
                self._wholes[index] = measure_parts(image, index, channels)
            parts = window_parts(channels, self._wholes[index])
        pixels = math.prod(image.sides[:-2]) * len(down) * len(across)
        check_memory(
            pixels * sum(each.bytes_per_pixel for each in channels), "Make the box smaller."
        )

        tile = Tile(Span(rows, rows, down), Span(columns, columns, across), *depth)
        parts = [for_tile(each, image, index, tile) for each in parts]
        done = 0
        for now in iterations(screen_parts(tile.read(image, index), parts), parts, residual=False):
            if isinstance(now, Iteration):
                last, done = now, done + 1
            yield Progress("Restoring the box", done, now.expected)
        return image.with_blank_planes(tile.cell(last.image()), index, *tile.slices)


def _widened(part: range, margin: int) -> range:
    return range(part.start - margin, part.stop + margin)


def _within(part: range, length: int) -> range:
    return range(max(part.start, 0), min(part.stop, length))


def _quicker(plan: ChannelPlan, size: float) -> ChannelPlan:
    """Trade a little accuracy for speed. `size` is the box's share of a large box, up to 1."""
    method, direction = plan.method, plan.regulariser.direction
    if isinstance(direction, Local) and size > 0.5 and plan.dimensions == 2:
        can_resume = plan.regulariser.model == "dtgv" and plan.solver == "admm"
        plan = plan.with_regulariser(direction=Local(direction.pilot_iterations // 2, can_resume))
    if not method.seeks_minimum or plan.dimensions == 3:
        return plan
    loose = _TOLERANCE_FACTOR * size * method.stopping(plan.solver).tolerance
    return plan.with_stopping(tolerance=max(plan.stopping.tolerance, loose))
