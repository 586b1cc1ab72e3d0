"""napari, opened on a degraded sample with its direction drawn, ready for Restore."""

from typing import Any

import napari
from qtpy.QtCore import Qt, QTimer

from napari_dtgv.viewer.layers import is_degraded


def set_up(viewer: Any) -> None:
    """Dock the widgets, and press Degrade and then Estimate as a user would."""
    viewer.open_sample("napari-dtgv", "phantom")
    dock = viewer.window.add_plugin_dock_widget
    direction_dock, direction = dock("napari-dtgv", "Direction")
    degrade_dock, degrade = dock("napari-dtgv", "Degrade")
    restore_dock, _ = dock("napari-dtgv", "Restore")
    window = restore_dock.parent()
    window.tabifyDockWidget(degrade_dock, restore_dock)  # All three do not fit a small screen.

    def estimate_once_degraded(event: Any) -> None:
        if is_degraded(event.value):
            viewer.layers.events.inserted.disconnect(estimate_once_degraded)
            QTimer.singleShot(0, direction.button.click)
            # Only now, since Qt ignores this until it has laid the docks out.
            restore_dock.raise_()
            window.resizeDocks([direction_dock], [1], Qt.Orientation.Vertical)
            viewer.reset_view()

    viewer.layers.events.inserted.connect(estimate_once_degraded)
    degrade.button.click()


def run() -> None:
    set_up(napari.Viewer(title="napari-dtgv"))
    napari.run()
