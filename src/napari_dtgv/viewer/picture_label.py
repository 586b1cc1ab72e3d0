"""A picture from a file, as wide as its dock."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QDialog, QLabel, QSizePolicy, QVBoxLayout

_SCREEN_SHARE = 0.8  # A picture that is clicked opens at up to this share of the screen.
_FITTED = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation


class PictureLabel(QLabel):
    """A label that shows a picture, and opens it in a window of its own at a click."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._picture = QPixmap()
        self.setToolTip(f"{tooltip} Click to enlarge it.")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.hide()

    def show_file(self, path: Path | None) -> None:
        self._picture = QPixmap()
        if path:  # From its bytes, since Qt would remember an older file of that name.
            self._picture.loadFromData(path.read_bytes())
        self.setVisible(path is not None)
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def mousePressEvent(self, _event: Any) -> None:
        window, large = QDialog(self), QLabel()
        large.setPixmap(self._picture.scaled(self.screen().size() * _SCREEN_SHARE, *_FITTED))
        QVBoxLayout(window).addWidget(large)
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.show()

    def _fit(self) -> None:
        if not self._picture.isNull():
            self.setPixmap(self._picture.scaledToWidth(max(self.width(), 1), _FITTED[1]))
