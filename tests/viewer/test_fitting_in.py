import os

import npe2
import numpy as np
import pytest
import qtpy
from napari.utils.theme import get_theme
from qtpy.QtCore import QCoreApplication, QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QPushButton,
    QSlider,
    QWidget,
)

from napari_dtgv.viewer.controls import Fold
from napari_dtgv.viewer.plot import Plot

NAMES = "Direction", "Degrade", "Restore"


def shown(widget, kind):
    return [each for each in widget.findChildren(kind) if each.isVisibleTo(widget)]


def test_the_binding_that_was_asked_for_is_in_use(qtbot):
    assert qtpy.API_NAME.lower() == os.environ.get("PYTEST_QT_API", qtpy.API_NAME.lower())
    assert issubclass(Plot, QWidget)  # pyqtgraph has taken the same one.


def test_restore_opens_with_three_controls_and_one_button(viewer, dock, sample):
    viewer.add_image(sample.image)
    restore = dock("Restore")
    assert [each.text() for each in shown(restore, QPushButton)] == ["Restore"]
    labels = [each.text() for each in shown(restore, QLabel) if each.text()]
    assert labels == ["Image", "PSF", "Strength"]


def test_every_control_has_a_tooltip(dock):
    for widget in map(dock, NAMES):
        for kind in (QPushButton, QComboBox, QAbstractSpinBox, QSlider, QLineEdit, Plot):
            assert [each for each in widget.findChildren(kind) if not tooltip(each, widget)] == []
        assert all(each.toolTip() for each in shown(widget, QAbstractButton))


def tooltip(control, widget):
    """Qt shows that of the nearest parent which has one."""
    return control is not widget and (control.toolTip() or tooltip(control.parent(), widget))


def test_all_three_unfolded_leave_the_window_within_a_small_screen(
    viewer, dock, press, qtbot, sample
):
    viewer.window.resize(1366, 700)
    viewer.add_image(sample.image[None], name="a very long name " * 20)
    widgets = direction, _, restore = list(map(dock, NAMES))
    restore.options.model.value = "tv"
    press(direction)
    press(restore)
    restore.psf.kind.value, restore.options.model.value = "Airy", "nladstv"
    for widget in widgets:
        for fold in widget.findChildren(Fold):
            fold.heading.setChecked(True)
    qtbot.wait(200)
    assert (restore.window().width(), restore.window().height()) == (1366, 700)
    for widget in widgets:
        assert widget.width() < 450
        assert widget.body.horizontalScrollBar().maximum() == 0
        assert all(b.width() >= b.sizeHint().width() for b in shown(widget, QPushButton))


def test_the_wheel_does_not_change_a_value_in_passing(dock):
    restore = dock("Restore")
    point, keys = QPointF(5, 5), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    for control in (restore.psf.kind, restore.inputs.strength.box):
        wheel = QWheelEvent(
            point, point, QPoint(), QPoint(0, -120), *keys, Qt.ScrollPhase(0), False
        )
        before = control.value
        QApplication.sendEvent(control.native, wheel)
        assert control.value == before


def test_plots_follow_the_theme(viewer, dock):
    plots = [*dock("Direction").findChildren(Plot), *dock("Restore").findChildren(Plot)]
    for name in ("light", "dark"):
        viewer.theme, theme = name, get_theme(name)
        looks = {
            (plot.backgroundBrush().color().name(), plot.getAxis("left").textPen().color().name())
            for plot in plots
        }
        assert looks == {(theme.background.as_hex(format="long"), theme.text.as_hex(format="long"))}


@pytest.mark.parametrize(
    ("menu", "names"), [("filter", "Restore"), ("measure", "Direction Fibres"), ("data", "Degrade")]
)
def test_the_widgets_are_in_the_layers_menus(menu, names):
    contributions = npe2.PluginManifest.from_distribution("napari-dtgv").contributions
    commands = [item.command for item in contributions.menus[f"napari/layers/{menu}"]]
    assert [w.display_name for w in contributions.widgets if w.command in commands] == names.split()


def test_closed_widgets_leave_no_preview_and_answer_no_event(viewer, dock, press, qtbot, sample):
    viewer.add_image(np.stack([sample.image] * 2))
    direction, _, restore = widgets = [dock(name) for name in ("Direction", "Degrade", "Restore")]
    press(direction)
    restore.options.numbers["fidelity"].value, restore.options.model.value = "3", "tgv"
    restore.preview.heading.click()
    qtbot.waitUntil(lambda: restore.preview.layer is not None)
    line = viewer.layers["Image direction"]
    for widget in widgets:
        widget.parent().destroyOnClose()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(lambda: len(viewer.layers) == 2)

    with qtbot.captureExceptions() as errors:
        line.data = [(np.array([[0, 0], [9, 9]]), "line")]
        viewer.add_image(sample.image).name = "renamed"
        viewer.dims.set_point(0, 1)
        viewer.theme = "light"
        qtbot.wait(100)
        viewer.layers.clear()
        qtbot.wait(100)
    assert errors == []
