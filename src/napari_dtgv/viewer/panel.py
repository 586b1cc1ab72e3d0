"""What the widgets share: an image to work on, one button, and a job behind it."""

import html
from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import Widget
from napari.layers import Image, Layer
from napari.utils import notifications
from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import (
    QDockWidget,
    QDoubleSpinBox,
    QMainWindow,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_dtgv.core.notices import Notice, notice_of
from napari_dtgv.viewer.controls import (
    DecimalMark,
    Fold,
    WheelGuard,
    button,
    column,
    delay,
    form,
    menu,
    row,
)
from napari_dtgv.viewer.job import Job, JobWork
from napari_dtgv.viewer.layers import image_choices, is_aid, is_restored, is_rolled
from napari_dtgv.viewer.status import Status, scrolling
from napari_dtgv.viewer.watcher import Watcher
from napari_dtgv.viewer.wording import for_the_window

COMPILING = "Compiling for this computer. This happens only once…"

_WIDTH = 380
_SETTLING_MILLISECONDS = 40
_LEAST_HEIGHT = 135  # So four widgets, one above the other, fit a small screen.


class Panel(QWidget):
    """The base of the widgets.

    A subclass lays out its controls with `lay_out`, and answers the button in `begin`.

    The controls scroll. The status and the buttons stay at the foot, where none is hidden, and
    where a status that grows moves none.
    """

    closed = Signal()

    def __init__(self, viewer: Any, verb: str, tooltip: str) -> None:
        super().__init__()
        self.viewer = viewer
        self.image = menu("Image", lambda _: image_choices(viewer), "The layer to work on.")
        self.watcher = Watcher(self)
        self.button = self.job_button(verb, tooltip, self.begin)
        self.buttons = row(self.button)
        self.status = Status()
        self.needed: list[Layer] = []
        """The job is dropped when one of these layers is removed."""
        self._to_reveal: tuple[QWidget, ...] = ()
        self._settling, self._docking = delay(self, self._reveal), delay(self, self._join_tabs)
        self.watcher.busy.connect(self.set_busy)
        self.watcher.warned.connect(self.show_warning)
        self.watcher.failed.connect(self._fail)

    def lay_out(self, controls: list[Widget], *below: QWidget) -> None:
        self.form = form(self.image, *controls)
        contents = column(self.form.native, *below)
        contents.layout().addStretch()
        self.body = scrolling(contents)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        layout.addWidget(self.body, 1)
        layout.addWidget(self.status.holder)
        layout.addWidget(self.status.remedy)
        layout.addWidget(self.buttons)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        WheelGuard(self)
        for box in self.findChildren(QDoubleSpinBox):
            DecimalMark(box)
        for fold in self.findChildren(Fold):
            fold.heading.clicked.connect(partial(self._unfolded, fold))

        layers = self.viewer.layers
        layers.events.inserted.connect(self._inserted)
        layers.events.removing.connect(self._removing)
        layers.events.removed.connect(self._removed)
        layers.events.renamed.connect(self.layers_changed)
        self._take_likeliest_image()
        self.image.changed.connect(self.forget_messages)

    def forget_messages(self) -> None:
        """Clear the status, which was about another image or other settings."""
        if self.job is None:
            self.status.note = ""
            self.status.clear()

    def _take_likeliest_image(self) -> None:
        offered = [layer for _, layer in image_choices(self.viewer) if self.follows(layer)]
        if offered:
            active = self.viewer.layers.selection.active
            self.image.value = active if active in offered else offered[0]

    def sizeHint(self) -> QSize:
        body = self.body.widget().layout().sizeHint().height()
        return QSize(_WIDTH, max(body + self.height() - self.body.height(), _LEAST_HEIGHT))

    def minimumSizeHint(self) -> QSize:
        return QSize(_WIDTH, _LEAST_HEIGHT)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.status.fit()

    def reveal(self, *parts: QWidget) -> None:
        """Take room from the other docks and scroll to each part, once the layout has settled."""
        self._to_reveal = parts
        self._settling.start(_SETTLING_MILLISECONDS)

    def _reveal(self) -> None:
        self.updateGeometry()
        if isinstance(dock := self.parent(), QDockWidget) and not dock.isFloating():
            wanted = self.sizeHint().height() + dock.height() - self.height()
            if wanted > dock.height():
                dock.parent().resizeDocks([dock], [wanted], Qt.Orientation.Vertical)
                dock.parent().layout().activate()
        for part in self._to_reveal:
            self.body.ensureWidgetVisible(part, 0, 4)

    def _unfolded(self, fold: Fold, _checked: bool = False) -> None:
        self.reveal(fold, fold.heading)

    def say(self, words: str) -> None:
        self.status.setText(words)

    def follows(self, layer: Image) -> bool:
        """Tell whether the widget turns to this layer when it appears."""
        return not (is_restored(layer) or is_aid(layer))

    def begin(self) -> None:
        """Call `start`, or raise a ValueError that says what is missing."""
        raise NotImplementedError

    def job_button(self, text: str, tooltip: str, action: Callable[[], None]) -> QPushButton:
        """Make a button that is disabled while a job runs.

        Its action may raise a ValueError, which is shown.
        """
        made = button(text, tooltip, partial(self.attempt, action))
        self.watcher.busy.connect(made.setDisabled)
        return made

    def attempt(self, action: Callable[[], None]) -> None:
        try:
            self.status.note = ""
            action()
        except ValueError as error:
            self._fail(error)

    @property
    def job(self) -> Job | None:
        return self.watcher.job

    def start(self, work: JobWork, on_result: Callable[[Any], None], status: str) -> None:
        self.watcher.start(work, on_result, self.show_progress)
        self.needed = [self.image.value]
        self.status.setText(status)
        self.watcher.activity.begin(status.rstrip("…"))

    def set_busy(self, busy: bool) -> None:
        self.needed = []

    def show_progress(self, newest: Any) -> None:
        """Show what a running job last yielded. `newest` is None if there is nothing new."""

    def layers_changed(self, _event: Any = None) -> None:
        self.form.reset_choices()

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parent() is not None:
            self._docking.start(0)  # napari has yet to put the dock into its window.
        if self._closes(event):
            self.abandon()
            self.closed.emit()
        return super().event(event)

    def _join_tabs(self) -> None:
        """Become a tab beside our other widgets, which napari would stack as slivers."""
        dock, window = self.parent(), self._main_window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])  # So that the tabs fit.
        docks = (each.parent() for each in window.findChildren(Panel) if each is not self)
        others = [x for x in docks if isinstance(x, QDockWidget) and not x.isFloating()]
        others = [x for x in others if window.dockWidgetArea(x) == window.dockWidgetArea(dock)]
        if others and not dock.isFloating():
            for each in (*others[1:], dock):  # Older Qt cannot yet tell which are tabs already.
                window.tabifyDockWidget(others[0], each)
            dock.show()
            dock.raise_()

    def _closes(self, event: QEvent) -> bool:
        """Tell whether an event closes the widget.

        A docked one gets no Close event: it loses its parent, or hides with the window.
        """
        if event.type() == QEvent.Type.ParentChange:
            return self.parent() is None
        if event.type() != QEvent.Type.Hide or event.spontaneous():
            return False
        return self._main_window().isHidden()

    def _main_window(self) -> QWidget:
        """Return napari's main window, even if the dock floats."""
        window = self
        while window.parent() is not None:
            window = window.parent()
        return window

    def abandon(self) -> None:
        if self.job:
            self.watcher.drop()
            self.status.setText("Stopped.")

    def face_the_plane(self) -> None:
        """Turn the view back to the last two axes.

        The widgets work on those, and a line would be wrong on any other plane.
        """
        if is_rolled(self.viewer):
            self.viewer.dims.order = tuple(range(self.viewer.dims.ndim))
            self.status.note = "The view was turned back to y and x, the plane that this takes."
            self.status.clear()

    def _inserted(self, event: Any) -> None:
        self.layers_changed()
        if isinstance(event.value, Image) and self.follows(event.value):
            self.image.value = event.value

    def _removing(self, _event: Any) -> None:
        """Make the canvas's OpenGL context current before a layer is removed. napari frees a
        layer's shaders in whichever context is current.

        If that is not the canvas's, Mesa crashes at the next Shapes layer.
        """
        for canvas in self._main_window().findChildren(QOpenGLWidget):
            canvas.makeCurrent()

    def _removed(self, event: Any) -> None:
        if event.value in self.needed:
            self.abandon()
        if event.value == self.image.value:
            self._take_likeliest_image()
        self.layers_changed()

    def show_warning(self, notice: Notice) -> None:
        notifications.show_warning(_as_text(for_the_window(notice)))

    def _fail(self, error: Exception) -> None:
        self.say(in_words(error))
        if isinstance(error, ValueError):
            notifications.show_error(_as_text(in_words(error)))
        else:  # Not the user's doing, so the notification offers the traceback.
            notifications.notification_manager.receive_error(
                type(error), error, error.__traceback__
            )


def in_words(error: Exception) -> str:
    if isinstance(error, ValueError):
        return for_the_window(notice_of(error))
    return f"Failed with {type(error).__name__}: {error}"


def _as_text(message: str) -> str:
    """Escape a message for napari's notifications, which render whatever looks like HTML."""
    return html.escape(message, quote=False) if "<" in message else message
