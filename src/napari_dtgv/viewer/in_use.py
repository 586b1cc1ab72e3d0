"""The files that open layers were read from, or still read."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import napari

from napari_dtgv.files.in_use import paths_behind
from napari_dtgv.viewer.layers import KEY


def read_by_layers() -> Iterator[tuple[str, Path]]:
    """Yield each file that a layer reads, with that layer's name, in every viewer and from any
    plugin.
    """
    viewers = getattr(napari.Viewer, "_instances", None) or filter(None, [napari.current_viewer()])
    for layer in [layer for viewer in list(viewers) for layer in viewer.layers]:
        paths = paths_of(layer.data, layer.metadata, getattr(layer, "multiscale", False))
        opened = layer.source.path
        if opened and not Path(opened).is_dir():  # A plain folder may take new files.
            paths.add(Path(opened).resolve())
        yield from ((f"the layer {layer.name!r}", path) for path in paths)


def paths_of(data: Any, metadata: dict[str, Any], multiscale: bool) -> set[Path]:
    noted = metadata.get(KEY, {}).get("files", ())
    return set(noted).union(*map(paths_behind, data if multiscale else [data]))
