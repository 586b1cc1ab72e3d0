import npe2
import pytest
from qtpy.QtCore import Qt


@pytest.fixture
def viewer(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    if "napari-dtgv" not in npe2.PluginManager.instance():
        npe2.PluginManager.instance().register("napari-dtgv")
    return viewer


@pytest.fixture
def dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-dtgv", name)[1]


@pytest.fixture
def press(qtbot):
    """Click a widget's main button, and wait for its job to end."""

    def press(widget):
        qtbot.mouseClick(widget.button, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(widget.button.isEnabled, timeout=120_000)

    return press
