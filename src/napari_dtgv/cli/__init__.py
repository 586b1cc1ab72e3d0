"""The `napari-dtgv` command. This file imports very little, so that Ctrl-C is handled at once."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_INTERRUPTED = 128 + signal.SIGINT  # The status by which shells know a command that Ctrl-C ended.


def main(arguments: list[str] | None = None) -> int:
    """Run a command. Bad input ends in one sentence and the status 1, or 2 for bad usage."""
    try:
        with _exiting_on_interrupt():
            from napari_dtgv.cli.commands import run
        return run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED


@contextmanager
def _exiting_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process without a word, while there is nothing yet to clean up.

    An exception would not do: compiled libraries turn one during their import into other errors.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
