"""A job's bar in napari's activity dock."""

from napari.utils import progress
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QApplication, QLabel

_MILLISECONDS = 700  # A shorter job gets no bar, and a longer one moves it no more often.
_SPINNER_PERCENT = 3


class Activity(QObject):
    """napari handles the window's events whenever a bar changes, so that has a timer of its own."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.done = 0.0
        """From 0 to 1."""
        self._title = ""
        self._bars: list[progress] = []
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show)

    def begin(self, title: str) -> None:
        """`title` is read as HTML, so it must not be the user's."""
        self.done, self._title = 0, title
        self._timer.start(_MILLISECONDS)

    def end(self) -> None:
        self._timer.stop()
        while self._bars:
            self._bars.pop().close()
            _turn_spinners_at(100)

    def _show(self) -> None:
        if not self._bars:
            self._bars.append(progress(total=100, desc=self._title))
            _turn_spinners_at(_SPINNER_PERCENT)
            if not self._timer.isActive():  # The job ended among those events.
                self.end()
        elif step := round(100 * self.done) - self._bars[0].n:
            self._bars[0].update(step)


def _turn_spinners_at(percent: int) -> None:
    """Each frame of napari's spinner draws the whole window. Without a graphics card, as over a
    remote desktop, that takes a core from the job."""
    for widget in QApplication.allWidgets():
        if isinstance(widget, QLabel) and (movie := widget.movie()):
            movie.setSpeed(percent)
