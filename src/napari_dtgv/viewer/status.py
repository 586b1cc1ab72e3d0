"""The sentence that a widget says."""

from collections.abc import Callable, Mapping

from qtpy.QtWidgets import QScrollArea, QWidget

from napari_dtgv.viewer.controls import PlainLabel, button


class Said(str):
    """A text for the status, with details that it shows only on request."""

    details: str
    remedy: str
    """The remedy of the warning in the text, if there is one."""

    def __new__(cls, text: str, details: str, remedy: str = "") -> "Said":
        said = super().__new__(cls, text)
        said.details, said.remedy = details, remedy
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
        self.remedy = button("", "Apply the remedy for the warning above.", self._apply_remedy)
        self.remedy.hide()
        self._remedies: Mapping[str, tuple[str, Callable[[], None]]] = {}

    def offer(self, remedies: Mapping[str, tuple[str, Callable[[], None]]]) -> None:
        """Give these remedies a button. Each maps to the button's text and its action."""
        self._remedies = remedies

    def _apply_remedy(self) -> None:
        self._remedies[getattr(self._said, "remedy", "")][1]()

    def setText(self, text: str) -> None:
        self._said, details = text, getattr(text, "details", "")
        if self.details.parentWidget():
            self.details.setVisible(bool(details))
        offered = self._remedies.get(getattr(text, "remedy", ""))
        self.remedy.setText(offered[0] if offered else "")
        self.remedy.setVisible(offered is not None)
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
