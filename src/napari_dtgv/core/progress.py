"""How long work reports on itself.

Long work is a generator that yields a `Progress` several times per second, and returns its result.
So whoever drives it can show a bar, and can stop it at any yield by closing the generator.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

_T = TypeVar("_T")
_News = TypeVar("_News")


@dataclass(frozen=True)
class Progress:
    """How far the present task has come. Subclasses also carry what it has found so far."""

    words: str
    """The task, as a user reads it: "Iteration 12"."""
    done: float = 0
    """The work done, in the task's own unit, such as iterations or tiles."""
    expected: float = 0
    """The work that the task is now expected to take in all. It is 0 if that is unknown."""

    @property
    def share(self) -> float:
        """The share of the task that is done, from 0 to 1."""
        return self.done / self.expected if self.expected else 0.0


Work = Generator[Progress, None, _T]
"""Work that can be stopped. It yields its progress, and returns its result."""


def completed(work: Generator[Any, None, _T], watcher: Callable[[Any], object] = id) -> _T:
    """Do all of the work at once, and return its result. A `watcher` is shown each progress."""
    try:
        while True:
            watcher(next(work))
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def next_result(items: Iterator[_T | Progress]) -> Work[_T | None]:
    """Pass on progress until `items` gives something else, and return that. At its end, None."""
    for item in items:
        if not isinstance(item, Progress):
            return item
        yield item
    return None


def mapped(work: Work[_T], report: Callable[[Progress], _News]) -> Generator[_News, None, _T]:
    """Do the same work, but yield what `report` makes of each progress."""
    try:
        while True:
            yield report(next(work))
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def reworded(work: Work[_T], task: Progress) -> Work[_T]:
    """Report work under the words, and with the findings, of the larger task that it is part of."""
    return mapped(work, lambda own: replace(task, done=own.done, expected=own.expected))
