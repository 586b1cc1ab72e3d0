"""Read any other format through bioio, where the user has installed a reader for it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.files import ome_xml
from napari_dtgv.files.axes import forgiving, spacing, squeezed, with_steps

SUFFIXES = ".oir", ".oib", ".oif", ".vsi", ".zvi", ".lof", ".ics", ".sld"
"""The microscopes' formats that only bioio reads. A .vsi looks like a TIFF of its thumbnail."""

THE_WAY = "install bioio and its reader for that format, such as bioio-bioformats"

_choosing_scene = threading.Lock()


def bioio() -> Any:
    """Return the module bioio, or None if it is not installed."""
    try:
        return import_module("bioio")
    except ImportError:
        return None


def has_reader(suffix: str) -> bool:
    """Tell whether this is one of `SUFFIXES`, and one of bioio's installed readers claims it."""
    library = bioio() if suffix in SUFFIXES else None
    return library is not None and suffix in library.plugins.get_plugins(use_cache=True)


def images(path: Path) -> list[Callable[[], Picture]]:
    if (library := bioio()) is None:
        raise Refusal(
            "unsupported_file", f"it is in a format that we do not read ourselves: {THE_WAY}"
        )
    try:
        file = library.BioImage(path)
    except Exception as error:
        if type(error).__name__ == "UnsupportedFileFormatError":
            raise Refusal(
                "unsupported_file", f"no installed reader knows its format: {THE_WAY}"
            ) from error
        raise
    return [partial(_picture, file, scene) for scene in range(len(file.scenes))]


def _picture(file: Any, scene: int) -> Picture:
    with _choosing_scene:
        file.set_scene(scene)
        return _described(squeezed(Picture(file.dask_data, file.dims.order)), file, scene)


@forgiving
def _described(picture: Picture, file: Any, scene: int) -> Picture:
    with suppress(NotImplementedError):  # Not every reader has OME-XML, which holds the optics.
        root = ElementTree.fromstring(file.ome_metadata.to_xml())
        if every := root.findall("{*}Image")[scene : scene + 1]:
            return ome_xml.described(picture, root, every[0])
    sizes = file.physical_pixel_sizes
    steps = {axis: spacing(getattr(sizes, axis), "µm") for axis in "ZYX"}
    if interval := file.time_interval:
        steps["T"] = spacing(getattr(interval, "total_seconds", lambda: interval)(), "s")
    # bioio makes up a name such as Channel:0:1 where a file has none.
    names = tuple("" if x.startswith("Channel:") else str(x) for x in file.channel_names)
    return replace(with_steps(picture, steps), channel_names=names * any(names))
