"""What the commands print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


def say(text: str, file: TextIO | None = None) -> None:
    """Print one line. A control character in a file's name must not reach the terminal."""
    file = file or sys.stdout
    line = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    encoding = getattr(file, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=file, flush=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """A function that takes how far the work is, from 0 to 1 and in words."""
    console = Console(stderr=True, markup=False, emoji=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    shown = console.is_terminal
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not shown,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("Starting (the first run compiles)", total=1)
        yield lambda done, words: bar.update(task, description=words, completed=done)
