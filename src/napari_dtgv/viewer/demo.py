"""napari, opened on a sample with its direction drawn, ready for Restore."""

from typing import Any

import napari
from qtpy.QtCore import QTimer

_SETTLING_MILLISECONDS = 200  # Qt lays the docks out within this time.


def set_up(viewer: Any) -> None:
    """Dock the widgets, and press Estimate as a user would."""
    viewer.open_sample("napari-dtgv", "cell")
    dock = viewer.window.add_plugin_dock_widget
    _, direction, _ = (dock("napari-dtgv", name)[1] for name in ("Degrade", "Direction", "Restore"))
    direction.button.click()
    QTimer.singleShot(_SETTLING_MILLISECONDS, viewer.reset_view)


def run() -> None:
    set_up(napari.Viewer(title="napari-dtgv"))
    napari.run()
