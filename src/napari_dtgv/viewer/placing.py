"""New layers that lie exactly on their source."""

import math
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Shapes, Vectors
from napari.utils.transforms import Affine
from scipy.linalg import block_diag

from napari_dtgv import __version__
from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import SHOWN_QUANTILES, finite_values
from napari_dtgv.viewer.layers import KEY, notes, plane_shape, specimen

Slices = tuple[slice, ...]

# With depth, the layers below would show through in specks in napari's 3D view.
_OVER = "translucent_no_depth"
_RING_PIXELS = 15  # The diameter of the ring around a spot.


def placement(source: Layer, part: Slices = ()) -> dict[str, Any]:
    """Return the arguments that put a new layer where `source` is, or that part of it."""
    names = "scale", "rotate", "shear", "units", "axis_labels"
    corner = [each.start or 0 for each in part] or [0] * source.ndim
    affine = source.affine.affine_matrix.copy()
    linear = Affine(scale=source.scale, rotate=source.rotate, shear=source.shear).linear_matrix
    translate = source.translate + linear @ corner
    moved = {"affine": affine, "translate": translate}
    return {name: getattr(source, name) for name in names} | moved


def flat_placement(source: Layer) -> dict[str, Any]:
    """Return the `placement` of a 2D layer, which napari shows over every plane of `source`."""
    tails = {"rotate": np.s_[-2:, -2:], "affine": np.s_[-3:, -3:], "shear": np.s_[-1:]}
    return {name: value[tails.get(name, np.s_[-2:])] for name, value in placement(source).items()}


def series_placement(source: Layer, part: Slices, label: str, step: int) -> dict[str, Any]:
    """Return the `placement` of a layer that has one more axis in front than `source`."""
    own = placement(source, part)
    heads = {"scale": step, "translate": 0, "units": "pixel", "axis_labels": label}
    return {name: (head, *own[name]) for name, head in heads.items()} | {
        "shear": np.concatenate([np.zeros(source.ndim), own["shear"]]),
        "rotate": block_diag(1, own["rotate"]),
        "affine": block_diag(1, own["affine"]),
    }


def look_of(source: Image) -> dict[str, Any]:
    return {name: getattr(source, name) for name in ("rgb", "colormap", "contrast_limits", "gamma")}


def covering(channel: int) -> dict[str, str]:
    """Return the blending with which the channels of an image hide what lies under it."""
    return {"blending": "additive" if channel else _OVER}


def add_image(
    viewer: Any, source: Image, data: Array, suffix: str, part: Slices = (), **known: Any
) -> Image:
    """Add `data` in the place and the colours of `source`."""
    layer = Image(
        data, **_labels(source, suffix, known), **look_of(source), **placement(source, part)
    )
    layer.contrast_limits_range = source.contrast_limits_range
    is_volume = source.ndim > 2 and source.blending == "translucent"
    layer.blending = _OVER if is_volume else source.blending
    return _insert(viewer, layer)


def fit_contrast(layer: Image, image: Array) -> None:
    """Blur in 3D spreads a fibre's light so far that its source's limits would not suit `image`."""
    if limits := fitting_limits(image):
        low, high = limits
        layer.contrast_limits_range = min(low, 0), 2 * high - low
        layer.contrast_limits = low, high


