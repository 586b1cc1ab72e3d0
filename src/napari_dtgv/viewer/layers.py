"""Reading Image layers, and making new ones that lie exactly on them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes

from napari_dtgv.imaging.channels import Picture
from napari_dtgv.imaging.checks import Array, size

KEY = "napari-dtgv"
"""What the plugin knows of a layer is a dictionary under this key of its metadata."""


def notes(layer: Layer) -> dict[str, Any]:
    return layer.metadata.get(KEY, {})


def specimen(layer: Layer) -> str:
    """An identity shared by an image and all that was made from it."""
    return notes(layer).get("specimen", str(layer.unique_id))


def is_degraded(layer: Layer) -> bool:
    return "truth" in notes(layer)


def is_restored(layer: Layer) -> bool:
    return "settings" in notes(layer)


@dataclass(frozen=True)
class Pixels:
    """A layer's data, taken in the window's thread and read in the worker's: it may be lazy."""

    data: Any
    rgb: bool

    @classmethod
    def of(cls, layer: Image | None, role: str = "image", stack: bool = False) -> "Pixels":
        if layer is None:
            raise ValueError(f"No {role} is chosen: open one, or try File > Open Sample.")
        data = layer.data[0] if layer.multiscale else layer.data
        if layer.ndim != 2 and not stack:
            raise ValueError(f"The {role} is a stack of {size(data.shape)}: choose a 2D layer.")
        return cls(data, layer.rgb)

    def read(self) -> Picture:
        data = np.asanyarray(self.data)
        return Picture(data, -1, data.shape[-1] == 4) if self.rgb else Picture(data)


def placement(source: Layer) -> dict[str, Any]:
    """The arguments that put a new layer where `source` is."""
    names = "scale", "translate", "rotate", "shear", "units", "axis_labels"
    affine = source.affine.affine_matrix.copy()
    return {name: getattr(source, name) for name in names} | {"affine": affine}


def pixel_size_nm(layer: Image | None) -> float | None:
    """The side of a square pixel, where the layer's scale is in a unit of length."""
    if layer is None or not all(unit.is_compatible_with("nm") for unit in layer.units[-2:]):
        return None
    pairs = zip(layer.scale[-2:], layer.units[-2:], strict=True)
    height, width = (float((abs(scale) * unit).m_as("nm")) for scale, unit in pairs)
    return (height + width) / 2 if math.isclose(height, width, rel_tol=0.02) else None


def add_image(viewer: Any, source: Image, data: Array, suffix: str, **known: Any) -> Image:
    """Add `data` in the place and the colours of `source`."""
    look = {name: getattr(source, name) for name in ("rgb", "colormap", "contrast_limits", "gamma")}
    layer = _add(viewer, source, data, suffix, known, **look)
    layer.contrast_limits_range = source.contrast_limits_range
    return layer


def add_residual(viewer: Any, source: Image, residual: Array, **known: Any) -> None:
    """In grey, from −4 to 4 deviations. Colours are summed so that noise keeps a deviation of 1."""
    if source.rgb:
        residual = residual.sum(axis=-1) / math.sqrt(residual.shape[-1])
    _add(viewer, source, residual, "residual", known, rgb=False, contrast_limits=(-4, 4))


def _add(
    viewer: Any, source: Image, data: Array, suffix: str, known: dict[str, Any], **look: Any
) -> Image:
    """Above the other images, and under the line of direction."""
    metadata = {KEY: {"specimen": specimen(source), **known}}
    layer = Image(
        data, name=f"{source.name} {suffix}", metadata=metadata, **look, **placement(source)
    )
    position = len(viewer.layers)
    while position and isinstance(viewer.layers[position - 1], Shapes):
        position -= 1
    viewer.layers.insert(position, layer)
    return layer
