"""Blend the results of overlapping tiles back together."""

from dataclasses import dataclass, field

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.run.tiling.tiles import Tile


@dataclass
class Blender:
    """Takes the tiles of one plane in reading order, and holds only the strips that they share."""

    strips: dict[str, Array] = field(default_factory=dict)
    """The strip right of the last tile, that below the last tile of each column, and so on in z."""

    def completed(self, tile: Tile, kept: Array) -> Array:
        """Fade a tile's kept part into its earlier neighbours, and return its finished cell."""
        kept, starts = kept.copy(), list[int]()
        for axis, span in enumerate(reversed(tile.spans), 1):
            along, name = kept.swapaxes(-axis, -1), f"after {starts}"
            if span.cell.start:
                _fade(self.strips[name], along)
            self.strips[name] = along[..., len(span.cell) :].copy()
            kept = along[..., : len(span.cell)].swapaxes(-axis, -1)
            starts.append(span.cell.start)
        return kept


@np.errstate(invalid="ignore")
def _fade(old: Array, new: Array) -> None:
    """Fade from `old` to `new` along the last axis, in place. Where they agree, nothing changes."""
    width = old.shape[-1]
    share = np.cos(np.pi / 2 * (np.arange(width, dtype=np.float32) + 0.5) / width) ** 2
    new[..., :width] += share * (old - new[..., :width])
