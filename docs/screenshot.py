"""Take the picture of the README. It needs a display, which may be a virtual one."""

from pathlib import Path

import napari
from qtpy.QtTest import QTest

from napari_dtgv.viewer import demo

viewer = napari.Viewer()
viewer.window.resize(1300, 840)
demo.set_up(viewer)
while len(viewer.layers) < 3:
    QTest.qWait(50)
_, restore = viewer.window.add_plugin_dock_widget("napari-dtgv", "Restore")
restore.button.click()
while not restore.button.isEnabled():
    QTest.qWait(50)

restored = viewer.layers["phantom degraded restored"]  # Only its right half, to show both.
restored.data, restored.translate = restored.data[:, 256:], (0, 256)
viewer.reset_view()
QTest.qWait(500)
viewer.screenshot(str(Path(__file__).with_suffix(".png")), canvas_only=False, flash=False)
viewer.close()
