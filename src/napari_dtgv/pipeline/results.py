"""What a restoration gives back."""

from dataclasses import dataclass, field

from napari_dtgv.imaging.checks import Array
from napari_dtgv.settings import Settings

_RESIDUAL_SLACK = 5  # The residuals settle at about this many times the change.


@dataclass(frozen=True)
class Record:
    """The figures of one iteration. With several channels, those of the least settled."""

    change: float
    """The RMS change of the image, over the contrast of the input."""
    primal_residual: float
    dual_residual: float
    rmse: float | None = None
    """The error against the truth, where one was given."""

    @property
    def unrest(self) -> float:
        """What must fall below the tolerance. The change alone can dip long before the end."""
        return max(self.change, max(self.primal_residual, self.dual_residual) / _RESIDUAL_SLACK)


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was reached."""

    image: Array = field(repr=False)
    """float32, in the input's shape and units."""
    converged: bool
    history: tuple[Record, ...] = field(repr=False)
    settings: Settings
    """Every choice, the automatic ones resolved. Passing it back gives the same image."""

    @property
    def iterations(self) -> int:
        return len(self.history)


@dataclass(frozen=True, eq=False)
class Step(Result):
    """The result so far. Its image is its own, and later steps leave it alone."""

    @property
    def iteration(self) -> int:
        """Counted from 1."""
        return len(self.history)
