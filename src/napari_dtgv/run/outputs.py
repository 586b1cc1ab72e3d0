"""What a run is to give besides its image, and the steps in which it gives them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from napari_dtgv.core.progress import Progress
from napari_dtgv.core.stack import Stack
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.solvers.threads import CORES


@dataclass(frozen=True)
class Outputs:
    """The arguments of `restore` that have no effect on the result's pixels."""

    truth: Stack | None = None
    out: Any = None
    """An array to write the result into. With None, the run makes one."""
    residual: Any = False
    """False for no residual, True for a new array, or an array to write it into."""
    scheduler: Any = None
    threads: int = CORES

    @property
    def has_residual(self) -> bool:
        return self.residual is not False


class Snapshot(NamedTuple):
    """The result so far, in the shape of the input."""

    image: Any
    converged: bool
    history: tuple[Record, ...]
    residual: Any = None


@dataclass(frozen=True, kw_only=True)
class Stepped(Progress):
    """The progress of a run that has finished an iteration, a plane or a tile."""

    snapshot: Callable[[], Snapshot]
    """A function that makes the image only if it is wanted. Call it before the run goes on."""
