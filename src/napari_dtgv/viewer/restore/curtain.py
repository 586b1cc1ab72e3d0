"""A curtain across a result: to its left lies the source."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_dtgv.viewer.controls import breathe
from napari_dtgv.viewer.coordinates import from_world
from napari_dtgv.viewer.layers import as_array, full_resolution, plane_shape
from napari_dtgv.viewer.placing import (
    Slices,
    add_aid,
    add_flat_line,
    covering,
    fit_contrast,
    look_of,
    placement,
)
from napari_dtgv.viewer.restore.pair import Pair

_COLOURS = "colormap", "gamma"
_LOOK = *_COLOURS, "contrast_limits"


class Curtain:
    def __init__(
        self,
        viewer: Any,
        sources: Sequence[Image],
        results: Sequence[Image],
        part: Slices,
        apart: bool,
    ) -> None:
        """The two sides share their contrast, unless they are too unlike and must be `apart`."""
        self._sources, self._results, self._part = sources, results, part
        self._viewer = viewer
        rows, self._columns = plane_shape(results[0])
        self.column = self._columns // 2
        """The first of the result that shows."""
        self.before: list[Image] = []
        for n, (source, result) in enumerate(zip(sources, results, strict=True)):
            look = look_of(result) | covering(n)
            self.before.append(add_aid(viewer, source, self._left(source), "before", part, **look))
            if apart:
                (plane,) = Pair.on_screen(viewer, [source], [result], part).before
                whole = full_resolution(source)
                fit_contrast(
                    self.before[n], whole if isinstance(whole, np.ndarray) else np.array(plane)
                )
            breathe()
        ends = np.array([[-0.5, -0.5], [rows - 0.5, -0.5]])
        self.edge = add_flat_line(viewer, results[0], ends, "curtain", "white")
        breathe()
        self.edge.mouse_pan = False
        self.edge.mouse_drag_callbacks.append(self._dragged)
        for layer, name in product([*results, *self.before], _COLOURS if apart else _LOOK):
            getattr(layer.events, name).connect(self._share_look)
        for layer in results:
            if not layer.visible:  # napari draws a layer anew at each assignment.
                layer.visible = True
        self._place_edge()

    @property
    def layers(self) -> list[Layer]:
        return [*self.before, self.edge]

    def move(self, column: float) -> None:
        if (column := min(max(round(column), 1), self._columns)) != self.column:
            self.column = column
            self.refresh()
            self._place_edge()

    def refresh(self) -> None:
        """Show the sources as they are now."""
        for layer, source in zip(self.before, self._sources, strict=True):
            layer.data = self._left(source)

    def _dragged(self, _layer: Layer, event: Any) -> Iterator[None]:
        while event.type != "mouse_release":
            self.move(from_world(self._viewer, self._results[0], event.position)[-1] + 0.5)
            yield

    def _left(self, source: Image) -> Any:
        """Return the part of a source that lies left of the curtain, as views, so that nothing is
        copied or read.
        """
        has_levels, axis = source.multiscale and not self._part, source.ndim - 1
        levels = source.data if has_levels else [as_array(full_resolution(source))[self._part]]
        widths = (max(self.column * each.shape[axis] // self._columns, 1) for each in levels)
        cut = [as_array(x)[*[slice(None)] * axis, :n] for x, n in zip(levels, widths, strict=True)]
        return cut if has_levels else cut[0]

    def _place_edge(self) -> None:
        result = self._results[0]
        rest = *[slice(None)] * (result.ndim - 1), slice(self.column, None)
        self.edge.translate = placement(result, rest)["translate"][-2:]

    def _share_look(self, event: Any) -> None:
        value = getattr(event.source, event.type)
        for pair in zip(self._results, self.before, strict=True):
            for layer in pair if event.source in pair else ():
                if getattr(layer, event.type) != value:
                    setattr(layer, event.type, value)
