import gc

import napari
import npe2
import numpy as np
import pytest
from napari.utils._test_utils import read_only_mouse_event
from napari.utils.interactions import (
    mouse_move_callbacks,
    mouse_press_callbacks,
    mouse_release_callbacks,
)
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog


@pytest.fixture(autouse=True)
def _quick_collections():
    """napari collects garbage at each removal of a layer. This spares it the older objects."""
    gc.freeze()


@pytest.fixture
def viewer(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    if "napari-dtgv" not in npe2.PluginManager.instance():
        npe2.PluginManager.instance().register("napari-dtgv")
    return viewer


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
        qtbot.waitUntil(widget.button.isEnabled, timeout=120_000)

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
