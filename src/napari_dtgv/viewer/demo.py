"""napari, opened on a degraded sample with its direction drawn, ready for Restore."""

from typing import Any

import napari
from qtpy.QtCore import QTimer

from napari_dtgv.viewer.layers import is_degraded


def set_up(viewer: Any) -> None:
    """Dock the widgets, and press Degrade and then Estimate as a user would."""
    viewer.open_sample("napari-dtgv", "phantom")
    dock = viewer.window.add_plugin_dock_widget
    _, degrade = dock("napari-dtgv", "Degrade")
    direction_dock, direction = dock("napari-dtgv", "Direction", tabify=True)
    dock("napari-dtgv", "Restore")
    direction_dock.raise_()

    def estimate_once_degraded(event: Any) -> None:
        if is_degraded(event.value):
            viewer.layers.events.inserted.disconnect(estimate_once_degraded)
            QTimer.singleShot(0, direction.button.click)

    viewer.layers.events.inserted.connect(estimate_once_degraded)
    degrade.button.click()


def run() -> None:
    set_up(napari.Viewer(title="napari-dtgv"))
    napari.run()
