"""File > Open Sample. The photographs ship inside scikit-image, so nothing is downloaded."""

from typing import Any

import numpy as np
import skimage.data
from scipy import signal

import napari_dtgv.simulation.phantom
from napari_dtgv.core.checks import Array
from napari_dtgv.core.microscope import Optics
from napari_dtgv.optics.diffraction import of_widefield
from napari_dtgv.optics.formulas import airy
from napari_dtgv.simulation.cell import microtubules, stress_fibres
from napari_dtgv.simulation.degrade import degrade
from napari_dtgv.viewer.layers import KEY
from napari_dtgv.viewer.origin import made_by

Sample = list[tuple[Array, dict[str, Any], str]]
_CYTOSOL = 0.03  # The glow between the filaments, as a share of the brightest.


def cell() -> Sample:
    """Return a cell in two stains, as the file of a widefield microscope would open."""
    shape, pixel_nm, layers = (512, 512), 55, []
    stains = {
        "tubulin": (microtubules(shape, 130), "green", 520),
        "actin": (stress_fibres(shape, 90), "magenta", 610),
    }
    for number, (name, (clean, colour, light)) in enumerate(stains.items()):
        optics = Optics(1.4, light, modality="widefield")
        image, known = _photographed(clean + _CYTOSOL, airy(1.4, light, pixel_nm), 60, optics, name)
        look = {"colormap": colour, "blending": "additive" if number else "translucent"}
        place = {"scale": (pixel_nm / 1000,) * 2, "units": ("µm",) * 2}
        layers.append((image, known | look | place | {"contrast_limits": (0, 50)}, "image"))
    return layers


def cell_stack() -> Sample:
    """Return the microtubules of a cell as a widefield z stack."""
    voxel_nm, optics = (250, 90, 90), Optics(1.4, 520, None, 1.515, modality="widefield")
    psf = of_widefield(1.4, 520, voxel_nm, 1.515, None, radii=(27, 96))
    image, known = _photographed(
        microtubules((28, 224, 224), 110) + _CYTOSOL / 10, psf, 2000, optics, "cell"
    )
    place = {"scale": np.divide(voxel_nm, 1000), "units": ("µm",) * 3, "axis_labels": tuple("zyx")}
    return [(image, known | place | {"contrast_limits": (0, int(image.max()))}, "image")]


def _photographed(
    clean: Array, psf: Array, photons: float, optics: Optics, name: str
) -> tuple[Array, dict[str, Any]]:
    """Return the counts of an ideal camera, and a layer's name, optics and truth."""
    truth = (photons * clean).astype(np.float32)
    light = signal.fftconvolve(truth, psf.astype(np.float32), "same").clip(0)
    image = np.random.default_rng(0).poisson(light).astype(np.uint16)
    known = {"about": {"channel_names": (name,), "optics": (optics,)}, "truth": truth}
    return image, {"name": name, "metadata": {KEY: known}}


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
