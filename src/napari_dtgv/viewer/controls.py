"""Small pieces that the widgets are built of. Each must be given its tooltip."""

import html
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Widget
from qtpy.QtCore import QEvent, QEventLoop, QLocale, QObject, Qt, QTimer
from qtpy.QtGui import QValidator
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollBar,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from napari_dtgv.core.notices import Refusal


class PlainLabel(QLabel):
    """A label that reads nothing as markup, since the user's layer names reach it."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # Or else one long word, such as a path, would widen the dock.


class SteadyLabel(PlainLabel):
    """A label with room for so many lines, so that nothing below it moves as short texts change.

    It grows for a longer text, which would otherwise be cut off.
    """

    def __init__(self, lines: int) -> None:
        super().__init__()
        self._lines = lines
        self.ensurePolished()
        self._fit()

    def setText(self, text: str) -> None:
        super().setText(text)
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        font, room = self.fontMetrics(), self.contentsRect()
        needed = font.boundingRect(room, Qt.TextFlag.TextWordWrap, self.text()).height()
        self.setFixedHeight(max(self._lines * font.lineSpacing(), needed) + 2)


def as_tooltip(text: str) -> str:
    """Escape a text for a tooltip, which Qt reads as HTML."""
    return f"<p>{html.escape(text)}</p>"


def breathe() -> None:
    """Let the window draw itself between layers, since napari is slow to add or remove each."""
    QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)


def delay(owner: QObject, action: Callable[[], None]) -> QTimer:
    """Make a timer whose `start` calls the action later, unless the owner is deleted by then."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class _Menu(ComboBox):
    value: Any

    def reset_choices(self, *_: Any) -> None:
        """Renew the choices, keep the chosen one, and signal if it has gone. magicgui goes by
        names, and so would drop a layer that is renamed.

        Nor does it tell when the last choice has gone.
        """
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def menu(label: str, choices: Any, tooltip: str) -> ComboBox:
    """Make a drop-down list that a long layer name cannot widen."""
    box = _Menu(label=label, choices=choices, tooltip=tooltip)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    box.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return box


def number(
    label: str, value: float, steps: tuple[float, ...], tooltip: str, lowest: str = ""
) -> FloatSpinBox:
    """Make a box for a number.

    `steps` are its least value, its largest, and its step. The text `lowest` is shown for the
    least.
    """
    low, high, step = steps
    box = FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)
    box.native.setSpecialValueText(lowest)
    return box


class DecimalMark(QValidator):
    """A validator that lets a spin box take a comma or a point.

    Qt drops the one that its locale does not expect.
    """

    def __init__(self, box: QDoubleSpinBox) -> None:
        super().__init__(box)
        box.setLocale(QLocale.c())
        box.findChild(QLineEdit).setValidator(self)

    def validate(self, text: str, position: int) -> Any:
        return self.parent().validate(text.replace(",", "."), position)


def with_a_point(typed: str) -> str:
    """Rewrite a typed number with a decimal point, whichever mark it had.

    An ambiguous one is refused.
    """
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", typed := typed.strip()):
        large, small = (typed.replace(",", mark) for mark in ("", "."))
        raise Refusal("bad_selection", f"{typed} may mean {large} or {small}: type one of those.")
    return typed.replace(",", ".")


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
    """A filter that keeps scrolling from changing a value that passes under the mouse."""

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
    """Ask for a file to write. The dialog itself asks whether to replace a file of that name."""
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, kinds)
    return Path(chosen) if chosen else None


def file_to_read(parent: QWidget, title: str, kinds: str) -> Path | None:
    chosen, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    return Path(chosen) if chosen else None


def image_to_write(parent: QWidget, title: str, name: str, suffix: str) -> Path | None:
    """Ask for an image file to write. A name that is typed without a format gets `suffix`."""
    name, kinds = re.sub(r'[\\/:*?"<>|]', "_", name), "OME-TIFF or OME-Zarr (*.tif *.tiff *.zarr)"
    path = file_to_write(parent, title, name + suffix, kinds)
    if path is None or path.suffix.lower() in (".tif", ".tiff", ".zarr"):
        return path
    if (path := path.with_name(path.name.removesuffix(".ome") + suffix)).exists():
        raise Refusal("bad_selection", f"{path.name} exists: type its whole name to replace it.")
    return path
