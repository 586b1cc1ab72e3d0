"""What a restoration gives back."""

from dataclasses import dataclass, field

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.stopping import Record


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was reached."""

    image: Array = field(repr=False)
    """The restored image as float32, in the input's shape and units."""
    converged: bool
    """Whether the solver met its tolerance before it ran out of iterations."""
    history: tuple[Record, ...] = field(repr=False)
    """A record of each iteration."""
    settings: Settings
    """Every choice, with the automatic ones resolved. Passing them back gives the same image."""
    residual: Array | None = field(default=None, repr=False)
    """If it was asked for: the input minus the result blurred again, divided by the noise."""
    warnings: tuple[Notice, ...] = ()
    """The warnings that were given. Each is a `str` with a `kind`, a `channel` and a `remedy`."""

    @property
    def iterations(self) -> int:
        """The number of iterations that were run."""
        return len(self.history)


@dataclass(frozen=True, eq=False)
class Step(Result):
    """The result so far. Its image is its own, and later steps leave it alone."""

    @property
    def iteration(self) -> int:
        """The number of this iteration, counted from 1."""
        return len(self.history)
