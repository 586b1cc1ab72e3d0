"""Small pieces that the widgets are built of. Each must be given its tooltip."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Widget
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollBar,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def plain_label(text: str = "") -> QLabel:
    """Layer names reach these labels, so nothing in them is read as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # Or else one long word, such as a path, would widen the dock.
    label.setText(text)
    return label


def delay(owner: QObject, action: Callable[[], None]) -> QTimer:
    """Its `start` calls the action later, unless the owner has been deleted by then."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class _Menu(ComboBox):
    value: Any

    def reset_choices(self, *_: Any) -> None:
        """magicgui goes by names, and so would drop a layer that is renamed. Nor does it tell
        when the last choice has gone."""
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def menu(label: str, choices: Any, tooltip: str) -> ComboBox:
    """A drop-down list that a long layer name cannot widen."""
    box = _Menu(label=label, choices=choices, tooltip=tooltip)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    box.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return box


def number(
    label: str, value: float, steps: tuple[float, ...], tooltip: str, lowest: str = ""
) -> FloatSpinBox:
    """`steps` are its least value, its largest, and its step. `lowest` is shown for the least."""
    low, high, step = steps
    box = FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)
    box.native.setSpecialValueText(lowest)
    return box


def button(text: str, tooltip: str, action: Callable[[], None] | None = None) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    if action:
        made.clicked.connect(lambda: action())
    return made


def tick_box(text: str, tooltip: str) -> QCheckBox:
    made = QCheckBox(text)
    made.setToolTip(tooltip)
    return made


def form(*controls: Widget) -> Container:
    container = Container(widgets=controls)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    # magicgui lines the labels up by a font that is not napari's.
    container.native.setStyleSheet("QLabel { min-width: 6.2em; max-width: 6.2em; }")
    return container


def row(*widgets: QWidget) -> QWidget:
    return _holding(QHBoxLayout, widgets)


def column(*widgets: QWidget) -> QWidget:
    return _holding(QVBoxLayout, widgets)


def _holding(kind: Any, widgets: tuple[QWidget, ...]) -> QWidget:
    holder = QWidget()
    layout = kind(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


class Fold(QWidget):
    """A heading that shows or hides what is under it."""

    def __init__(self, title: str, tooltip: str, *contents: QWidget) -> None:
        super().__init__()
        self._title, self.heading, self.body = title, QToolButton(), column(*contents)
        self.heading.setText(title)
        self.heading.setToolTip(tooltip)
        self.heading.setCheckable(True)
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.heading.setStyleSheet("border: none; background: transparent; font-weight: bold;")
        self.body.layout().setContentsMargins(8, 0, 0, 6)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.heading)
        layout.addWidget(self.body)
        self.heading.toggled.connect(self._unfold)
        self._unfold(False)

    def hold(self, *contents: QWidget) -> None:
        for widget in contents:
            self.body.layout().addWidget(widget)

    def summarise(self, summary: str) -> None:
        """Say in the heading what was changed, so that nothing acts unseen."""
        self.heading.setText(f"{self._title}: {summary}" if summary else self._title)

    def _unfold(self, shown: bool) -> None:
        self.heading.setArrowType(Qt.ArrowType.DownArrow if shown else Qt.ArrowType.RightArrow)
        self.body.setVisible(shown)


class WheelGuard(QObject):
    """Scrolling a widget must not change the value that happens to pass under the mouse."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        for kind in (QComboBox, QAbstractSpinBox, QAbstractSlider):
            for control in parent.findChildren(kind):
                if not isinstance(control, QScrollBar):
                    control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                    control.installEventFilter(self)

    def eventFilter(self, control: Any, event: QEvent) -> bool:
        passing = event.type() == QEvent.Type.Wheel and not control.hasFocus()
        if passing:
            event.ignore()
        return passing


def file_to_write(parent: QWidget, title: str, name: str, kinds: str) -> Path | None:
    """The dialog has asked whether to replace a file of that name."""
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, kinds)
    return Path(chosen) if chosen else None


def file_to_read(parent: QWidget, title: str, kinds: str) -> Path | None:
    chosen, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    return Path(chosen) if chosen else None
