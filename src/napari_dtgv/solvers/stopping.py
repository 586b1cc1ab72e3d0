"""When an iteration stops, and how near to that it is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# ADMM's residuals settle at about this many times the change of the image.
_RESIDUALS_PER_CHANGE = 5


@dataclass(frozen=True)
class Record:
    """The figures of one iteration. With several channels, they are those of the least settled."""

    change: float
    """The RMS change of the image, divided by the contrast of the input. In a volume it is divided
    by the contrast of the result, where that is higher."""
    primal_residual: float
    dual_residual: float
    rmse: float | None = None
    """The error against the truth, where one was given."""
    misfit: float | None = None
    """The RMS of the residual, in standard deviations of the noise, where the camera is known.

    The last is that of the finished result, over all its pixels. The others come from a sample.
    """

    @property
    def convergence_measure(self) -> float:
        """The number that must fall below the tolerance. The change alone can dip far too early."""
        residual = max(self.primal_residual, self.dual_residual)
        return max(self.change, residual / _RESIDUALS_PER_CHANGE)

    unrest = convergence_measure  # The name that release 0.2 gave it.


class StoppingRule(NamedTuple):
    """A run ends once it has converged to the tolerance, or else at `max_iterations`."""

    max_iterations: int
    tolerance: float
    min_iterations: int = 0

    @classmethod
    def exactly(cls, iterations: int) -> "StoppingRule":
        return cls(iterations, tolerance=0, min_iterations=iterations)

    def has_converged(self, iteration: int, record: Record) -> bool:
        return iteration >= self.min_iterations and record.convergence_measure <= self.tolerance

    def share_done(self, iteration: int, first_measure: float, least_measure: float) -> float:
        """Estimate the share of the run that is done, from how its convergence measure has fallen.

        The estimate never falls from one iteration to the next.
        """
        done = iteration / self.max_iterations
        if 0 < self.tolerance < first_measure:
            fallen = first_measure / max(least_measure, self.tolerance)
            digits_gained = math.log(fallen, first_measure / self.tolerance)
            done = max(done, digits_gained**2)  # The last digits take the most iterations.
        return min(done, 1.0)
