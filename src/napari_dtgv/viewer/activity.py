"""A job's bar in napari's activity dock."""

from napari.utils import progress
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QApplication, QLabel

_MILLISECONDS = 700  # A shorter job gets no bar, and a longer one moves it no more often.


class Activity(QObject):
    """A job's bar in napari's activity dock.

    It moves on a timer of its own, since napari handles all of the window's events whenever a bar
    changes.
    """

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.done = 0.0
        """The share of the job that is done, from 0 to 1."""
        self._title = ""
        self._bars: list[progress] = []
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show)

    def begin(self, title: str) -> None:
        """Show a bar once the job has lasted a while.

        `title` is read as HTML, so it must not be the user's.
        """
        self.done, self._title = 0, title
        self._timer.start(_MILLISECONDS)

    def end(self) -> None:
        self._timer.stop()
        while self._bars:
            self._bars.pop().close()

    def _show(self) -> None:
        if not self._bars:
            turning_before = _visible_spinners()
            self._bars.append(progress(total=100, desc=self._title))
            # Each frame of the spinner that a bar starts draws the whole window. Without a graphics
            # card that takes 70% of a core from the job. napari shows it again for any other bar.
            for spinner in _visible_spinners() - turning_before:
                spinner.hide()
            if not self._timer.isActive():  # The job ended among those events.
                self.end()
        elif step := round(100 * self.done) - self._bars[0].n:
            self._bars[0].update(step)


def _visible_spinners() -> set[QLabel]:
    """Return the spinners that turn beside the activity button of any napari window."""
    labels = (each for each in QApplication.allWidgets() if isinstance(each, QLabel))
    spinners = (each for each in labels if each.movie() and each.isVisible())
    return {each for each in spinners if type(each.parent()).__name__ == "ActivityToggleItem"}
