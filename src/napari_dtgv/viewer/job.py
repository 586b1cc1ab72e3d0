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

from napari_dtgv.core.notices import Notice, warnings_sent_to

JobWork = Callable[[], Generator[Any, None, Any]]

_SHOWN_IN_FULL = 5  # The first iterates change the most, so none of them is skipped.
# At exit, the pool is awaited only so long, since another plugin's worker may never end.
_LAST_SIGNALS_MILLISECONDS = 1000


class Job:
    def __init__(self, work: JobWork) -> None:
        self.result: Any = None
        """What the generator returned."""
        self.error: Exception | None = None
        self.warnings: list[Notice] = []
        """The warnings that are not yet shown. Each comes only once."""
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
        """Return the newest value yielded since the last call, or None."""
        with self._changed:
            newest, self._newest = self._newest, None
            self._changed.notify()
        return newest

    def pause(self, paused: bool) -> None:
        with self._changed:
            self._paused = paused
            self._changed.notify()

    def stop(self) -> None:
        """Ask the job to stop. Its thread ends at its next yield."""
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def run(self, work: JobWork) -> None:
        """Do the work. This is called in the worker's thread."""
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

    def _warn(self, notice: Notice) -> None:
        if notice not in self._warned:
            self._warned.add(notice)
            self.warnings.append(notice)

    def _hand_over(self, value: Any) -> bool:
        """Leave `value` to be taken, and say whether to go on. None is only a place to stop."""
        with self._changed:
            if value is not None:
                self._changed.wait_for(
                    lambda: self._stopped or self._newest is None or not self.waits
                )
                self._newest = value
                self._count += getattr(value, "has_image", True)
            self._changed.wait_for(lambda: self._stopped or not self._paused)
            return not self._stopped


class _Worker(FunctionWorker):
    def __init__(self, job: Job, work: JobWork) -> None:
        pending = [(job, work)]  # Taken out as it begins, so that the worker keeps no pixels alive.
        super().__init__(lambda: Job.run(*pending.pop()))
        self._job = weakref.ref(job)

    def quit(self) -> None:
        """Stop the job. napari asks this of every worker as it closes, and then waits for them."""
        super().quit()
        if job := self._job():
            job.stop()


_JOBS: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def _end_all() -> None:
    """Stop every job and wait for it.

    A thread cut off inside compiled code could crash the exiting interpreter.
    """
    for job in list(_JOBS):
        job.stop()
        job.join()
    if pool := QThreadPool.globalInstance():  # A worker still sends its signals after its job.
        pool.waitForDone(_LAST_SIGNALS_MILLISECONDS)