def fitting_limits(image: Array) -> tuple[float, float] | None:
    """Return the values at the `SHOWN_QUANTILES` of an image, unless they are equal."""
    values = finite_values(image.flat[:: image.size // 2**17 | 1])
    low, high = np.quantile(values, SHOWN_QUANTILES).tolist() if values.size else (0, 0)
    return (low, high) if low < high else None


def add_residual(
    viewer: Any, source: Image, residual: Array, part: Slices, /, **known: Any
) -> None:
    """Add a residual in grey, from −4 to 4 standard deviations.

    Colours are summed such that noise keeps a standard deviation of 1.
    """
    if source.rgb:
        residual = residual.sum(axis=-1) / math.sqrt(residual.shape[-1])
    look = {"rgb": False, "contrast_limits": (-4, 4)} | placement(source, part)
    _insert(viewer, Image(residual, **_labels(source, "residual", known), **look))


def add_aid(
    viewer: Any, source: Image, data: Array, suffix: str, part: Slices, **options: Any
) -> Image:
    """Add an image that is only to be looked at. It takes the place of the last one of its name."""
    labels = _in_place_of_old(viewer, source, suffix)
    return _insert(viewer, Image(data, **labels, **placement(source, part) | options))


def add_vectors(
    viewer: Any, source: Image, vectors: Array, suffix: str, part: Slices, colour: str | Array
) -> None:
    """Add vectors that have a column for each axis of `source`, and count from the corner of
    `part`.
    """
    width = max(np.ptp(vectors[:, 0], axis=0).max() / 300, 0.3)
    look = {"vector_style": "line", "edge_color": colour, "edge_width": width, "blending": _OVER}
    labels = _in_place_of_old(viewer, source, suffix)
    _insert(viewer, Vectors(vectors, opacity=0.9, **labels, **look, **placement(source, part)))


def add_spots(viewer: Any, source: Image, places: Array, suffix: str, colour: str) -> None:
    """Ring spots of `source`, given their rows and columns. The rings show in every plane."""
    look = {"face_color": "transparent", "border_color": colour, "size": _RING_PIXELS}
    labels = _in_place_of_old(viewer, source, suffix)
    _insert(viewer, Points(places, **labels, **look, **flat_placement(source)))


def add_line(viewer: Any, source: Image, ends: Array, suffix: str, part: Slices) -> Shapes:
    """Add a line through the image that is only to be looked at.

    `ends` count as in `add_vectors`.
    """
    width = max(min(plane_shape(source)) / 300, 0.3)
    look = {"edge_color": "yellow", "edge_width": width, "blending": _OVER}
    labels = _in_place_of_old(viewer, source, suffix)
    line = Shapes([ends], shape_type="line", opacity=1, **labels, **look, **placement(source, part))
    line.editable = False
    return _insert(viewer, line)


def add_flat_line(viewer: Any, source: Image, ends: Array, suffix: str, colour: str) -> Shapes:
    """Add a line over every plane of `source`. It takes the place of the last one of its name."""
    look = {"edge_color": colour, "edge_width": max(min(plane_shape(source)) / 200, 0.25)}
    labels = _in_place_of_old(viewer, source, suffix)
    return viewer.add_shapes(
        [ends], shape_type="line", opacity=1, **labels, **look, **flat_placement(source)
    )


def raise_image(viewer: Any, layer: Image) -> None:
    """Move a layer above the other images.

    The layer that the user is dragging in stays selected.
    """
    layers = viewer.layers
    if (old := layers.index(layer)) < (top := _above_images(viewer)) - 1:
        active = layers.selection.active
        layers.move(old, top)
        layers.selection.active = active


def as_aid(source: Image, suffix: str) -> dict[str, Any]:
    """Return the arguments for a layer of lines that lies on `source`, and is only looked at."""
    labels = _labels(source, suffix, {"aid": (str(source.unique_id), suffix)})
    return labels | placement(source) | {"blending": _OVER, "opacity": 1}


def _labels(source: Image, suffix: str, known: dict[str, Any]) -> dict[str, Any]:
    inherited = {"specimen": specimen(source), "about": notes(source).get("about", {})}
    inherited |= {
        key: notes(source)[key] for key in ("voxel_nm", "channel") if key in notes(source)
    }
    metadata = {KEY: {**inherited, "version": __version__, **known}}
    return {"name": f"{source.name} {suffix}", "metadata": metadata}


def _in_place_of_old(viewer: Any, source: Image, suffix: str) -> dict[str, Any]:
    remove_aid(viewer, source, suffix)
    return _labels(source, suffix, {"aid": (str(source.unique_id), suffix)})


def remove_aid(viewer: Any, source: Image, suffix: str) -> None:
    """Remove the layer of this name that was added for `source`, if there is one."""
    aid = str(source.unique_id), suffix
    for old in [layer for layer in viewer.layers if notes(layer).get("aid") == aid]:
        viewer.layers.remove(old)


def _above_images(viewer: Any) -> int:
    images = (n for n, layer in enumerate(viewer.layers, 1) if isinstance(layer, Image))
    return max(images, default=0)


def _insert(viewer: Any, layer: Any) -> Any:
    """Insert a layer above the other images, and under the lines that are drawn on them."""
    viewer.layers.insert(_above_images(viewer), layer)
    return layer
