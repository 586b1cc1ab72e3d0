"""Read TIFF in all its dialects, through tifffile."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import named, separated
from napari_dtgv.files.lazy import LARGEST_EAGER
from napari_dtgv.files.tiff import linked, micro_manager, scanimage
from napari_dtgv.files.tiff.imagej import with_imagej
from napari_dtgv.files.tiff.lsm import with_lsm
from napari_dtgv.files.tiff.metamorph import with_metaseries, with_stk
from napari_dtgv.files.tiff.pixels import as_stored, check_chain, pixels
from napari_dtgv.files.tiff.plain import as_seen, with_resolution
from napari_dtgv.files.tiff.sem import with_sem

_POSITIONS = "RMP"  # tifffile's letters: a position or a tile, and those of LSM.


def images(path: Path) -> list[Callable[[], Picture]]:
    with _unlogged(), tifffile.TiffFile(path) as file:
        if not file.pages:
            raise EOFError("it holds no page")
        if file.is_scanimage:
            return scanimage.images(path, file, LARGEST_EAGER)
        check_chain(file)
        if found := file.is_mmstack and micro_manager.images(path, file):
            return found
        if not file.is_ome:
            return [partial(replace, each) for each in _pictures(file)]
        if found := linked.images(path, file, LARGEST_EAGER):
            return found
        # Otherwise tifffile would follow the links to other files' pixels.
        with tifffile.TiffFile(path, is_ome=False, is_mmstack=False) as alone:
            return [partial(replace, each) for each in _pictures(alone)]


def companion_images(path: Path) -> list[Callable[[], Picture]]:
    with _unlogged():
        return linked.companion_images(path)


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence this thread's log in tifffile, which logs the damage that we check for ourselves."""
    thread = threading.get_ident()

    def of_others(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(of_others)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(of_others)


def _pictures(file: Any) -> Iterator[Picture]:
    every = file.series
    _check_described(file)
    first, *others = every[:1] if file.is_lsm else every  # The rest of an LSM are thumbnails.
    own = [first, *(each for each in others if not each.keyframe.is_reduced)]
    eager = sum(each.nbytes for each in own) <= LARGEST_EAGER
    parts = [(pixels(each, eager), each) for each in own]
    if own[1:] and len({(each.shape, each.dtype) for each in every}) == 1:
        # Pages that were appended one at a time are one stack.
        parts = [(np.stack([data for data, _ in parts]), own[0])]
    for data, series in parts:
        picture = _described(as_stored(data, series), file, series.keyframe)
        picture = replace(picture, notes=picture.notes or _notes(file, series.keyframe))
        for each in separated(picture, _POSITIONS if file.is_lsm else "RM"):
            yield replace(each, axes=named(each.axes))


def _notes(file: Any, page: Any) -> str:
    """Gather a TIFF's description, and what ImageJ shows under Image > Show Info."""
    return "\n".join([page.description, (file.imagej_metadata or {}).get("Info", "")])


def _check_described(file: Any) -> None:
    """Refuse a stack whose description claims more planes than the file has. tifffile would give
    only its first page.
    """
    kind, description = file.series[0].kind, file.pages.first.description
    stated = file.imagej_metadata.get("images", 1) if file.is_imagej and kind != "imagej" else 1
    one_page = kind != "shaped" and '"truncated": true' in description
    if one_page or stated > len(file.pages) * file.pages.first.samplesperpixel:
        raise EOFError("some of its planes are missing")


def _described(picture: Picture, file: Any, page: Any) -> Picture:
    if file.is_lsm:
        return with_lsm(picture, file.lsm_metadata)
    if file.is_stk:
        return with_stk(picture, file.stk_metadata)
    if file.is_metaseries:
        return with_metaseries(picture, file)
    if file.is_imagej:
        return with_imagej(picture, file.imagej_metadata, page)
    # Only here: the dialects use a colour table, or an inverted one, just for display.
    seen = as_seen(picture, page)
    if file.is_sem or file.is_fei:  # Their resolution is that of a printed page.
        return with_sem(seen, file)
    return with_resolution(seen, page)
