"""What the Fibres widget traces: a part of a layer, its regions, and the raw image behind it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Work
from napari_dtgv.files.read import Source
from napari_dtgv.jobs.sources import source_of
from napari_dtgv.measure.places import Place
from napari_dtgv.measure.tracing.tables import Traced, in_order_of, traced_in
from napari_dtgv.viewer.channels import sources_of
from napari_dtgv.viewer.direction.regions import painted
from napari_dtgv.viewer.layers import find_layer, is_restored, name_in_file, notes, picture_of
from napari_dtgv.viewer.placing import Slices


class Subject(NamedTuple):
    """A layer to trace. It holds no layer itself, so a job's thread may use it."""

    name: str
    whole: Picture
    part: Slices
    regions: Any
    """The regions as `regions_of` gives them."""
    known: dict[str, Any]
    """What the plugin has noted on the layer."""
    is_restored: bool
    raw: Any
    """The pixels that the layer was restored from, if they are open in the viewer."""

    @classmethod
    def of(cls, viewer: Any, layer: Image, whole: Picture, part: Slices, regions: Any) -> "Subject":
        raw = _raw_in(viewer, layer) if is_restored(layer) else None
        return cls(layer.name, whole, part, regions, notes(layer), is_restored(layer), raw)

    def traced(self, **arguments: Any) -> Work[list[Traced]]:
        """Trace the part. Its planes and channels get their numbers in the whole image."""
        raw = self.raw
        if self.is_restored and raw is None:
            raw = yield from self._raw_on_disk()
        source = None if raw is None else replace(self.whole, data=raw).part(self.part)
        found = yield from traced_in(
            self.whole.part(self.part), source, Place(self.name), labels=self._labels(),
            is_restored=self.is_restored, **arguments,
        )  # fmt: skip
        return [self._numbered(each) for each in found]

    def points_of(self, traced: Traced, points: Array) -> Array:
        """Give the points of a fibre a column for each axis of the layer."""
        axes, counted = self.whole.axes.removesuffix("S"), self._counted(traced.dimensions)
        placed = np.zeros((len(points), len(axes)))
        placed[:, list(counted)] = np.unravel_index(traced.plane, [*counted.values(), 1])[:-1]
        placed[:, [axes.index(each) for each in "ZYX"[-traced.dimensions :]]] = points
        return placed

    def _counted(self, dimensions: int) -> dict[int, int]:
        """Return the length of each axis that counts planes or volumes."""
        within = "ZYX"[-dimensions:] + "S"
        sides = enumerate(zip(self.whole.axes, self.whole.data.shape, strict=True))
        return {n: length for n, (axis, length) in sides if axis not in within}

    def _numbered(self, traced: Traced) -> Traced:
        if self.part:
            counted = self._counted(traced.dimensions)
            index = [*(self.part[axis].start or 0 for axis in counted), 0]
            traced = traced._replace(plane=int(np.ravel_multi_index(index, [*counted.values(), 1])))
        if "channel" not in self.known:
            return traced
        name = name_in_file(self.known)
        return traced._replace(channel=self.known["channel"].number, channel_name=name)

    def _labels(self) -> Any:
        if self.regions is None:
            return None
        labels = (
            painted(self.whole, self.regions) if isinstance(self.regions, list) else self.regions
        )
        return labels[self.part[: len(self.whole.axes.removesuffix("S"))][-labels.ndim :]]

    def _raw_on_disk(self) -> Work[Any]:
        """Look for the source of a result that was opened from a file, near that file."""
        files: list[Path] = list(self.known.get("files", ()))
        if files:
            result = Source(files[0]).picture()
            if (raw := (yield from source_of(result, files[0]))) is None:
                return None
            data = in_order_of(result, raw).data
            if channel := self.known.get("channel"):
                data = data[(slice(None),) * channel.axis + (channel.number,)]
            if data.shape == self.whole.data.shape:
                return data
        finding = "The image that this was restored from is not open, so there is no evidence."
        warn("no_source", finding, "Open it too.")
        return None


def _raw_in(viewer: Any, result: Image) -> Any:
    """Return the pixels of the layer that a result was restored from, or None."""
    unique_id, part = notes(result).get("restored_from", (None, ()))
    if (source := find_layer(viewer, unique_id)) is None and notes(result).get("source"):
        number = notes(result)["channel"].number if "channel" in notes(result) else 0
        source = next(iter(sources_of(viewer, result)[number:]), None)
    if source is None:
        return None
    raw = picture_of(source).part(part).data
    return raw if raw.shape == picture_of(result).data.shape else None
