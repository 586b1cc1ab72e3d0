"""What the three widgets share: an image to work on, one button, and a job behind it."""

import html
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, Widget
from napari.layers import Image, Layer
from napari.utils import notifications
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from napari_dtgv.viewer.job import Job, Work
from napari_dtgv.viewer.layers import is_restored

_POLL_MILLISECONDS = 15


def plain_label() -> QLabel:
    """Layer names reach these labels, so nothing in them is read as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


def menu(label: str, choices: Any, tooltip: str) -> ComboBox:
    """A drop-down list that a long layer name cannot widen."""
    box = ComboBox(label=label, choices=choices, tooltip=tooltip)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def form(*controls: Widget) -> Container:
    container = Container(widgets=controls)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    # magicgui lines the labels up by a font that is not napari's.
    container.native.setStyleSheet("QLabel { min-width: 6.2em; max-width: 6.2em; }")
    return container


def image_choices(viewer: Any) -> list[tuple[str, Image]]:
    return [(layer.name, layer) for layer in reversed(viewer.layers) if isinstance(layer, Image)]


class Panel(QWidget):
    """A subclass lays out its controls with `lay_out`, and answers the button in `begin`."""

    def __init__(self, viewer: Any, verb: str) -> None:
        super().__init__()
        self.viewer = viewer
        self.setMinimumWidth(285)  # Room for a layer's name.
        self.image = menu("Image", lambda _: image_choices(viewer), "The layer to work on.")
        self.button = QPushButton(verb)
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.button, 2)
        self.status = plain_label()
        self.job: Job | None = None
        self.needed: list[Layer] = []
        """The job is dropped when one of these layers is removed."""
        self._on_result: Callable[[Any], None] = lambda _: None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self.button.clicked.connect(self._pressed)

    def lay_out(self, *controls: Widget) -> None:
        self.form = form(self.image, *controls)
        layout = QVBoxLayout(self)
        layout.setSpacing(4)
        layout.addWidget(self.form.native)
        layout.addLayout(self.buttons)
        layout.addWidget(self.status)

        layers = self.viewer.layers
        layers.events.inserted.connect(self._inserted)
        layers.events.removed.connect(self._removed)
        layers.events.renamed.connect(self.layers_changed)
        offered = [layer for _, layer in image_choices(self.viewer) if self.follows(layer)]
        if offered:
            active = layers.selection.active
            self.image.value = active if active in offered else offered[0]

    def follows(self, layer: Image) -> bool:
        """Whether the widget turns to this layer when it appears."""
        return not is_restored(layer)

    def begin(self) -> None:
        """Call `start`, or raise a ValueError that says what is missing."""
        raise NotImplementedError

    def start(self, work: Work, on_result: Callable[[Any], None], status: str) -> None:
        self.drop_job()
        self.job, self._on_result, self.needed = Job(work), on_result, [self.image.value]
        self.status.setText(status)
        self.set_busy(True)
        self._timer.start(_POLL_MILLISECONDS)

    def drop_job(self) -> None:
        """Give the controls back at once. Nothing that the job still makes is shown."""
        if self.job:
            self.job.stop()
        self.job, self._on_result, self.needed = None, lambda _: None, []
        self._timer.stop()
        self.set_busy(False)

    def set_busy(self, busy: bool) -> None:
        self.button.setEnabled(not busy)

    def show_progress(self, newest: Any) -> None:
        """Called while a job runs, with what it last yielded, or None if there is nothing new."""

    def layers_changed(self, _event: Any = None) -> None:
        self.form.reset_choices()

    def event(self, event: QEvent) -> bool:
        if self._closes(event) and self.job:
            self.abandon()
        return super().event(event)

    def _closes(self, event: QEvent) -> bool:
        """A docked widget gets no Close event. It loses its parent, or hides with the window."""
        if event.type() == QEvent.Type.ParentChange:
            return self.parent() is None
        if event.type() != QEvent.Type.Hide or event.spontaneous():
            return False
        window = self
        while window.parent() is not None:
            window = window.parent()
        return window.isHidden()

    def abandon(self) -> None:
        self.drop_job()
        self.status.setText("Stopped.")

    def _inserted(self, event: Any) -> None:
        self.layers_changed()
        if isinstance(event.value, Image) and self.follows(event.value):
            self.image.value = event.value

    def _removed(self, event: Any) -> None:
        if event.value in self.needed:
            self.abandon()
        self.layers_changed()

    def _pressed(self) -> None:
        try:
            self.begin()
        except ValueError as error:
            self._fail(error)

    def _poll(self) -> None:
        job, on_result = self.job, self._on_result
        if job is None:
            return
        ended = job.ended  # Asked first, so that nothing yielded before the end is missed.
        while job.warnings:
            notifications.show_warning(_as_text(job.warnings.pop(0)))
        try:
            self.show_progress(job.take())
            if ended and job is self.job:
                self.drop_job()
                if job.error:
                    raise job.error
                on_result(job.result)
        except Exception as error:
            self.drop_job()
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if isinstance(error, ValueError):
            self.status.setText(str(error))
            notifications.show_error(_as_text(str(error)))
        else:  # Not the user's doing, so the notification offers the traceback.
            self.status.setText(f"Failed with {type(error).__name__}: {error}")
            notifications.notification_manager.receive_error(
                type(error), error, error.__traceback__
            )


def _as_text(message: str) -> str:
    """napari's notifications render whatever looks like HTML."""
    return html.escape(message, quote=False) if "<" in message else message
