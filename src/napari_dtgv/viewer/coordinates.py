"""The one conversion between the pixels of layers and what the screen shows.

napari's own `data_to_world` ignores units, although its sliders, its camera and the mouse count in
the smallest unit of any layer. It also mixes the plane with the other axes, which the screen does
not.
"""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.lazy import Window, Windows, lazy
from napari_dtgv.viewer.layers import as_array, full_resolution

_SAME_PLACE = 1e-3  # Two layers whose pixels are closer than this share of one lie on one grid.


def _placing(viewer: Any, layer: Layer) -> tuple[Array, Array]:
    """Return the matrix and the offset that take a layer's indices to the world."""
    offset = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.transpose([layer.data_to_world(each) - offset for each in np.eye(layer.ndim)])
    is_shown = np.eye(layer.ndim, dtype=bool)
    is_shown[-2:, -2:] = True
    if is_shown.all() or matrix.diagonal()[:-2].all():  # Axes that were swapped stay so.
        matrix *= is_shown
    factors = np.ones(layer.ndim)
    if (units := viewer.layers.extent.units) is not None:  # Otherwise napari ignores them all.
        pairs = zip(layer.units, units[-layer.ndim :], strict=False)
        factors[:] = [(1 * own).m_as(str(world)) for own, world in pairs]
    return matrix * factors[:, None], offset * factors


def to_world(viewer: Any, layer: Layer, points: ArrayLike) -> Array:
    """Convert indices along the last axes of a layer to places along those of the world."""
    (matrix, offset), last = _placing(viewer, layer), slice(-np.shape(points)[-1], None)
    return np.asarray(points) @ matrix[last, last].T + offset[last]


def from_world(viewer: Any, layer: Layer, places: ArrayLike) -> Array:
    """Convert places along the last axes of the world to indices along those of a layer."""
    places = np.asarray(places, float)[..., -layer.ndim :]
    (matrix, offset), last = _placing(viewer, layer), slice(-places.shape[-1], None)
    return (places - offset[last]) @ np.linalg.pinv(matrix[last, last]).T


def between(viewer: Any, source: Layer, target: Layer, points: ArrayLike) -> Array:
    """Convert indices of one layer to those of another that lie at the same place on the screen."""
    return from_world(viewer, target, to_world(viewer, source, points))


def at_sliders(viewer: Any, layer: Layer) -> list[int]:
    """Return the index along each of a layer's axes at which the sliders stand."""
    return np.rint(from_world(viewer, layer, viewer.dims.point)).astype(int).tolist()


def current_plane(viewer: Any, layer: Image, picture: Picture, in_3d: bool = False) -> Window:
    """Return the key of the plane or the volume at the sliders, with all its channels.

    Its other axes stay, with a length of 1.
    """
    lengths = zip(at_sliders(viewer, layer), picture.data.shape, strict=False)
    places = (min(max(i, 0), n - 1) for i, n in lengths)
    pairs, whole = zip(places, picture.axes, strict=False), "CYX" + "Z" * in_3d
    return tuple(slice(None) if axis in whole else slice(i, i + 1) for i, axis in pairs)


def labels_on(viewer: Any, image: Image, layer: Labels) -> Any:
    """Return the label that lies over each pixel of an image. Nothing is read yet.

    The result has as many of the image's last axes as the labels have. Along any axis that the
    image lacks, the labels are taken at the slider.
    """
    count, labels = min(image.ndim, layer.ndim), as_array(full_resolution(layer))
    shape = tuple(image.level_shapes[0][: image.ndim][-count:].tolist())
    for index in at_sliders(viewer, layer)[:-count]:
        labels = labels[index] if 0 <= index < len(labels) else np.zeros_like(labels[0])
    offset, *ends = between(viewer, image, layer, np.vstack([np.zeros(count), np.diag(shape)]))
    if labels.shape == shape and np.allclose([offset, *(ends - np.diag(shape))], 0, 0, _SAME_PLACE):
        return labels
    matrix = (ends - offset) / np.array(shape)[:, None]

    def read(window: Window) -> Array:
        grid = np.ogrid[window]
        places = [
            np.floor(sum(map(np.multiply, grid, column)) + start + 0.5).astype(int)
            for column, start in zip(matrix.T, offset, strict=True)
        ]
        nearest = [each.clip(0, n - 1) for each, n in zip(places, labels.shape, strict=True)]
        box = np.asarray(in_memory(labels[tuple(slice(a.min(), a.max() + 1) for a in nearest)]))
        is_inside = np.all(np.equal(places, nearest), axis=0)
        return box[tuple(each - each.min() for each in nearest)] * is_inside

    return lazy(Windows(shape, labels.dtype, read))
