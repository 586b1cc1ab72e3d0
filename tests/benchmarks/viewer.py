"""The preview, the streaming and the first result: `python3 dev.py benchmark viewer`."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import cycle

import napari
import numpy as np
from benchmarks.units import Verdicts, in_units, seconds
from qtpy.QtCore import QEventLoop, QTimer

import napari_dtgv as nd

FIRST_RESULT = """
import napari_dtgv as nd
sample = nd.degrade(nd.phantom(), nd.psf.gaussian(2), peak=200)
nd.restore(sample.image, sample.psf, model={!r})
"""


def settle():
    loop = QEventLoop()
    QTimer.singleShot(500, loop.quit)
    loop.exec()


def until_done(watcher, action):
    """The loop ends only after the result has been shown."""
    loop = QEventLoop()

    def quit_if_idle(busy):
        busy or loop.quit()

    watcher.busy.connect(quit_if_idle)
    action()
    loop.exec()
    watcher.busy.disconnect(quit_if_idle)


def opened(viewer, side, model):
    sample = nd.degrade(nd.phantom((side, side)), nd.psf.gaussian(2), peak=200)
    viewer.layers.clear()
    viewer.add_image(sample.image)
    _, restore = viewer.window.add_plugin_dock_widget("napari-dtgv", "Restore")
    restore.options.load(None)
    restore.psf.kind.value, restore.options.model.value = "Gaussian", model
    return sample, restore


def draw(restore, drawn):
    """OpenGL draws the whole of napari's window. The widget floats, so it is painted either way."""
    dock = restore.parent()
    dock.setFloating(not drawn)
    dock.parent().setUpdatesEnabled(drawn)
    assert restore.updatesEnabled()
    settle()


def preview(viewer, model):
    """From a move of the box until its layer has the new pixels."""
    _, restore = opened(viewer, 512, model)
    draw(restore, False)
    live = restore.preview
    until_done(live.watcher, live.heading.click)
    boxes = cycle([np.array([[0, 0], [256, 256]]) + at - 0.5 for at in (100, 150)])

    def move():
        before = live.layer.data
        until_done(live.watcher, lambda: setattr(live.box, "data", [next(boxes)]))
        assert live.layer.data is not before
        assert live.layer.data.shape == (256, 256)

    units, best = in_units(move, rounds=20)
    (top, left), shown = live.layer.translate.astype(int), live.layer.data
    until_done(restore.watcher, restore.button.click)
    live.heading.click()
    whole = viewer.layers[-1].data
    gap = np.abs(shown - whole[top : top + 256, left : left + 256]) / np.ptp(whole)
    return units, (
        f"A 256² preview under {model}: {np.sqrt(np.mean(gap**2)):.2%} RMS and at most "
        f"{gap.max():.1%} from the result, {1000 * best:.0f} ms, {units:.0f} FFT units"
    )


def streaming(viewer, verdict, model, **numbers):
    def streamed(drawn):
        _, restore = opened(viewer, 2048, model)  # A new layer, whose choices are not yet made.
        for name, value in numbers.items():
            restore.options.numbers[name].value = str(value)
        draw(restore, drawn)
        return seconds(partial(until_done, restore.watcher, restore.button.click))

    sample, _ = opened(viewer, 2048, model)
    headless = partial(nd.restore, sample.image, sample.psf, model=model, **numbers)
    rounds = []
    for _ in range(3):
        settle()
        rounds.append((seconds(headless), streamed(False), streamed(True)))
    np.testing.assert_array_equal(viewer.layers[-1].data, headless().image)
    alone, undrawn, drawn = np.min(rounds, axis=0)
    verdict(
        f"2048² under {model} {numbers or ''}: {alone:.1f} s alone, {undrawn / alone:.2f} × "
        f"streamed (≤ 1.25), {drawn / alone:.2f} × with software OpenGL",
        undrawn / alone <= 1.25,
    )


def first_result(model):
    """In a new process, from its start."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_RESULT.format(model)]
        run = partial(subprocess.check_call, command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        cold, warm = seconds(run), seconds(run)
    print(f"The first result at 512² under {model}: {cold:.1f} s cold, {warm:.1f} s warm")


if __name__ == "__main__":
    verdicts, window = Verdicts(), napari.Viewer()
    window.window.resize(1366, 768)
    units, words = preview(window, "dtgv")
    verdicts(f"{words} (≤ 30)", units <= 30)
    print(f"{preview(window, 'auto')[1]}, with the finish")
    streaming(window, verdicts, "dtgv", fidelity=3)
    streaming(window, verdicts, "auto")
    window.close()
    for name in ("dtgv", "auto"):
        first_result(name)
    sys.exit(not verdicts.all_held)
