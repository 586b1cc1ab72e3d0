"""File > Open Sample. The photographs ship inside scikit-image, so nothing is downloaded."""

from typing import Any

from skimage import data

import napari_dtgv.imaging.phantom
from napari_dtgv.imaging.checks import Array

Sample = list[tuple[Array, dict[str, Any], str]]


def phantom() -> Sample:
    image = napari_dtgv.imaging.phantom.phantom()
    return [(image, {"name": "phantom", "contrast_limits": (0, 1)}, "image")]


def brick() -> Sample:
    return [(data.brick(), {"name": "brick"}, "image")]


def grass() -> Sample:
    return [(data.grass(), {"name": "grass"}, "image")]


def retina() -> Sample:
    """The green channel, where the vessels are clearest, around the optic disc."""
    return [(data.retina()[300:1000, 100:800, 1].copy(), {"name": "retina"}, "image")]
