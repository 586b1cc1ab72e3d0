"""The preview and the streaming: `python3 dev.py benchmark viewer [PART]`."""

import sys
from functools import partial
from itertools import cycle, product

import napari
import numpy as np
from benchmarks.units import Figure, Verdicts, in_units, seconds
from qtpy.QtCore import QEventLoop, QTimer

import napari_dtgv as nd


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


def preview(viewer, verdict, model, corners, angle=None):
    """From a move of the box until its layer has the new pixels."""
    _, restore = opened(viewer, 512, model)
    if angle:
        restore.options.direction.value = angle
    draw(restore, False)
    live = restore.preview
    until_done(live.watcher, live.heading.click)
    boxes = cycle([np.array([[0, 0], [256, 256]]) + at - 0.5 for at in corners])

    def move():
        before = live.layer.data
        until_done(live.watcher, lambda: setattr(live.box, "data", [next(boxes)]))
        assert live.layer.data is not before
        assert live.layer.data.shape == (256, 256)

    units = in_units(move, rounds=21)
    (top, left), shown = live.layer.translate.astype(int), live.layer.data
    until_done(restore.watcher, restore.button.click)
    live.heading.click()
    whole = viewer.layers[-1].data
    gap = np.abs(shown - whole[top : top + 256, left : left + 256]) / np.ptp(whole)
    verdict(
        f"A 256² preview under {model} {angle or ''} at {corners}: {units:.0f} FFT units (≤ 30), "
        f"{np.sqrt(np.mean(gap**2)):.2%} RMS and at most {gap.max():.1%} from the result",
        units <= 30,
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
    alone, undrawn, drawn = np.transpose(rounds)
    undrawn, drawn = Figure(undrawn / alone), Figure(drawn / alone)
    verdict(
        f"2048² under {model} {numbers or ''}: {Figure(alone):.1f} s alone, {undrawn:.2f} × "
        f"streamed (≤ 1.25), {drawn:.2f} × with software OpenGL",
        undrawn <= 1.25,
    )


if __name__ == "__main__":
    verdicts, window, parts = Verdicts(), napari.Viewer(), sys.argv[1:] or ["preview", "streaming"]
    window.window.resize(1366, 768)
    if "preview" in parts:
        for angle, corners in product((None, "Local"), ((100, 150), (0, 256))):
            preview(window, verdicts, "auto", corners, angle)
    if "streaming" in parts:
        streaming(window, verdicts, "dtgv", fidelity=3)
        streaming(window, verdicts, "auto")
    window.close()
    sys.exit(not verdicts.all_held)
