"""Work on a thread of its own, which can be paused and stopped. It knows nothing of Qt.

napari's generator workers queue every yielded frame, swallow a RuntimeError, and share a pool as
small as the machine, which paused runs would fill. Here the window collects only the newest value.
"""

import atexit
import threading
import weakref
from collections.abc import Callable, Generator
from typing import Any

from napari_dtgv.imaging.checks import warnings_sent_to

Work = Callable[[], Generator[Any, None, Any]]

_SHOWN_IN_FULL = 5  # The first iterates change the most, so the worker waits until each is seen.


class Job:
    def __init__(self, work: Work) -> None:
        self.result: Any = None
        """What the generator returned."""
        self.error: Exception | None = None
        self.warnings: list[str] = []
        self._newest: Any = None
        self._paused = self._stopped = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        _JOBS.add(self)
        self._thread.start()

    @property
    def ended(self) -> bool:
        return not self._thread.is_alive()

    def take(self) -> Any:
        """The newest value yielded since the last call, or None."""
        with self._changed:
            newest, self._newest = self._newest, None
            self._changed.notify()
        return newest

    def pause(self, paused: bool) -> None:
        with self._changed:
            self._paused = paused
            self._changed.notify()

    def stop(self) -> None:
        """The thread ends at its next yield."""
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def _run(self, work: Work) -> None:
        try:
            with warnings_sent_to(self.warnings.append):
                values, count = work(), 0
                while self._hand_over(next(values), wait=(count := count + 1) <= _SHOWN_IN_FULL):
                    pass
        except StopIteration as end:
            self.result = end.value
        except Exception as error:
            self.error = error

    def _hand_over(self, value: Any, wait: bool) -> bool:
        """Leave `value` to be taken, and say whether to go on. None is only a place to stop."""
        with self._changed:
            if value is not None:
                self._newest = value
            self._changed.wait_for(
                lambda: self._stopped or not (self._paused or (wait and self._newest is not None))
            )
            return not self._stopped


_JOBS: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def _end_all() -> None:
    """A thread cut off inside compiled code could crash the interpreter as it exits."""
    for job in list(_JOBS):
        job.stop()
        job._thread.join()
