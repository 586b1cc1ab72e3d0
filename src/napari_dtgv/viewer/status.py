"""The sentence that a widget says."""

from qtpy.QtWidgets import QScrollArea, QWidget

from napari_dtgv.viewer.controls import PlainLabel, button


class Said(str):
    """A text for the status, with details that it shows only on request."""

    details: str

    def __new__(cls, text: str, details: str) -> "Said":
        said = super().__new__(cls, text)
        said.details = details
        return said


class Status(PlainLabel):
    """The label of a widget's status. It is as tall as its text, up to half of its panel."""

    def __init__(self) -> None:
        super().__init__()
        self._said = self.note = ""
        """A sentence that stays under every text, until the next button is pressed."""
        self.holder = scrolling(self)
        self.holder.setFixedHeight(0)
        self.details = button("Details", "Show the model, its numbers, and any scores.")
        self.details.setCheckable(True)
        self.details.toggled.connect(lambda: self.setText(self._said))

    def setText(self, text: str) -> None:
        self._said, details = text, getattr(text, "details", "")
        if self.details.parentWidget():
            self.details.setVisible(bool(details))
        lines = text, details * self.details.isChecked(), self.note
        if (text := "\n".join(filter(None, lines))) != self.text():
            super().setText(text)
            self.fit()

    def clear(self) -> None:
        self.setText("")

    def fit(self) -> None:
        if panel := self.holder.parentWidget():
            wanted = self.heightForWidth(self.holder.width()) + 2 if self.text() else 0
            self.holder.setFixedHeight(min(wanted, panel.height() // 2))


def scrolling(contents: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(contents)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setMinimumHeight(1)
    return area
