"""Whole runs of napari, for the tests that need a process of their own. Each prints JSON."""

import gc
import json
import sys
import threading
import time
import weakref

import napari
from numba.core import event
from qtpy.QtCore import QEventLoop, QObject, QTimer
from qtpy.QtTest import QTest

from napari_dtgv.pipeline.shared_search import SharedSearch

viewer = napari.Viewer()
viewer.open_sample("napari-dtgv", "phantom")
degrade, direction, restore = (
    viewer.window.add_plugin_dock_widget("napari-dtgv", name)[1]
    for name in ("Degrade", "Direction", "Restore")
)


def wait_until(condition, each_beat=lambda: None):
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: (each_beat(), condition() and loop.quit()))
    timer.start(10)
    loop.exec()
    timer.stop()


class Compilations(event.Listener):
    """The thread on which each of our kernels was compiled, and how many are being compiled."""

    def __init__(self):
        self.threads, self.running = [], 0

    def on_start(self, happened):
        if self._is_ours(happened):
            self.threads.append(threading.current_thread())
            self.running += 1

    def on_end(self, happened):
        self.running -= self._is_ours(happened)

    def _is_ours(self, happened):
        return happened.data["dispatcher"].py_func.__module__.startswith("napari_dtgv")


def three_buttons():
    said, compilations, answered = set(), Compilations(), set()
    event.register("numba:compile", compilations)

    def beat():
        said.add(restore.status.text())
        if compilations.running:
            answered.add(len(compilations.threads))

    for widget in (degrade, direction, restore):
        widget.button.click()
        wait_until(widget.button.isEnabled, beat)
    assert "Removed noise" in restore.status.text()
    return {
        "compiled_in_the_window": threading.main_thread() in compilations.threads,
        "compilations_during_which_it_answered": len(answered),
        "said_compiling": any(text.startswith("Compiling") for text in said),
    }


def closed_during_a_run(close):
    restore.options.numbers["tolerance"].value = "0"
    restore.options.numbers["max_iterations"].value = "1000000"
    restore.button.click()
    job = restore.job
    wait_until(lambda: len(viewer.layers) == 2)
    return ended_after(job, close)


def ended_after(job, close):
    close()
    deadline = time.monotonic() + 300
    wait_until(lambda: job.ended or time.monotonic() > deadline)
    return {"ended": job.ended}


def close_viewer():
    return closed_during_a_run(viewer.close)


def close_window_while_paused():
    return closed_during_a_run(lambda: (restore.pause.click(), restore.window().close()))


def line_deleted_and_drawn_again():
    for _ in range(2):
        direction.button.click()
        wait_until(direction.button.isEnabled)
        QTest.qWait(300)  # Each state must be drawn.
        del viewer.layers[-1]
        QTest.qWait(300)
    return {"layers": len(viewer.layers)}


def fifty_runs():
    (source,) = viewer.layers
    source.data = source.data[:96, :96]
    restore.options.model.value, restore.options.numbers["max_iterations"].value = "tv", "1"
    images, seen = [], {}
    gc.freeze()  # napari collects garbage at each removal of a layer. This spares it the old ones.
    for run in range(1, 51):
        restore.options.numbers["fidelity"].value = str(run)
        restore.button.click()
        wait_until(restore.button.isEnabled)
        images.append(weakref.ref(viewer.layers[1].data))
        del viewer.layers[1]
        if run in (20, 50):
            emitters = *viewer.layers.events.emitters.values(), *source.events.emitters.values()
            seen[f"after_{run}"] = {
                "listeners": sum(len(each.callbacks) for each in emitters),
                "objects": len(restore.findChildren(QObject)),
                "drawn": len(restore.plot.scene().items()),
                "searches": sum(isinstance(each, SharedSearch) for each in gc.get_objects()),
                "workers": sum("_run" in each.name for each in threading.enumerate()),
            }
    kept = sum(image() is not None for image in images[:-1])
    return seen | {"rows": restore.comparison.table.rowCount(), "images_kept": kept}


def close_viewer_during_a_preview():
    restore.options.numbers["tolerance"].value = "0"
    restore.options.numbers["max_iterations"].value = "1000000"
    restore.preview.heading.click()
    wait_until(lambda: restore.preview.watcher.job)
    return ended_after(restore.preview.watcher.job, viewer.close)


print(json.dumps(globals()[sys.argv[1]]()))
