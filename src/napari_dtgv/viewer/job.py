"""Work on a thread of its own, which can be paused and stopped. It knows nothing of Qt.

napari's generator workers queue every yielded frame, swallow a RuntimeError, and share a pool as
small as the machine, which paused runs would fill. Here the window collects only the newest value.
"""

import atexit
import threading
import weakref
from collections.abc import Callable, Generator
from typing import Any

from napari_dtgv.core.checks import warnings_sent_to

Work = Callable[[], Generator[Any, None, Any]]

_SHOWN_IN_FULL = 5  # The first iterates change the most, so none of them is skipped.


class Job:
    def __init__(self, work: Work) -> None:
        self.result: Any = None
        """What the generator returned."""
        self.error: Exception | None = None
        self.warnings: list[str] = []
        """Those not yet shown. Each comes only once."""
        self._warned: set[str] = set()
        self._newest: Any = None
        self._count = 0
        self._paused = self._stopped = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        _JOBS.add(self)
        self._thread.start()

    @property
    def ended(self) -> bool:
        return not self._thread.is_alive()

    @property
    def waits(self) -> bool:
        """Whether the worker goes on only as fast as its values are taken."""
        return self._count <= _SHOWN_IN_FULL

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
            with warnings_sent_to(self._warn):
                values = work()
                while self._hand_over(next(values)):
                    pass
        except StopIteration as end:
            self.result = end.value
        except Exception as error:
            self.error = error

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.warnings.append(message)

    def _hand_over(self, value: Any) -> bool:
        """Leave `value` to be taken, and say whether to go on. None is only a place to stop."""
        with self._changed:
            if value is not None:
                self._changed.wait_for(
                    lambda: self._stopped or self._newest is None or not self.waits
                )
                self._newest, self._count = value, self._count + 1
            self._changed.wait_for(lambda: self._stopped or not self._paused)
            return not self._stopped


_JOBS: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def _end_all() -> None:
    """A thread cut off inside compiled code could crash the interpreter as it exits."""
    for job in list(_JOBS):
        job.stop()
        job._thread.join()
