"""A method is a way of solving, and this is what the rest of the package may ask of one.

Tiling, the memory budget, the forecast and the search ask a method what it needs, and never which
method it is. docs/development.md says how to add one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Boundary, padding
from napari_dtgv.core.revisions import Revisions
from napari_dtgv.core.spans import Cut
from napari_dtgv.models.problem import Noise, Problem
from napari_dtgv.optics.forward import Forward
from napari_dtgv.solvers.stopping import Record, StoppingRule

SMALLEST_TILE = 32
"""The least side of a tile, to which only a lack of free memory shrinks it."""
PLANE_TILE = 1536
"""The side of a large plane's tiles. Their margins then add about a fifth to the work."""
TILE_STEP = 16
"""The sides of a volume's tiles are tried in steps of this many pixels."""

# A volume or each of its tiles takes at most this many bytes per channel. With Python's own and the
# file's buffers, a job then stays under 2.5 GB.
_TILE_BYTES = 1.75e9
_DEEPEST_TILE = 256  # A volume of more planes is cut along z too.
# A tile's margin is the first number plus twice the blur's reach, within which a few dozen steps
# stay. A wide fade then hides what the neighbours make of any far haze.
_MARGIN, _FADE = 24, 32


class Reading(Protocol):
    """The way from a method's unknown, which lies on its own grid, back to the input's pixels."""

    def image(self, unknown: Array, /) -> Array:
        """Return a new array of (channels, rows, columns) in the input's units."""

    def predicted(self, unknown: Array, image: Array, /) -> Array:
        """Return the data that `image` would give, with the unknown's light from outside it."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """The state after one iteration. It views the solver's memory, so use it before the next."""

    reading: Reading
    unknown: Array
    record: Record
    sampled: Callable[[], Array] | None = None
    """A function that cheaply gives the data which this iterate predicts at the `sample_of` the
    pixels, as (channels, pixels). A method need not have one."""
    penalties: tuple[float, ...] = ()
    """The numbers that the method has adapted so far, for tiles to follow in `Problem.schedule`."""
    state: Any = None
    """All that a method that `resumes` has reached, for `Problem.start`. It takes much memory."""

    def ended(self) -> "Iterate":
        """Return the same iterate without its `state`, so that the solver's memory can be freed."""
        return replace(self, sampled=None, state=None)

    @cached_property
    def image(self) -> Array:
        """The image as (channels, rows, columns). It is made only when it is asked for."""
        return self.reading.image(self.unknown)

    def predicted(self, image: Array) -> Array:
        """Return the data that an image like this iterate's would give without noise."""
        return self.reading.predicted(self.unknown, image)


class Extent(NamedTuple):
    """What a method must know of a plane or a volume in order to cut it into tiles."""

    sides: tuple[int, ...]
    psf_sides: Sequence[int]
    """The longest side of any channel's PSF, along each axis."""
    reach: int
    """The distance, in pixels, that the widest blur of any channel carries light."""
    boundary: Boundary
    bytes_per_pixel: Sequence[int]
    """The memory that each channel takes."""


class TileCost(NamedTuple):
    """What restoring one plane or volume takes, in tiles of some side."""

    bytes: int
    """The memory for the largest tile."""
    pixels: int
    """The pixels of all the tiles' grids together."""


Costs = Callable[[int | None], TileCost]
"""A function that gives the cost for a side of the tiles, or with None for no tiles."""


class Method(ABC):
    """A way of solving.

    The defaults suit one that takes a set number of steps, each of which changes a pixel by what
    lies within the blur's reach. Such a method supplies only `iterates`.
    """

    solvers: tuple[str, ...] = ("admm",)
    """The values that the argument `solver` may have. One value is no choice."""
    iterations = 60
    """The iterations of a run, unless the caller sets a limit."""
    cautious_iterations: int | None = None
    """The iterations under a PSF that is seen not to fit. With None, the fit is not judged."""
    seeks_minimum = False
    """Whether the result is the minimum of an objective, and not a certain iterate."""
    is_searched = False
    """Whether trials choose its weight and its direction. Otherwise `fidelity` gives the weight."""
    in_photons = False
    """Whether it works in photons, so that it needs a camera and has no Gaussian data term."""
    reads_directions = False
    """Whether it reads local directions from its own iterates. Otherwise it is handed them."""
    adapts = False
    """Whether it adapts to the data as it runs, so that tiles must follow a shared trial run."""
    resumes = False
    """Whether a run can go on from the `state` of another."""
    # Costs are per pixel, in the time that one complex transform takes per pixel. They were read
    # from profiles, and the `camera_stacks` benchmark checks the forecast.
    run_cost = 260
    """The cost of a run, per pixel of its grid."""
    choosing_cost = 1800
    """The cost of making its choices, per pixel of the sample that they are made on."""

    @abstractmethod
    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        """Iterate without end. Import any kernels only here, since numba is slow to load."""

    def as_in(self, revisions: Revisions) -> "Method":
        """Return the method as settings that were stored under these revisions need it."""
        return self

    def why_unsuited(self, dimensions: int, noise: Noise, boundary: Boundary) -> str:
        """Say why it cannot take such a problem, in words that follow its name. Mostly it can."""
        return ""

    def fidelity(self, forward: Forward) -> float:
        """Return the λ that suits a blur, for a method that is not searched."""
        return 1

    def stopping(self, solver: str, dimensions: int = 2) -> StoppingRule:
        """Return the rule by which a run ends, unless the caller sets limits."""
        return StoppingRule(self.iterations, tolerance=0)

    def has_run_its_course(self, iterations: int) -> bool:
        """Tell whether so many iterations make a whole run, whatever still changes."""
        return iterations >= (self.cautious_iterations or self.iterations)

    def bytes_per_pixel(self, parameters: Mapping[str, Any], dimensions: int) -> int:
        """Estimate the peak memory of one channel. In a volume it is per voxel of the grid."""
        return 72  # The `camera_stacks` benchmark measures this for RL-DTV with its finish.

    def padding(self, shape: Sequence[int], psf_sides: Sequence[int]) -> list[tuple[int, int]]:
        """Return the pixels without data before and after each axis, under open borders."""
        return [padding(*axis, len(shape)) for axis in zip(shape, psf_sides, strict=True)]

    def margin(self, extent: Extent) -> int:
        """Return the pixels on either side of a tile that are restored and dropped."""
        return _MARGIN + 2 * extent.reach

    def cuts(self, extent: Extent, side: int) -> list[Cut]:
        """Say how each axis is cut, for tiles of at most this side."""
        cells = (_DEEPEST_TILE, side, side)[-len(extent.sides) :]
        wraps = None if extent.boundary == "periodic" else 0
        cuts = (Cut(cell, self.margin(extent), _FADE, padding=wraps) for cell in cells)
        return list(map(Cut.evened, cuts, extent.sides))

    def tile_of_volume(self, extent: Extent, costs: Costs, memory: float) -> int | None:
        """Choose the side that takes the least work within `memory` bytes, or None for no tiles."""
        memory = min(_TILE_BYTES * len(extent.bytes_per_pixel), memory)
        if costs(None).bytes <= memory:
            return None
        work: dict[int, int] = {}
        for side in range(PLANE_TILE, SMALLEST_TILE, -TILE_STEP):
            if work and 2 * side < max(work):  # So much smaller a tile cannot win.
                break
            if (cost := costs(side)).bytes <= memory:
                work[side] = cost.pixels
        return min(work, key=work.__getitem__, default=SMALLEST_TILE)
