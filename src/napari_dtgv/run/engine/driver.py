"""The one place that runs the solver.

The restoration itself, the pilots, the search's trials and the trial run of the tiles all come
through here. So each of them can be stopped after any iteration, and reports its progress.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.models import MODELS
from napari_dtgv.models.method import Iterate
from napari_dtgv.models.problem import Problem
from napari_dtgv.solvers.stopping import StoppingRule


class SolverStep(NamedTuple):
    """One iteration of the solver, and how far the run has come."""

    iterate: Iterate
    done: int
    """The number of iterations so far."""
    expected: float
    """The number of iterations that the run is now expected to take. At the last it is `done`."""
    converged: bool

    @property
    def is_last(self) -> bool:
        return self.done == self.expected

    def progress(self, words: str) -> Progress:
        return Progress(words, self.done, self.expected)


def drive(problem: Problem, rule: StoppingRule) -> Iterator[SolverStep]:
    """Run the solver until the rule ends it, and yield after every iteration."""
    first_measure = least_measure = math.inf
    solver = MODELS[problem.model].method.iterates(problem)
    del problem  # It may hold the state of an earlier run, which the solver frees once it starts.
    for done, iterate in enumerate(solver, 1):
        measure = iterate.record.convergence_measure
        first_measure = measure if done == 1 else first_measure
        least_measure = min(least_measure, measure)
        converged = rule.has_converged(done, iterate.record)
        if converged or done == rule.max_iterations:
            yield SolverStep(iterate, done, done, converged)
            return
        expected = done / rule.share_done(done, first_measure, least_measure)
        yield SolverStep(iterate, done, max(expected, done + 1), converged)


def solved(problem: Problem, rule: StoppingRule, words: str) -> Work[Iterate]:
    """Run the solver for its last iterate alone. `words` name the task in its progress."""
    for step in drive(problem, rule):
        yield step.progress(words)
    return step.iterate
