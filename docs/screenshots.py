"""Follow the tutorial on a small screen, and take the manual's pictures.

python3 dev.py screenshots [THEME FOLDER]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
import skimage.data
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.measure.measuring import Measured
from napari_dtgv.measure.roses import write_figure

THEME, FOLDER = sys.argv[1:] or ("dark", Path(__file__).with_name("images"))


def wait(until: Callable[[], Any] = lambda: True) -> None:
    loop = QEventLoop()
    while True:
        QTimer.singleShot(400, loop.quit)
        loop.exec()
        if until():
            return


def save(pixels: np.ndarray, name: str) -> None:
    Path(FOLDER).mkdir(exist_ok=True)
    Image.fromarray(pixels).save(Path(FOLDER, f"{name}.png"), optimize=True)


def tutorial() -> None:
    viewer = napari.Viewer()
    viewer.theme = THEME
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-dtgv", "phantom")
    degrade, direction, restore = (
        viewer.window.add_plugin_dock_widget("napari-dtgv", name)[1]
        for name in ("Degrade", "Direction", "Restore")
    )
    wait()

    def press(widget: Any, *buttons: Any) -> None:
        widget.parent().raise_()
        for button in buttons:
            button.click()
            wait(widget.button.isEnabled)

    def shoot(name: str, zoom: float = 1) -> None:
        viewer.reset_view()
        viewer.scene.camera.zoom *= zoom
        wait()
        save(viewer.screenshot(canvas_only=False, flash=False)[..., :3], name)

    press(degrade, degrade.button)
    shoot("degrade")

    press(direction, direction.button, direction.by_eye.heading, direction.compare)
    shoot("direction")

    press(restore, restore.preview.heading)
    wait(lambda: restore.preview.layer)
    shoot("preview")

    press(restore, restore.preview.heading, restore.button)

    compare = restore.comparison
    press(restore, compare.heading, compare.rivals, compare.errors)
    restore.reveal(compare)
    shoot("compare")

    viewer.layers.clear()
    viewer.open_sample("napari-dtgv", "retina")
    press(direction, direction.by_eye.heading, direction.local.heading, direction.map)
    shoot("local")

    viewer.layers.clear()
    viewer.open_sample("napari-dtgv", "cell_stack")
    pair = restore.before_after
    press(restore, restore.button, pair.projected, pair.curtain_button)
    wait(lambda: pair.curtain)
    shoot("volume")

    viewer.layers.clear()
    wait()
    viewer.open_sample("napari-dtgv", "cell")
    press(restore, restore.button, pair.curtain_button)
    shoot("restored", zoom=1.25)

    press(restore, pair.curtain_button)
    press(direction, direction.local.heading)
    labels = np.zeros((512, 512), np.uint8)
    labels[260:380, 70:220], labels[130:250, 290:440] = 1, 2
    table = direction.alignment
    direction.region.value = viewer.add_labels(
        labels, scale=(0.055,) * 2, units=("µm",) * 2, opacity=0.4
    )
    press(direction, table.heading, table.measure)
    shoot("alignment")
    viewer.close()


def false_fibres() -> None:
    """The truth, the input, the automatic result, and one with an angle forced on it."""
    sample = nd.degrade(skimage.data.grass()[:256, :256], nd.psf.gaussian(1), peak=15)
    automatic = nd.restore(sample.image, sample.psf).image
    forced = nd.restore(sample.image, sample.psf, model="dtgv", angle=30, cross_weight=0.06).image
    panels = [sample.truth, sample.image, automatic, forced]
    strip = np.hstack([np.pad(each, 3, constant_values=255) for each in panels])
    save(np.clip(strip, 0, 255).astype(np.uint8), "false-fibres")


def conditions() -> None:
    """The figure of an experiment whose treatment aligns the fibres."""
    rng, table = np.random.default_rng(0), []
    for folder, gathering in (("control", 1.3), ("treated", 4)):
        for number in range(8):
            noise = rng.normal(size=(384, 384))
            sigmas = 1.5, 1.5 * gathering ** rng.uniform(0.6, 1.1)
            image = ndimage.rotate(ndimage.gaussian_filter(noise, sigmas), rng.normal(30, 8))
            (row,) = nd.measure_alignment(image[170:370, 170:370])
            table.append(Measured(str(number), row, "", folder))
    write_figure(Path(FOLDER, "conditions.png"), table)


if __name__ == "__main__":
    tutorial()
    false_fibres()
    conditions()
