"""Follow the tutorial on a small screen, and take the manual's pictures.

python3 dev.py screenshots [THEME FOLDER]
"""

import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import napari
import numpy as np
import skimage.data
import skimage.draw
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.measure.measuring import Measured
from napari_dtgv.measure.places import Place
from napari_dtgv.measure.roses import write_figure
from napari_dtgv.measure.tracing import figure
from napari_dtgv.measure.tracing.tables import Traced
from napari_dtgv.simulation.shadows import shadows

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


def save_strip(panels: list[np.ndarray], name: str) -> None:
    strip = np.hstack([np.pad(each, 3, constant_values=255) for each in panels])
    save(np.clip(strip, 0, 255).astype(np.uint8), name)


def tutorial() -> None:
    viewer = napari.Viewer()
    viewer.theme = THEME
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-dtgv", "phantom")
    degrade, direction, fibres, restore = (
        viewer.window.add_plugin_dock_widget("napari-dtgv", name)[1]
        for name in ("Degrade", "Direction", "Fibres", "Restore")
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
    press(restore, compare.rivals, compare.heading, compare.errors)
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
    pair.view.value = "xz"
    wait(lambda: pair.curtain)
    shoot("depth")

    viewer.layers.clear()
    wait()
    viewer.open_sample("napari-dtgv", "cell")
    press(restore, restore.button, pair.curtain_button)
    shoot("restored", zoom=1.25)

    press(restore, pair.curtain_button)
    fibres.image.value = viewer.layers["tubulin restored"]
    viewer.layers["actin restored"].visible = False
    fibres.image.value.colormap, fibres.colour.value = "gray", "width"
    press(fibres, fibres.button)
    shoot("fibres", zoom=1.25)
    fibres.image.value.colormap, viewer.layers["actin restored"].visible = "green", True
    viewer.layers.remove(fibres.layer)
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
    save_strip([sample.truth, sample.image, automatic, forced], "false-fibres")


def residuals() -> None:
    """The input, and the residuals of a good run, of too much smoothing and of too wide a PSF."""
    sample = nd.degrade(skimage.data.gravel()[:256, :256], nd.psf.gaussian(1.5), peak=2000)
    runs = (1.5, 1), (1.5, 30), (3.5, 1)
    found = [
        nd.restore(
            sample.image, nd.psf.gaussian(sigma), model="tgv", strength=strength, residual=True
        )
        for sigma, strength in runs
    ]
    save_strip([sample.image, *(128 + 32 * each.residual for each in found)], "residuals")
    widths = (nd.restore(sample.image, nd.psf.gaussian(x), model="tgv") for x in (1, 1.5, 2.2))
    save_strip([sample.truth, *map(np.asarray, widths)], "psf-widths")


def conditions() -> None:
    """The figure of an experiment whose treatment aligns the fibres."""
    rng, table = np.random.default_rng(0), []
    for folder, gathering in (("control", 1.3), ("treated", 4)):
        for number in range(8):
            noise = rng.normal(size=(384, 384))
            sigmas = 1.5, 1.5 * gathering ** rng.uniform(0.6, 1.1)
            image = ndimage.rotate(ndimage.gaussian_filter(noise, sigmas), rng.normal(30, 8))
            (row,) = nd.measure_alignment(image[170:370, 170:370])
            table.append(Measured(Place(str(number), folder), row, ""))
    write_figure(Path(FOLDER, "conditions.png"), table)


def stripes() -> None:
    """The input, the result and what was removed: of a gravel, and of fibres along the stripes."""
    shade = shadows((256, 256), 30, seed=0)
    rows, columns = np.indices(shade.shape)
    fibres = np.full(shade.shape, 90.0)
    for angle, offset in product((30, -50), (-75, -20, 60)):
        across = (rows - 128) * np.cos(np.radians(angle)) + (columns - 128) * np.sin(
            np.radians(angle)
        )
        fibres += 80 * np.exp(-((across - offset) ** 2) / 8)
    specimens = {
        "stripes": skimage.data.gravel()[:256, :256].astype(float),
        "stripes-and-fibres": fibres,
    }
    for name, specimen in specimens.items():
        found = nd.remove_stripes(raw := np.random.default_rng(0).poisson(4 * specimen * shade) / 4)
        save_strip([raw, found.image, 128 + found.stripes], name)


def study() -> None:
    """The figure of a study whose treatment thickens the fibres, with three replicates."""
    rng, table = np.random.default_rng(0), []
    for (folder, sigma), day in product((("control", 1.6), ("treated", 2.2)), "123"):
        own = sigma * rng.normal(1, 0.04)
        for number in range(4):
            lines = np.zeros((256, 256))
            for ends in rng.integers(0, 256, (rng.integers(8, 14), 6)):
                lines[skimage.draw.bezier_curve(*ends, 0.5, lines.shape)] = 400
            image = rng.poisson(20 + ndimage.gaussian_filter(lines, own * rng.normal(1, 0.03)))
            fibres, place = nd.trace_fibres(image), Place(str(number), folder, day)
            table.append(Traced(place, 0, 0, 0, "", fibres, image.size, 2, (0.1, 0.1)))
    figure.write_figure(Path(FOLDER, "study.png"), table)


if __name__ == "__main__":
    tutorial()
    false_fibres()
    residuals()
    conditions()
    stripes()
    study()
