"""A section or a projection of a volume and of its result, laid flat in the viewer."""

from collections.abc import Generator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Layer

from napari_dtgv.core.checks import Array, as_numbers, in_memory
from napari_dtgv.viewer.controls import breathe
from napari_dtgv.viewer.coordinates import current_plane
from napari_dtgv.viewer.layers import KEY, notes, picture_of, specimen
from napari_dtgv.viewer.placing import Slices, add_aid, covering, fit_contrast, look_of

ACROSS = {"xy": 0, "xz": 1, "yz": 2}
"""The axis of (z, y, x) that each view looks along."""


class View(NamedTuple):
    name: str = "xy"
    is_projected: bool = False

    @property
    def is_napari_own(self) -> bool:
        """Whether napari shows this view by itself, so that no section is needed."""
        return self == View()

    def in_words(self) -> str:
        kind = "a maximum projection" if self.is_projected else "a section"
        return "" if self.is_napari_own else f"The figure shows {kind} in {self.name}."


def volumes_of(
    viewer: Any, sources: Sequence[Image], results: Sequence[Image], part: Slices
) -> list[Any]:
    """Return the volume at the sliders as (z, y, x), of each source and then of each result."""
    picture = picture_of(results[0], in_3d=True)
    key = current_plane(viewer, results[0], picture, in_3d=True)
    index = tuple(each if each.start is None else each.start for each in key)
    before = [picture_of(each).part(part).light[index] for each in sources]
    return [*before, *(picture_of(each).light[index] for each in results)]


def cut(volumes: Sequence[Any], view: View, at: int) -> Generator[None, None, list[Array]]:
    """Read a section through each volume, or project it. This is for a worker."""
    axis, planes = ACROSS[view.name], []
    for volume in volumes:
        yield
        planes.append(_projected(volume, axis) if view.is_projected else _section(volume, axis, at))
    return planes


def _section(volume: Any, axis: int, at: int) -> Array:
    return as_numbers(in_memory(volume[(slice(None),) * axis + (at,)]), "image")


def _projected(volume: Any, axis: int) -> Array:
    """Take the maximum along an axis, reading one plane at a time. Missing voxels do not count."""
    planes = (_section(volume, 0, z) for z in range(len(volume)))
    if axis:
        return np.stack([np.fmax.reduce(each, axis - 1) for each in planes])
    return reduce(np.fmax, planes)


class Sections:
    """The flat layers of one view. While they are shown, all other layers are hidden."""

    def __init__(
        self, viewer: Any, like: Sequence[Image], planes: list[Array], view: View,
        voxel: Sequence[float], fits_contrast: bool,
    ) -> None:  # fmt: skip
        """`like` holds the sources and then the results, as `planes` does."""
        self.view, self._hidden = view, [each for each in viewer.layers if each.visible]
        for layer in self._hidden:
            layer.visible = False
        result, count = like[-1], len(like) // 2
        sides = np.delete(np.multiply(voxel, result.scale[-1] / voxel[-1]), ACROSS[view.name])
        middle = result.extent.world.mean(axis=0)[-2:]
        place = {"scale": sides, "translate": middle - sides * planes[0].shape[:2] / 2}
        place |= {"units": result.units[-2:]}
        known = {"specimen": specimen(result), "voxel_nm": notes(result).get("voxel_nm")}
        flat = [
            Image(plane, name=own.name, metadata={KEY: known}, **look_of(own), **place)
            for plane, own in zip(planes, like, strict=True)
        ]
        self.sources, self.results = flat[:count], []
        """The sources are not in the viewer. A curtain shows a part of them."""
        for n, layer in enumerate(flat[count:]):
            look = look_of(layer) | covering(n)
            self.results.append(add_aid(viewer, layer, layer.data, view.name, (), **look))
            if fits_contrast:
                fit_contrast(self.results[n], layer.data)
            breathe()

    def show(self, planes: list[Array]) -> None:
        for layer, plane in zip([*self.sources, *self.results], planes, strict=True):
            layer.data = plane

    @property
    def layers(self) -> list[Layer]:
        return list(self.results)

    def show_the_others(self) -> None:
        """Show again the layers that were hidden for this view."""
        for layer in self._hidden:
            layer.visible = True
