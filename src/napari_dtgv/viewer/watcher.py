"""Bring the news of a job to the window's thread."""

import time
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer, Signal

from napari_dtgv.viewer.activity import Activity
from napari_dtgv.viewer.job import Job, JobWork

_REST = 4  # After each frame, the window leaves the cores to the job for so many times as long.
_LONGEST_REST = 0.7  # Seconds.


def _ignore(_: Any) -> None:
    pass


class Watcher(QObject):
    """The window's side of a job.

    It runs one job at a time, and a new job cancels the one before.
    """

    busy = Signal(bool)
    warned = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: QObject, milliseconds: int = 15) -> None:
        super().__init__(parent)
        self.job: Job | None = None
        self._on_result: Callable[[Any], None] = _ignore
        self._on_progress: Callable[[Any], None] = _ignore
        self._shown_at: float | None = None
        self._rested_at = 0.0
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.setInterval(milliseconds)
        self._timer.timeout.connect(self._poll)
        self.activity = Activity(self)

    def start(
        self,
        work: JobWork,
        on_result: Callable[[Any], None],
        on_progress: Callable[[Any], None] = _ignore,
    ) -> None:
        """Start a job.

        `on_progress` gets what the job last yielded, or None if there is nothing new.
        """
        self.drop()
        self.job, self._on_result, self._on_progress = Job(work), on_result, on_progress
        self.busy.emit(True)
        self._timer.start()

    def drop(self) -> None:
        """Stop the job. Nothing that it still makes is shown."""
        job, self.job = self.job, None
        self._on_result = self._on_progress = _ignore
        self._timer.stop()
        self.activity.end()
        if job:
            job.stop()
            self.busy.emit(False)

    def _has_rested(self) -> bool:
        """Tell whether the window may show another value.

        The cost of the last one is how late it made this poll, so drawing counts too.
        """
        now = time.perf_counter()
        if self._shown_at is not None:
            cost = now - self._shown_at - self._timer.interval() / 1000
            self._rested_at, self._shown_at = now + min(_REST * cost, _LONGEST_REST), None
        return now >= self._rested_at

    def _poll(self) -> None:
        job, on_result = self.job, self._on_result
        if job is None:
            return
        ended = job.ended  # Asked first, so that nothing yielded before the end is missed.
        while job.warnings:
            self.warned.emit(job.warnings.pop(0))
        try:
            if self._has_rested() or ended or job.waits:
                newest = job.take()
                self._shown_at = None if newest is None else time.perf_counter()
                self._on_progress(newest)
            if ended and job is self.job:
                self.drop()
                if job.error:
                    raise job.error
                on_result(job.result)
        except Exception as error:
            self.drop()
            self.failed.emit(error)
