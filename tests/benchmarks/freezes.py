"""The longest that the window stands still in each action: `python3 dev.py benchmark freezes`."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import napari
import numpy as np
import tifffile
from benchmarks.units import Verdicts
from benchmarks.viewer import settle
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog

import napari_dtgv as nd
from napari_dtgv.viewer.watcher import Watcher


def longest_freeze(action, is_done):
    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]
    timer.timeout.connect(
        lambda: (beats.append(time.perf_counter()), beats[20:] and is_done() and loop.quit())
    )
    timer.start(10)
    action()
    loop.exec()
    return np.diff(beats).max()


def day(viewer, image, folder, **place):
    """The longest freeze of each action."""
    viewer.layers.clear()
    viewer.add_image(image, **place)
    dock = viewer.window.add_plugin_dock_widget
    degrade, direction, restore = widgets = [
        dock("napari-dtgv", name)[1] for name in ("Degrade", "Direction", "Restore")
    ]
    restore.options.model.value, restore.options.numbers["fidelity"].value = "dtgv", "5"
    pair, labels = restore.before_after, 1 + np.indices(image.shape[-2:])[0] // 256
    direction.region.value = viewer.add_labels(labels, visible=False)

    def with_file(button, name):
        QFileDialog.getSaveFileName = lambda *_: (str(Path(folder, name)), "")
        button.click()

    def in_a_folder():
        Path(folder, "in").mkdir(exist_ok=True)
        for n in range(3):
            tifffile.imwrite(Path(folder, "in", f"{n}.tif"), image[(0,) * (image.ndim - 2)][:256])
        restore.inputs.extent.choose(in_3d=False)
        restore.batch.source.value = Path(folder, "in")
        restore.batch.start.click()

    actions = {
        "Degrade": degrade.button.click,
        "Estimate": direction.button.click,
        "Measure": direction.alignment.measure.click,
        "Preview": restore.preview.heading.click,
        "Restore": restore.button.click,
        "Save result": partial(with_file, restore.save, "a.ome.tif"),
        "Curtain": pair.curtain_button.click,
        "Moving the curtain": lambda: pair.curtain.move(100),
        "Profile": pair.profile_button.click,
        "Figure": partial(with_file, pair.figure, "a.png"),
        "xz": partial(setattr, pair.view, "value", "xz"),
        "Maximum": pair.projected.click,
        "Back to xy": pair.close_soon,
        "Residual": restore.comparison.residual.click,
        "Map": direction.map.click,
        "A folder": in_a_folder,
        # These two are napari's own, and show what a single layer costs on this machine.
        "napari adds a line": lambda: viewer.add_shapes([[(0, 0), (99, 99)]], shape_type="line"),
        "napari removes it": viewer.layers.pop,
    }
    if "channel_axis" in place:  # Degrade takes one layer, and the others a z stack.
        del actions["Degrade"], actions["xz"], actions["Maximum"], actions["Back to xy"]
    watchers = [watcher for each in widgets for watcher in each.findChildren(Watcher)]
    found = {}
    for name, action in actions.items():
        settle()
        found[name] = longest_freeze(action, lambda: not any(each.job for each in watchers))
    restore.preview.heading.click()
    restore.comparison.residual.click()
    settle()
    return found


if __name__ == "__main__":
    verdicts, window, voxel = Verdicts(), napari.Viewer(), (0.25, 0.09, 0.09)
    window.window.resize(1366, 768)
    cases = {
        "Three channels of 1024²": (
            nd.degrade(
                np.stack([nd.phantom((1024, 1024), 30 * n) for n in range(3)]), peak=50
            ).image,
            {"channel_axis": 0},
        ),
        "32 × 256², in 3D": (
            nd.phantom((32, 256, 256)),
            {"scale": voxel, "axis_labels": tuple("zyx")},
        ),
    }
    for case, (pixels, where) in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            days = [day(window, pixels, scratch, **where) for _ in range(3)]
        for action_name in days[0]:
            low, median, high = sorted(each[action_name] for each in days)
            text = f"{case}, {action_name}: {median:.2f} s ({low:.2f} to {high:.2f}"
            if action_name.startswith("napari"):
                print(f"{text})")
            else:
                verdicts(f"{text}; ≤ 0.5)", median <= 0.5)
    window.close()
    sys.exit(not verdicts.all_held)
