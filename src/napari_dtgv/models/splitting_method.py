"""The method of the papers' models: a splitting, which ADMM or primal-dual steps solve.

Its solve is a Fourier transform of the whole grid, so each pixel feels every other a little. That
is why its tiles have wide margins, and keep in step with one another.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import scipy.fft

from napari_dtgv.core.by_dimension import BYTES_PER_PIXEL, TOLERANCE
from napari_dtgv.core.geometry import SHARED_PADDING, padding
from napari_dtgv.core.spans import Cut
from napari_dtgv.models.method import SMALLEST_TILE, TILE_STEP, Costs, Extent, Iterate, Method
from napari_dtgv.models.problem import Problem
from napari_dtgv.solvers.stopping import StoppingRule

NEIGHBOURS = 9
"""The patches that a nonlocal model keeps by default, as in the NLADSTV paper."""

# Primal-dual takes small steps, so it needs more of them, and a small change says less there.
_PRIMAL_DUAL_STOPPING = StoppingRule(max_iterations=5000, tolerance=1e-4)

# A volume is whole up to the first size per channel. A larger one is cut into tiles of the second
# size, so that one of them and the file's buffers stay near 3 GB.
_WHOLE_VOLUME_BYTES, _TILE_BYTES = 6e9, 2.8e9
# Where those bytes are tight, the tile first shrinks to the small side, then the margin to the
# small margin, and then the tile to the least side. After that, the tile takes more bytes.
_SMALL_TILE, _SMALL_MARGIN, _LEAST_TILE = 160, 48, 128
_DEEPEST_UNCUT, _TILE_PLANES = 128, 96  # A deeper volume is cut along z too, into so many planes.
_LONGEST_WRAP = 1024  # The two borders of a longer volume hardly feel each other.
# The margins come on top of what the PSF needs. In a plane, the margin and half of the fade make up
# the widest window of the finish. The `large` and `volumes` benchmarks measure the seams.
_PLANE_MARGIN, _PLANE_FADE, _PLANE_STRIP = 56, 32, 48
_MARGIN_ALONG_Z, _FADE_ALONG_Z = 8, 8
_MARGIN_ACROSS_Z, _FADE_ACROSS_Z = 16, 16


@dataclass
class SplittingMethod(Method):
    splitting: str
    """The model's module in this package, and the class there that iterates it."""
    solvers: tuple[str, ...] = ("admm",)
    iterations: int = 500  # ADMM mostly converges in under a tenth of these.
    seeks_minimum: bool = True
    resumes: bool = False
    bytes_per_neighbour: int = 0

    is_searched = True
    adapts = True
    run_cost = 450
    choosing_cost = 1200

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        module, name = self.splitting.rsplit(".", 1)
        return getattr(import_module(f"{__package__}.{module}"), name)(problem).iterates()

    def stopping(self, solver: str, dimensions: int = 2) -> StoppingRule:
        if solver == "primal-dual":
            return _PRIMAL_DUAL_STOPPING
        return StoppingRule(self.iterations, TOLERANCE[dimensions])

    def has_run_its_course(self, iterations: int) -> bool:
        return False

    def bytes_per_pixel(self, parameters: Mapping[str, Any], dimensions: int) -> int:
        neighbours = parameters.get("neighbours", NEIGHBOURS)
        return BYTES_PER_PIXEL[dimensions] + self.bytes_per_neighbour * neighbours

    def cuts(self, extent: Extent, side: int) -> list[Cut]:
        if len(extent.sides) == 2:
            margin = _PLANE_MARGIN + 2 * extent.reach
            paddings = self._paddings(extent)
            return [Cut(side, margin, _PLANE_FADE, _PLANE_STRIP, each) for each in paddings]
        margin = min(_haze_margin(extent), max((self._room(extent) - side) // 2, _SMALL_MARGIN))
        across = Cut(side, margin, _FADE_ACROSS_Z)
        return [self._cut_along_z(extent), *(self._of_volume(extent, n, across) for n in (1, 2))]

    def tile_of_volume(self, extent: Extent, costs: Costs, memory: float) -> int | None:
        """Choose the widest side that leaves room for a full margin, or None for no tiles."""
        if costs(None).bytes <= min(_WHOLE_VOLUME_BYTES * len(extent.bytes_per_pixel), memory):
            return None
        room = self._room(extent)
        small = max(min(_SMALL_TILE, room - 2 * _SMALL_MARGIN), _LEAST_TILE)
        largest = max(room - 2 * _haze_margin(extent), small)
        sides = range(min(largest, max(extent.sides) - 1), SMALLEST_TILE, -TILE_STEP)
        return next((side for side in sides if costs(side).bytes <= memory), SMALLEST_TILE)

    def _room(self, extent: Extent) -> int:
        """Return the width that `_TILE_BYTES` leave for a cell of a volume and its two margins."""
        length, *widths = extent.psf_sides
        spans = self._cut_along_z(extent).spans(extent.sides[0])
        planes = max(len(span.window) for span in spans)
        planes += sum(padding(planes, length, 3))
        area = _TILE_BYTES / extent.bytes_per_pixel[0] / planes
        grid = scipy.fft.prev_fast_len(math.isqrt(int(area)), real=True)
        return grid - max(max(widths) // 2, SHARED_PADDING) - _FADE_ACROSS_Z

    def _cut_along_z(self, extent: Extent) -> Cut:
        if extent.sides[0] <= _DEEPEST_UNCUT:
            return Cut(extent.sides[0])
        margin = _MARGIN_ALONG_Z + extent.psf_sides[0] // 2
        return self._of_volume(extent, 0, Cut(_TILE_PLANES, margin, _FADE_ALONG_Z))

    def _of_volume(self, extent: Extent, axis: int, cut: Cut) -> Cut:
        """Complete the cut of an axis of a volume.

        Its two borders share their padding, and so feel each other as far as a margin.
        """
        length = extent.sides[axis]
        strip = cut.margin if length <= _LONGEST_WRAP else 0
        return cut._replace(strip=strip, padding=self._paddings(extent)[axis]).evened(length)

    def _paddings(self, extent: Extent) -> list[int | None]:
        """Return the padding that the untiled image would get along each axis, or None to wrap."""
        if extent.boundary == "periodic":
            return [None] * len(extent.sides)
        return [sum(each) for each in self.padding(extent.sides, extent.psf_sides)]


def _haze_margin(extent: Extent) -> int:
    """Return the margin that a volume's tile would ideally have.

    Undoing a blur reaches further than the blur itself: nearly the PSF's whole side.
    """
    return _MARGIN_ACROSS_Z + 7 * max(extent.psf_sides[1:]) // 8
