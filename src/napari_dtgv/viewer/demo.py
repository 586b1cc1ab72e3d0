"""napari, opened on a degraded sample with its direction drawn, ready for Restore."""

from typing import Any

import napari
from qtpy.QtCore import QTimer

from napari_dtgv.viewer.layers import is_degraded

_ROOM_FOR_TWO = 950  # In a lower window, all three widgets are tabs.


def set_up(viewer: Any) -> None:
    """Dock the widgets, and press Degrade and then Estimate as a user would."""
    viewer.open_sample("napari-dtgv", "phantom")
    dock = viewer.window.add_plugin_dock_widget
    direction_dock, direction = dock("napari-dtgv", "Direction")
    degrade_dock, degrade = dock("napari-dtgv", "Degrade")
    restore_dock, _ = dock("napari-dtgv", "Restore")
    window = restore_dock.parent()
    if window.height() < _ROOM_FOR_TWO:
        window.tabifyDockWidget(direction_dock, degrade_dock)
    window.tabifyDockWidget(degrade_dock, restore_dock)
    for each in (direction_dock, degrade_dock, restore_dock):
        each.setWindowTitle(each.name.partition(" (")[0])  # So that the tabs fit.

    def estimate_once_degraded(event: Any) -> None:
        if is_degraded(event.value):
            viewer.layers.events.inserted.disconnect(estimate_once_degraded)
            QTimer.singleShot(0, direction.button.click)
            # Only now, since Qt ignores this until it has laid the docks out.
            restore_dock.raise_()
            QTimer.singleShot(200, viewer.reset_view)

    viewer.layers.events.inserted.connect(estimate_once_degraded)
    degrade.button.click()


def run() -> None:
    set_up(napari.Viewer(title="napari-dtgv"))
    napari.run()
