"""Reading Image layers, and making new ones that lie exactly on them."""

import math
from typing import Any

import dask.array
import numpy as np
from napari.layers import Image, Layer, Shapes
from napari.utils.transforms import Affine

from napari_dtgv import __version__
from napari_dtgv.files.axes import spacing
from napari_dtgv.files.raw import lazy
from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.picture import Picture, Spacing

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


def picture_of(
    layer: Image | None, role: str = "image", channel_axis: int | None = None
) -> Picture:
    """At full resolution. Nothing is read yet, so this may be called in the window's thread."""
    if layer is None:
        raise ValueError(f"No {role} is chosen: open one, or try File > Open Sample.")
    data = layer.data[0] if layer.multiscale else layer.data
    axes = ["C" if axis == channel_axis else "Q" for axis in range(layer.ndim)]
    rows, columns = [axis for axis in range(layer.ndim) if axis != channel_axis][-2:]
    axes[rows], axes[columns] = "Y", "X"
    steps = {"Y": rows, "X": columns}
    sizes = {name: spacing_of(layer.scale[axis], layer.units[axis]) for name, axis in steps.items()}
    return Picture(
        as_array(data),
        "".join(axes) + "S" * layer.rgb,
        layer.rgb and data.shape[-1] == 4,
        {name: size for name, size in sizes.items() if size},
    )


def as_array(data: Any) -> Any:
    """NumPy or dask, whatever kind of array the layer holds."""
    return data if isinstance(data, np.ndarray | dask.array.Array) else lazy(data)


def spacing_of(scale: float, unit: Any) -> Spacing | None:
    found = spacing(abs(scale), unit)
    return None if found == (1, None) else found


def current_plane(viewer: Any, layer: Image, picture: Picture) -> tuple[slice, ...]:
    """The plane at the sliders, with all its channels. Its axes stay, one long."""
    at = np.rint(layer.world_to_data(viewer.dims.point)).astype(int).tolist()
    places = (min(max(i, 0), n - 1) for i, n in zip(at, picture.data.shape, strict=False))
    pairs = zip(places, picture.axes, strict=False)
    return tuple(slice(i, i + 1) if axis == "Q" else slice(None) for i, axis in pairs)


def placement(source: Layer, part: tuple[slice, ...] = ()) -> dict[str, Any]:
    """The arguments that put a new layer where `source` is, or that part of it."""
    names = "scale", "rotate", "shear", "units", "axis_labels"
    corner = [each.start or 0 for each in part] or [0] * source.ndim
    affine = source.affine.affine_matrix.copy()
    linear = Affine(scale=source.scale, rotate=source.rotate, shear=source.shear).linear_matrix
    translate = source.translate + linear @ corner
    return {name: getattr(source, name) for name in names} | {
        "affine": affine,
        "translate": translate,
    }


def flat_placement(source: Layer) -> dict[str, Any]:
    """For a 2D layer, which napari then shows over every plane of `source`."""
    tails = {"rotate": np.s_[-2:, -2:], "affine": np.s_[-3:, -3:], "shear": np.s_[-1:]}
    return {name: value[tails.get(name, np.s_[-2:])] for name, value in placement(source).items()}


def add_image(
    viewer: Any, source: Image, data: Array, suffix: str, part: tuple[slice, ...] = (), **known: Any
) -> Image:
    """Add `data` in the place and the colours of `source`."""
    look = {name: getattr(source, name) for name in ("rgb", "colormap", "contrast_limits", "gamma")}
    layer = _add(viewer, source, data, suffix, known, **look, **placement(source, part))
    layer.contrast_limits_range = source.contrast_limits_range
    return layer


def add_residual(
    viewer: Any, source: Image, residual: Array, part: tuple[slice, ...], **known: Any
) -> None:
    """In grey, from −4 to 4 deviations. Colours are summed so that noise keeps a deviation of 1."""
    if source.rgb:
        residual = residual.sum(axis=-1) / math.sqrt(residual.shape[-1])
    look = {"rgb": False, "contrast_limits": (-4, 4)}
    _add(viewer, source, residual, "residual", known, **look, **placement(source, part))


def _add(
    viewer: Any, source: Image, data: Array, suffix: str, known: dict[str, Any], **options: Any
) -> Image:
    """Above the other images, and under the line of direction."""
    metadata = {KEY: {"specimen": specimen(source), "version": __version__, **known}}
    layer = Image(data, name=f"{source.name} {suffix}", metadata=metadata, **options)
    position = len(viewer.layers)
    while position and isinstance(viewer.layers[position - 1], Shapes):
        position -= 1
    viewer.layers.insert(position, layer)
    return layer
