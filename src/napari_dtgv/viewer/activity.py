"""A job's bar in napari's activity dock."""

from napari.utils import progress
from qtpy.QtCore import QObject, QTimer

_MILLISECONDS = 700  # A shorter job gets no bar, and a longer one moves it no more often.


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

    def _show(self) -> None:
        if not self._bars:
            self._bars.append(progress(total=100, desc=self._title))
            if not self._timer.isActive():  # The job ended among those events.
                self.end()
        elif step := round(100 * self.done) - self._bars[0].n:
            self._bars[0].update(step)
