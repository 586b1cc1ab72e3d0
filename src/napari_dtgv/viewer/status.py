"""The sentence that a widget says."""

from qtpy.QtWidgets import QScrollArea, QWidget

from napari_dtgv.viewer.controls import PlainLabel


class Status(PlainLabel):
    """The label of a widget's status. It is as tall as its text, up to half of its panel."""

    def __init__(self) -> None:
        super().__init__()
        self.note = ""
        """A sentence that stays under every text, until the next button is pressed."""
        self.holder = scrolling(self)
        self.holder.setFixedHeight(0)

    def setText(self, text: str) -> None:
        if (text := "\n".join(filter(None, [text, self.note]))) != self.text():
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
