"""What plain ImageJ needs to open a TIFF as a calibrated hyperstack, since it reads no OME-XML."""

import re
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.picture import NANOMETRES, Picture
from napari_dtgv.files.axes import SECONDS, distinct_colours

# A TIFF's resolution is a fraction of two 32-bit integers, which holds sizes between these, in nm.
_SMALLEST_PIXEL, _LARGEST_PIXEL = 0.01, 1e12


def description(like: Picture, pages: dict[str, int], dtype: np.dtype) -> str:
    """Write ImageJ's description of a picture whose stored axes have the lengths in `pages`."""
    entries: dict[str, Any] = {"mode": "composite"} if pages.get("C", 1) > 1 else {}
    step, depth = like.spacing.get("T"), _nanometres(like, "Z")
    if has_pixel := bool(resolution(like)):
        entries["unit"] = "um"  # ImageJ converts a resolution in centimetres to this spelling.
    if depth:
        entries |= {"spacing": depth / 1000} | ({} if has_pixel else {"zunit": "um"})
    elif has_pixel and pages.get("Z", 1) > 1:
        entries["zunit"] = "pixel"  # Otherwise ImageJ would state a z step of 1 µm.
    elif like.voxel and not has_pixel:
        entries["spacing"] = like.voxel[0] / like.voxel[2]
    if step and step.unit in SECONDS:
        entries["finterval"] = step.size * SECONDS[step.unit]
    if "S" not in pages or dtype == np.uint8:
        return tifffile.imagej_description([pages.get(a, 1) for a in "TZCYX"], "TZCYX", **entries)
    # ImageJ makes channels of 16-bit colours. It fails to if it is told the number of pages.
    counts = pages | {"C": pages.get("C", 1) * pages["S"]}
    shape, entries["mode"] = [counts.get(axis, 1) for axis in "TZCYX"], "composite"
    return re.sub(r"images=\d+\n", "", tifffile.imagej_description(shape, "TZCYX", **entries))


def resolution(like: Picture) -> dict[str, Any]:
    """Return the TIFF tags of the pixel size, or none if it is unknown.

    A scan of one line has no height, and gets that of its width.
    """
    width = _nanometres(like, "X")
    height = _nanometres(like, "Y") or (width if like.length("Y") == 1 else 0)
    if not all(_SMALLEST_PIXEL < side < _LARGEST_PIXEL for side in (width, height)):
        return {}
    return {"resolution": (1e7 / width, 1e7 / height), "resolutionunit": "centimeter"}


def channel_tags(like: Picture, pages: dict[str, int]) -> list[Any]:
    """Return the private tags in which ImageJ keeps each plane's name and each channel's colour."""
    entries: dict[str, Any] = {}
    if "S" not in pages and like.channel_names:
        entries["Labels"] = [*like.channel_names] * (pages.get("T", 1) * pages.get("Z", 1))
    if "S" not in pages and pages.get("C", 1) > 1 and any(like.channel_colours):
        colours = distinct_colours(like.channel_colours, pages["C"])
        tops = (list(bytes.fromhex(each)) for each in colours)
        entries["LUTs"] = [np.linspace(0, top, 256, axis=1).round().astype("u1") for top in tops]
    return list(tifffile.imagej_metadata_tag(entries, "<"))


def _nanometres(like: Picture, axis: str) -> float:
    """Return the step along an axis in nanometres, or 0 if it is unknown."""
    step = like.spacing.get(axis)
    return step.size * NANOMETRES.get(step.unit or "", 0) if step else 0
