"""How long work reports on itself.

Long work is a generator that yields a `Progress` several times per second, and returns its result.
So whoever drives it can show a bar, and can stop it at any yield by closing the generator.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

_T = TypeVar("_T")
_News = TypeVar("_News")


class Forecast(NamedTuple):
    """How far a whole job has come, with its search included."""

    words: str
    """What it is doing now."""
    share: float
    """The share of its time that has passed, from 0 to 1. It never falls."""
    seconds_left: float
    """The seconds that it is expected to take from now on."""


@dataclass(frozen=True)
class Progress:
    """How far the present task has come. Subclasses also carry what it has found so far."""

    words: str
    """The task, as a user reads it: "Iteration 12"."""
    done: float = 0
    """The work done, in the task's own unit, such as iterations or tiles."""
    expected: float = 0
    """The work that the task is now expected to take in all. It is 0 if that is unknown."""
    of_run: float = field(default=0, kw_only=True)
    """The share of a whole run that is done. It is 0 in a task that only prepares one."""
    forecast: Forecast | None = field(default=None, kw_only=True)
    """The forecast of the whole job, if a front end has asked for one."""

    @classmethod
    def of_parts(cls, words: str, done: float, count: int, seconds: float) -> "Progress":
        """Make the progress of a job of equal parts, of which `done` have taken these seconds."""
        forecast = Forecast(words, done / count, seconds * (count / done - 1)) if done else None
        return cls(words, done, count, forecast=forecast)

    @property
    def share(self) -> float:
        """The share of the task that is done, from 0 to 1."""
        return self.done / self.expected if self.expected else 0.0


Work = Generator[Progress, None, _T]
"""Work that can be stopped. It yields its progress, and returns its result."""


def time_left(seconds: float) -> str:
    """Say how long is left, no more exactly than a forecast can."""
    if seconds < 100:
        return f"{max(round(seconds), 1)} s left"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min left"
    return f"{seconds / 3600:.1f} h left"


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


def mapped(
    work: Generator[Any, None, _T], report: Callable[[Any], _News]
) -> Generator[_News, None, _T]:
    """Do the same work, but yield what `report` makes of each progress."""
    try:
        while True:
            yield report(next(work))
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def reported_as(work: Generator[None, None, _T], progress: Progress) -> Work[_T]:
    """Do work that only pauses, and yield the same progress at each pause."""
    return mapped(work, lambda _: progress)


def reworded(work: Work[_T], task: Progress) -> Work[_T]:
    """Report work under the words, and with the findings, of the larger task that it is part of."""
    return mapped(work, lambda own: replace(task, done=own.done, expected=own.expected))
