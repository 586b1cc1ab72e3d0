"""What the three widgets share: an image to work on, one button, and a job behind it."""

import html
from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import Widget
from napari.layers import Image, Layer
from napari.utils import notifications
from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QDockWidget, QPushButton, QScrollArea, QSizePolicy, QWidget

from napari_dtgv.viewer.controls import (
    Fold,
    WheelGuard,
    button,
    column,
    delay,
    form,
    menu,
    plain_label,
    row,
)
from napari_dtgv.viewer.job import Job, Work
from napari_dtgv.viewer.layers import image_choices, is_aid, is_restored
from napari_dtgv.viewer.watcher import Watcher

COMPILING = "Compiling for this computer. This happens only once…"

_WIDTH = 380
_SETTLING_MILLISECONDS = 40
_LEAST_HEIGHT = 200  # At most. So all three widgets, one above the other, fit a small screen.


class Panel(QScrollArea):
    """A subclass lays out its controls with `lay_out`, and answers the button in `begin`."""

    closed = Signal()

    def __init__(self, viewer: Any, verb: str, tooltip: str) -> None:
        super().__init__()
        self.viewer = viewer
        self.image = menu("Image", lambda _: image_choices(viewer), "The layer to work on.")
        self.watcher = Watcher(self)
        self.button = self.job_button(verb, tooltip, self.begin)
        self.buttons = row(self.button)
        self.status = plain_label()
        self.needed: list[Layer] = []
        """The job is dropped when one of these layers is removed."""
        self._to_reveal: tuple[QWidget, ...] = ()
        self._settling = delay(self, self._reveal)
        self.watcher.busy.connect(self.set_busy)
        self.watcher.warned.connect(_show_warning)
        self.watcher.failed.connect(self._fail)

    def lay_out(self, controls: list[Widget], *below: QWidget) -> None:
        """The `controls` go above the button, and the rest under it."""
        self.form = form(self.image, *controls)
        self._top = column(self.form.native, self.buttons, self.status)
        contents = column(self._top, *below)
        contents.layout().setContentsMargins(6, 4, 6, 4)
        contents.layout().addStretch()
        self.setWidget(contents)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        WheelGuard(self)
        for fold in self.findChildren(Fold):
            fold.heading.clicked.connect(partial(self._unfolded, fold))

        layers = self.viewer.layers
        layers.events.inserted.connect(self._inserted)
        layers.events.removing.connect(self._removing)
        layers.events.removed.connect(self._removed)
        layers.events.renamed.connect(self.layers_changed)
        self._take_likeliest_image()

    def _take_likeliest_image(self) -> None:
        offered = [layer for _, layer in image_choices(self.viewer) if self.follows(layer)]
        if offered:
            active = self.viewer.layers.selection.active
            self.image.value = active if active in offered else offered[0]

    def sizeHint(self) -> QSize:
        layout = self.widget().layout()
        return QSize(_WIDTH, max(layout.heightForWidth(self.viewport().width()), _LEAST_HEIGHT))

    def minimumSizeHint(self) -> QSize:
        return QSize(_WIDTH, min(self._top.sizeHint().height() + 8, _LEAST_HEIGHT))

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
            self.ensureWidgetVisible(part, 0, 4)

    def _unfolded(self, fold: Fold, _checked: bool = False) -> None:
        self.reveal(fold, fold.heading)

    def say(self, words: str) -> None:
        """Answer a button, which may lie far below the status."""
        self.status.setText(words)
        self.reveal(self.status)

    def follows(self, layer: Image) -> bool:
        """Whether the widget turns to this layer when it appears."""
        return not (is_restored(layer) or is_aid(layer))

    def begin(self) -> None:
        """Call `start`, or raise a ValueError that says what is missing."""
        raise NotImplementedError

    def job_button(self, text: str, tooltip: str, action: Callable[[], None]) -> QPushButton:
        """It is disabled while a job runs, and its action may raise a ValueError."""
        made = button(text, tooltip, partial(self.attempt, action))
        self.watcher.busy.connect(made.setDisabled)
        return made

    def attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except ValueError as error:
            self._fail(error)

    @property
    def job(self) -> Job | None:
        return self.watcher.job

    def start(self, work: Work, on_result: Callable[[Any], None], status: str) -> None:
        self.watcher.start(work, on_result, self.show_progress)
        self.needed = [self.image.value]
        self.status.setText(status)

    def set_busy(self, busy: bool) -> None:
        self.needed = []

    def show_progress(self, newest: Any) -> None:
        """Called while a job runs, with what it last yielded, or None if there is nothing new."""

    def layers_changed(self, _event: Any = None) -> None:
        self.form.reset_choices()

    def event(self, event: QEvent) -> bool:
        if self._closes(event):
            self.abandon()
            self.closed.emit()
        return super().event(event)

    def _closes(self, event: QEvent) -> bool:
        """A docked widget gets no Close event. It loses its parent, or hides with the window."""
        if event.type() == QEvent.Type.ParentChange:
            return self.parent() is None
        if event.type() != QEvent.Type.Hide or event.spontaneous():
            return False
        return self._main_window().isHidden()

    def _main_window(self) -> QWidget:
        """Even if the dock floats."""
        window = self
        while window.parent() is not None:
            window = window.parent()
        return window

    def abandon(self) -> None:
        if self.job:
            self.watcher.drop()
            self.status.setText("Stopped.")

    def _inserted(self, event: Any) -> None:
        self.layers_changed()
        if isinstance(event.value, Image) and self.follows(event.value):
            self.image.value = event.value

    def _removing(self, _event: Any) -> None:
        """napari frees a layer's shaders in whichever OpenGL context is current. If that is not
        the canvas's, Mesa crashes at the next Shapes layer."""
        for canvas in self._main_window().findChildren(QOpenGLWidget):
            canvas.makeCurrent()

    def _removed(self, event: Any) -> None:
        if event.value in self.needed:
            self.abandon()
        if event.value == self.image.value:
            self._take_likeliest_image()
        self.layers_changed()

    def _fail(self, error: Exception) -> None:
        self.say(in_words(error))
        if isinstance(error, ValueError):
            notifications.show_error(_as_text(str(error)))
        else:  # Not the user's doing, so the notification offers the traceback.
            notifications.notification_manager.receive_error(
                type(error), error, error.__traceback__
            )


def in_words(error: Exception) -> str:
    is_input = isinstance(error, ValueError)
    return str(error) if is_input else f"Failed with {type(error).__name__}: {error}"


def _show_warning(message: str) -> None:
    notifications.show_warning(_as_text(message))


def _as_text(message: str) -> str:
    """napari's notifications render whatever looks like HTML."""
    return html.escape(message, quote=False) if "<" in message else message
