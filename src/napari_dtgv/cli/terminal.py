"""What the commands print."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TextIO

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from napari_dtgv.core.progress import Progress, time_left


def say(text: str, file: TextIO | None = None) -> None:
    """Print one line. A control character in a file's name must not reach the terminal."""
    file = file or sys.stdout
    line = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    encoding = getattr(file, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=file, flush=True)


class _TimeLeft(bars.ProgressColumn):
    """The time until a task's `end`. It counts down even while the job has no news."""

    def render(self, task: bars.Task) -> Text:
        end = task.fields.get("end")
        return Text("" if end is None else time_left(end - time.monotonic()))


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """Show a bar while the block runs, if this is a terminal. Yield the function that moves it."""
    console = Console(stderr=True, markup=False, emoji=False)
    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        _TimeLeft(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )
    with nullcontext() if bar.disable else bar:  # Older versions of rich print an empty line.
        task = bar.add_task("Starting (the first run compiles)", total=1)

        def show(now: Progress) -> None:
            bar.update(task, description=now.words)
            if forecast := now.forecast:
                end = time.monotonic() + forecast.seconds_left
                bar.update(task, completed=forecast.share, end=end)

        yield show
