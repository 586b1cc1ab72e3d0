"""Lines of Python that give a layer's pixels again, as `image`."""

import importlib
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.viewer.layers import full_resolution, notes

_TIFF, _PHOTO = ("tifffile", "imread"), ("imageio.v3", "imread")
_READERS = {
    ".tif": _TIFF, ".tiff": _TIFF, ".png": _PHOTO, ".jpg": _PHOTO, ".jpeg": _PHOTO,
    ".npy": ("numpy", "load"),
}  # fmt: skip


def made_by(lines: list[str], data: Array) -> dict[str, Any]:
    """Return the notes of a layer whose pixels those lines make."""
    return {"made_by": (lines, _checksum(data))}


class Origin(NamedTuple):
    """Where a layer's pixels came from.

    It is taken in the window's thread, for a worker to look into.
    """

    name: str
    data: Any
    multiscale: bool
    path: str | None
    made_by: tuple[list[str], int] | None

    @classmethod
    def of(cls, layer: Image) -> "Origin":
        known = notes(layer).get("made_by")
        return cls(layer.name, full_resolution(layer), layer.multiscale, layer.source.path, known)

    def lines(self) -> list[str]:
        """Write the lines.

        They run anywhere if they can be shown to give these pixels, and otherwise only in napari.
        """
        level = "[0]" * self.multiscale
        return (
            self.noted_lines()
            or self._reading_lines()
            or [
                "import napari",
                "# The image is a layer, so run this in napari's console.",
                f"image = napari.current_viewer().layers[{self.name!r}].data{level}",
            ]
        )

    def noted_lines(self) -> list[str]:
        if self.made_by is None or not isinstance(self.data, np.ndarray):
            return []
        lines, checksum = self.made_by
        return lines if checksum == _checksum(self.data) else []

    def _reading_lines(self) -> list[str]:
        path = Path(self.path or "").absolute()
        if path.suffix.lower() not in _READERS or not isinstance(self.data, np.ndarray):
            return []
        module, function = _READERS[path.suffix.lower()]
        try:
            stored = getattr(importlib.import_module(module), function)(path)
        except Exception:  # Each decoder has exceptions of its own.
            return []
        if stored.dtype != self.data.dtype or not np.array_equal(stored, self.data, equal_nan=True):
            return []
        return [f"import {module}", f"image = {module}.{function}({str(path)!r})"]


def _checksum(data: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(data).data, zlib.crc32(repr(data.shape).encode()))
