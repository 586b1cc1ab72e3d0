import gc
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import napari
import numpy as np
import pytest
from napari._qt.threads.status_checker import StatusChecker
from napari.settings import get_settings
from napari.utils._test_utils import read_only_mouse_event
from napari.utils.interactions import (
    mouse_move_callbacks,
    mouse_press_callbacks,
    mouse_release_callbacks,
)
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog
from vispy.gloo.context import GLContext

from napari_dtgv.viewer.job import _JOBS


@pytest.fixture(autouse=True)
def _quick_collections():
    """napari collects garbage at each removal of a layer. This spares it the older objects."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_clipboard(qapp, monkeypatch):
    """Parallel tests share a display, and would take its clipboard from one another."""
    held = [""]
    own = SimpleNamespace(setText=held.append, text=lambda: held[-1], clear=lambda: held.append(""))
    monkeypatch.setattr(QApplication, "clipboard", staticmethod(lambda: own))


@pytest.fixture
def qtbot(qtbot, monkeypatch):
    """A wait ends as soon as it can, so a long limit costs nothing and suits a busy machine."""
    monkeypatch.setattr(qtbot, "waitUntil", partial(qtbot.waitUntil, timeout=600_000))
    return qtbot


@pytest.fixture(scope="session")
def _window(qapp):
    """One napari for all tests, since it takes longer to open than most of them take to run."""
    get_settings().application.confirm_close_window = False
    # On removing a layer, napari has vispy delete its shaders outside of a repaint. Under Mesa a
    # later repaint then crashes, without any plugin too. Left queued, they go at that repaint.
    with patch.object(StatusChecker, "start"), patch.object(GLContext, "finish"):
        viewer = napari.Viewer(show_welcome_screen=False)
        QTest.qWaitForWindowExposed(viewer.window._qt_window, 600_000)
        yield viewer, viewer.window._qt_window.size(), viewer.theme
        viewer.close()


@pytest.fixture
def viewer(_window, qtbot):
    """An empty viewer, without any widget of ours."""
    viewer, size, theme = _window
    yield viewer
    for job in list(_JOBS):
        job.stop()
    qtbot.waitUntil(lambda: all(job.ended for job in _JOBS))
    for each in list(viewer.window._wrapped_dock_widgets.values()):
        each.destroyOnClose()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    QApplication.processEvents()
    viewer.layers.clear()
    viewer.dims.ndisplay, viewer.theme = 2, theme
    viewer.dims.reset()
    viewer.window._qt_window.resize(size)
    notification_manager.records.clear()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()  # A layer that lingers would keep its file locked.


@pytest.fixture
def dock(viewer):
    """Open a widget. Its status shows its details, so that tests can read them."""

    def dock(name):
        widget = viewer.window.add_plugin_dock_widget("napari-dtgv", name)[1]
        widget.status.details.setChecked(True)
        return widget

    return dock


@pytest.fixture
def press(qtbot):
    """Click a widget's main button, or another, and wait for its job to end."""

    def press(widget, button=None):
        qtbot.mouseClick(button or widget.button, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(widget.button.isEnabled)

    return press


@pytest.fixture
def choose(monkeypatch):
    """Answer the next file dialogs with this path."""

    def choose(path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        return path

    return choose


@pytest.fixture
def run_script(viewer, press, monkeypatch):
    """Press Copy as Python, run what was copied, and give its names, with the `script` itself."""
    monkeypatch.setattr(napari, "current_viewer", lambda: viewer)

    def run_script(restore):
        QApplication.clipboard().clear()
        press(restore, restore.sharing.copy)
        names = {"script": QApplication.clipboard().text()}
        exec(names["script"], names)
        return names

    return run_script


@pytest.fixture
def drag(viewer):
    """Drag the mouse over a layer, from one point of its own to another."""

    def drag(layer, start, end):
        def at(kind, share):
            position = layer.data_to_world(np.add(start, share * np.subtract(end, start)))
            return read_only_mouse_event(type=kind, position=position, is_dragging=share > 0)

        mouse_move_callbacks(layer, at("mouse_move", 0))
        mouse_press_callbacks(layer, at("mouse_press", 0))
        for share in (0, 0.5, 1):
            mouse_move_callbacks(layer, at("mouse_move", share))
        mouse_release_callbacks(layer, at("mouse_release", 1))

    return drag
