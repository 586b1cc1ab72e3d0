"""Work in napari's thread worker, which can be paused and stopped.

napari's generator workers queue every yielded frame, swallow a RuntimeError, and share a pool as
small as the machine, which paused runs would fill. So the generator runs within a function worker,
the window collects only its newest value, and it gives its place in the pool back.
"""

import atexit
import threading
import weakref
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QThreadPool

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
        self._begun, self._ended = threading.Event(), threading.Event()
        _JOBS.add(self)
        _Worker(self, work).start()

    @property
    def ended(self) -> bool:
        return self._ended.is_set()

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

    def run(self, work: Work) -> None:
        """In the worker's thread."""
        self._begun.set()
        QThreadPool.globalInstance().releaseThread()
        try:
            with warnings_sent_to(self._warn), closing(work()) as values:
                while not self._stopped and self._hand_over(next(values)):
                    pass
        except StopIteration as end:
            self.result = end.value
        except Exception as error:
            self.error = error
        finally:
            QThreadPool.globalInstance().reserveThread()
            self._ended.set()

    def join(self) -> None:
        if self._begun.is_set():
            self._ended.wait()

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


class _Worker(FunctionWorker):
    def __init__(self, job: Job, work: Work) -> None:
        pending = [(job, work)]  # Taken out as it begins, so that the worker keeps no pixels alive.
        super().__init__(lambda: Job.run(*pending.pop()))
        self._job = weakref.ref(job)

    def quit(self) -> None:
        """napari asks this of every worker as it closes, and then waits for them."""
        super().quit()
        if job := self._job():
            job.stop()


_JOBS: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def _end_all() -> None:
    """A thread cut off inside compiled code could crash the interpreter as it exits."""
    for job in list(_JOBS):
        job.stop()
        job.join()
