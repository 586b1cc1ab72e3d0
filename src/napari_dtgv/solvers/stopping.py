"""When an iteration stops."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")
_RESIDUAL_SLACK = 5  # The residuals settle at about this many times the change.


@dataclass(frozen=True)
class Record:
    """The figures of one iteration. With several channels, those of the least settled."""

    change: float
    """The RMS change of the image, over the contrast of the input. In a volume that of the result
    counts, where it is higher."""
    primal_residual: float
    dual_residual: float
    rmse: float | None = None
    """The error against the truth, where one was given."""

    @property
    def unrest(self) -> float:
        """What must fall below the tolerance. The change alone can dip long before the end."""
        return max(self.change, max(self.primal_residual, self.dual_residual) / _RESIDUAL_SLACK)


class StoppingRule(NamedTuple):
    max_iterations: int
    tolerance: float
    min_iterations: int = 0

    def progress(self, count: int, first: float, least: float) -> float:
        """From 0 to 1 and never back, by the first iteration's unrest and the least since."""
        done = count / self.max_iterations
        if 0 < self.tolerance < first:
            settled = math.log(first / max(least, self.tolerance), first / self.tolerance)
            done = max(done, settled**2)  # The last digits take the most iterations.
        return min(done, 1.0)

    def follow(
        self, iterates: Iterator[_T], record: Callable[[_T], Record] = attrgetter("record")
    ) -> Iterator[tuple[_T, bool, bool]]:
        """Yield each iterate, whether it has converged, and whether it is the last."""
        for count, iterate in enumerate(iterates, 1):
            converged = count >= self.min_iterations and record(iterate).unrest <= self.tolerance
            yield iterate, converged, (is_last := converged or count == self.max_iterations)
            if is_last:
                return
