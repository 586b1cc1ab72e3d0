"""File > Open Sample. The photographs ship inside scikit-image, so nothing is downloaded."""

from typing import Any

import numpy as np
import skimage.data

import napari_dtgv.simulation.phantom
from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.optics.formulas import airy, gaussian
from napari_dtgv.simulation import demo
from napari_dtgv.simulation.degrade import degrade
from napari_dtgv.simulation.shadows import shadows
from napari_dtgv.viewer.layers import KEY
from napari_dtgv.viewer.origin import made_by

Sample = list[tuple[Array, dict[str, Any], str]]


def cell() -> Sample:
    """Return a cell in two stains, as the file of a widefield microscope would open."""
    place = {"scale": (demo.CELL_PIXEL_NM / 1000,) * 2, "units": ("µm",) * 2}
    looks = {"colormap": "green"}, {"colormap": "magenta", "blending": "additive"}
    return [
        (stain.image, _known(name, stain) | look | place | {"contrast_limits": (0, 50)}, "image")
        for (name, stain), look in zip(demo.cell_stains().items(), looks, strict=True)
    ]


def cell_stack() -> Sample:
    """Return the microtubules of a cell as a widefield z stack."""
    stack, voxel_um = demo.cell_stack(), np.divide(demo.CELL_VOXEL_NM, 1000)
    place = {"scale": voxel_um, "units": ("µm",) * 3, "axis_labels": tuple("zyx")}
    look = {"contrast_limits": (0, int(stack.image.max()))}
    return [(stack.image, _known("cell", stack) | place | look, "image")]


def _known(name: str, stain: demo.Stain) -> dict[str, Any]:
    """Return a layer's name, and the metadata that hold its optics and its truth."""
    known = {"about": {"channel_names": (name,), "optics": (stain.optics,)}, "truth": stain.truth}
    return {"name": name, "metadata": {KEY: known}}


def phantom() -> Sample:
    image = napari_dtgv.simulation.phantom.phantom()
    return _sample("phantom", image, ["image = nd.phantom()"], contrast_limits=(0, 1))


def volume() -> Sample:
    shape, voxel = (40, 144, 144), (0.25, 0.09, 0.09)
    image = napari_dtgv.simulation.phantom.phantom(shape, elevation=15, spacing=voxel)
    lines = [f"image = nd.phantom({shape}, elevation=15, spacing={voxel})"]
    place = {"scale": voxel, "units": ("µm",) * 3, "axis_labels": tuple("zyx")}
    return _sample("volume", image, lines, contrast_limits=(0, 1), **place)


def channels() -> Sample:
    """Return two stains with their optics, as the file of a widefield microscope would open."""
    layers, pixel = [], 45
    stains = ("actin", "green", 520, 20), ("collagen", "magenta", 610, -55)
    for seed, (name, colour, light, angle) in enumerate(stains):
        clean = napari_dtgv.simulation.phantom.phantom((384, 384), angle, seed)
        image = degrade(clean, airy(1.4, light, pixel), peak=40, seed=seed).image
        about = {"channel_names": (name,), "optics": (Optics(1.4, light, modality="widefield"),)}
        look = {"colormap": colour, "blending": "additive" if seed else "translucent"}
        place = {"scale": (pixel / 1000,) * 2, "units": ("µm",) * 2, "contrast_limits": (0, 1.2)}
        layers.append(
            (image, {"name": name, "metadata": {KEY: {"about": about}}} | look | place, "image")
        )
    return layers


def shadowed() -> Sample:
    """Return microtubules under a light sheet whose shadows cross them at 25°."""
    truth = demo.cell_stains()["tubulin"].truth
    light = (truth / truth.max() + 0.15) * shadows(truth.shape, 25)
    image = degrade(light, gaussian(1), peak=600).image
    look = {"contrast_limits": (0, float(np.quantile(image, 0.995)))}
    return [(image, {"name": "shadowed"} | look, "image")]


def brick() -> Sample:
    return _photograph("brick", skimage.data.brick())


def grass() -> Sample:
    return _photograph("grass", skimage.data.grass())


def retina() -> Sample:
    """Return the green channel of a retina, where vessels are clearest, around the optic disc."""
    image = skimage.data.retina()[300:1000, 100:800, 1].copy()
    return _photograph("retina", image, "[300:1000, 100:800, 1]")


def _photograph(name: str, image: Array, part: str = "") -> Sample:
    return _sample(name, image, ["import skimage.data", f"image = skimage.data.{name}(){part}"])


def _sample(name: str, image: Array, lines: list[str], **look: Any) -> Sample:
    return [(image, {"name": name, "metadata": {KEY: made_by(lines, image)}, **look}, "image")]
